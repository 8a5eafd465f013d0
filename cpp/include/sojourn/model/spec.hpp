// The one shape of every model: a sum over controls, of a minimum over options, of a sum over events, of a minimum
// over branches. All amounts are costs: rewards enter with a minus sign.
#pragma once
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "sojourn/model/graph.hpp"

namespace sojourn {

inline constexpr int no_decision = -1;

/// Variables stay within this distance of zero.
inline constexpr Coordinate max_coordinate = 2'000'000'000;

struct Variable {
    std::string name;
    Coordinate min = 0;
    std::optional<Coordinate> max;
    Coordinate start = 0;
};

struct Limit {
    NodeId condition = no_node;
    bool artificial = false;  ///< A truncation, not a limit of the real system.
};

struct Update {
    int variable = 0;
    NodeId value = no_node;
    bool relative = true;  ///< Adds `value`; otherwise sets it.
};

/// A random integer, drawn after the decision.
struct Draw {
    enum class Kind : std::uint8_t { table, poisson, binomial };

    Kind kind = Kind::table;
    std::string name;
    NodeId first = no_node,
           second = no_node;  ///< A Poisson mean, or a binomial's n and p. They may read earlier draws.
    std::vector<double> values, probabilities;  ///< A table's.
};

/// The part of a branch that depends on draws. In its expressions the draws follow the model's variables in number.
struct Chance {
    std::vector<Draw> draws;
    NodeId cost = no_node;
    std::vector<Update> updates;
};

/// One way in which an event can end. It holds the whole effect: the event's own and that of the choice.
struct Branch {
    std::string name;             ///< Empty if the event has no choices.
    int alternative = 0;          ///< Its place among the decision's alternatives.
    NodeId when = no_node;        ///< `no_node` is true.
    NodeId cost = no_node;        ///< Paid at each firing; `no_node` is 0.
    std::vector<Update> updates;  ///< At most one for a variable.
    /// Adds to the cost and the updates. If it has updates, only the variables' bounds on `updates` can block the
    /// branch; an outcome is cut back at a truncation, and is an error beyond a real limit.
    std::shared_ptr<const Chance> chance = nullptr;
};

class Signal;
struct SignalTests;

struct Event {
    std::string name;
    NodeId rate = no_node;
    NodeId when = no_node;
    int decision = no_decision;  ///< Without a decision there is exactly one branch.
    std::vector<Branch> branches;
    std::shared_ptr<const Signal> signal = nullptr;      ///< Seen before the decision. Its choices are the branches.
    std::shared_ptr<const SignalTests> tests = nullptr;  ///< If the decision's rule tests the signal.
    NodeId nearby_rate = no_node;                        ///< The rate at other values of its parameters, if it has any.
    int stage = 0;            ///< The stage counter's value where it can fire. Elsewhere `when` is false.
    bool is_stage = false;    ///< This and the next are only for the wording of messages.
    std::string amount = {};  ///< The name of the amount whose values the branches are, if they are.
};

struct Option {
    std::string name;
    NodeId when = no_node;  ///< `no_node`: available where one of its events can fire, or always if it has none.
    NodeId cost = no_node;  ///< Per unit time.
    std::vector<Event> events;
};

/// Option k of a control is alternative k of its decision.
struct Control {
    int decision = 0;
    std::vector<Option> options;
};

struct Rule;

/// A control, or an event with choices. Events in different options of one control may share a decision.
struct Decision {
    std::string name;
    std::vector<std::string> alternatives;
    std::shared_ptr<const Rule> rule = nullptr;  ///< If given, the decision follows it and is not optimised.
};

/// A model given as arrays: one variable, one decision, and a sparse row of rates for each available action.
/// The arrays are borrowed from `owner`.
struct ExplicitModel {
    std::span<const Index> first_pair;  ///< State s has the pairs from `first_pair[s]` to before `first_pair[s + 1]`.
    std::span<const std::int32_t> action;  ///< By pair: the decision's alternative, ascending within a state.
    std::span<const double> cost;          ///< By pair: finite, per unit time.
    std::span<const Index> row;            ///< By pair: its row of the matrix below.
    std::span<const Index> row_start;      ///< The matrix, in CSR form. Entries may repeat, be zero or be self-loops.
    std::span<const std::int32_t> target;
    std::span<const double> rate;
    std::shared_ptr<const void> owner;
};

enum class Clock : std::uint8_t { continuous, steps };

/// A value of the stage counter, which is the last variable of a model with stages. Time passes only where it is 0.
/// Elsewhere rates are probabilities, and every branch lowers the counter.
struct Stage {
    std::string name;
    int next_if_idle = -1;  ///< Where the probability that nothing fires takes the counter; -1 if that means waiting.
    bool must_fire = true;  ///< Whether it is an error for real limits to block every branch that is open.
};

/// Below this, the probability that nothing fires is the rounding of a sum.
inline constexpr double least_idle_probability = 1e-14;

enum class States : std::uint8_t {
    all,          ///< Every point within the limits.
    reachable,    ///< Those that the start state can reach.
    timed_first,  ///< Every point at which time passes, and what the stages can reach from those.
};

struct ModelSpec {
    Clock clock = Clock::continuous;
    bool maximize = false;  ///< Only for the wording of messages.
    Graph graph;
    std::vector<Variable> variables;
    std::vector<Limit> limits;
    NodeId cost = no_node;      ///< Per unit time.
    std::vector<Event> events;  ///< Those that belong to no option.
    std::vector<Control> controls;
    std::vector<Decision> decisions;
    std::optional<ExplicitModel> arrays;  ///< If given, there are no limits, cost, events or controls.
    std::vector<Stage> stages = {};       ///< By the counter's value; empty if there is no counter.
    States states = States::all;
};

/// The number of variables, without the stage counter.
inline std::size_t written_variables(const ModelSpec& spec) {
    return spec.variables.size() - (spec.stages.empty() ? 0 : 1);
}

/// The model's variables that some expressions read, in ascending order.
std::vector<int> variables_read(const ModelSpec& spec, std::span<const NodeId> roots);

/// Throws ModelError unless every index in the description is in range, so that no later step need check.
void validate(const ModelSpec& spec);

std::vector<NodeId> limit_conditions(const ModelSpec& spec);

/// "(jobs=0, phase=1)", for messages.
std::string show_state(const ModelSpec& spec, std::span<const Coordinate> state);

/// Calls `visit(event)` for the free events, then for those of each option in turn. Branches are numbered in this
/// order.
template <class Visit>
void for_each_event(const ModelSpec& spec, Visit visit) {
    for (const Event& event : spec.events) visit(event);
    for (const Control& control : spec.controls)
        for (const Option& option : control.options)
            for (const Event& event : option.events) visit(event);
}

}  // namespace sojourn
