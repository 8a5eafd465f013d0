// The two problems to which every objective is reduced, and the policy iteration that solves them.
#pragma once
#include "graph/end_components.hpp"
#include "solve/discounting.hpp"

namespace sojourn::statewise {

/// Up to this size double-doubles take next to no time, and get the last digit right.
inline constexpr Index few_states = 400;

/// A number, and proven bounds around it.
struct Estimate {
    double value = 0;
    double lower = -infinity;
    double upper = infinity;

    static constexpr Estimate exactly(double value) { return {value, value, value}; }
};

/// A policy on the quotient, which may stop.
struct Strategy {
    DeterministicPolicy picks;
    /// By representative: the state of its group whose action leaves the group, or `none` if the group stops.
    std::vector<Id> exit_state;

    bool operator==(const Strategy&) const = default;
};

/// Either a stochastic shortest path problem: the least expected cost until the policy stops, where never to stop must
/// cost infinitely much unless there is a discount. Or, with `components`, the least gain of each end component.
struct Problem {
    /// No groups, and no stopping.
    Problem(const ActionMask& actions, double wanted_tolerance);

    [[nodiscard]] const Mdp& mdp() const noexcept { return allowed.graph->mdp; }
    [[nodiscard]] Id size() const noexcept { return allowed.graph->size(); }
    /// Takes the quotient: makes a group of each component.
    void collapse(const EndComponents& groups);

    const ActionMask& allowed;
    double tolerance;
    /// By state, the representative of its group. Moving within a group is free, so its states have one value.
    std::vector<Id> representative;
    /// By representative, the cost of stopping: infinite where that is not allowed. A disabled state must stop.
    std::vector<Estimate> stop;
    Discounting discounting;
    bool costless = false;                      ///< Only stopping costs anything.
    std::vector<double> gain_offset;            ///< By state, if given: taken off the cost per unit time.
    const EndComponents* components = nullptr;  ///< `allowed` is then their inside.
    bool needs_proof = true;
};

struct Solved {
    std::vector<Estimate> estimates;  ///< By state: its value, or its gain. The upper bounds hold for `strategy`.
    Strategy strategy;
    ActionMask ties;  ///< The actions that are not clearly worse than the best.
    /// For gains: relative values by state, and by component a recurrent state where they are 0.
    std::vector<double> relative;
    std::vector<Id> references;
    double gap = infinity;  ///< The widest bounds over the width that is wanted; at most 1 means done.
    Index iterations = 0;
};

/// Policy iteration, in as much precision as the proof needs and the model's size permits. Without a discount,
/// `start` must stop with probability 1 or be one for gains.
Solved solve_problem(const Problem& problem, Strategy start, Context& context);

/// The strategy that follows `picks` in every allowed state, where there are no groups.
Strategy acting_everywhere(const ActionMask& allowed, DeterministicPolicy picks);

/// A strategy that stops wherever it can, and elsewhere heads for those places.
Strategy stopping_soon(const Problem& problem, Context& context);

/// The strategy's picks, with the other states of each group heading for its exit state within `groups`.
DeterministicPolicy unfold(Strategy strategy, const EndComponents& groups, Context& context);

}  // namespace sojourn::statewise
