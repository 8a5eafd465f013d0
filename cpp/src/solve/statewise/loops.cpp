#include "solve/statewise/loops.hpp"

#include "solve/statewise/optimal_gains.hpp"
#include "solve/statewise/residual.hpp"

namespace sojourn::statewise {
namespace {

/// Calls `visit(state, residuals)` for each allowed state, with values of 0, so that residuals are costs.
template <class Visit>
void for_costs(const ActionMask& allowed, Context& context, Visit visit) {
    const Problem problem(allowed, 0);
    const DoubleDoubleArithmetic arithmetic;
    const std::vector<DoubleDouble> zeros(problem.size());
    BellmanResidual bellman(problem, arithmetic, zeros);
    for (Id state = 0; state < problem.size(); ++state) {
        poll_at(context, state);
        if (!allowed.states[state]) continue;
        bellman.read(state);
        visit(state, bellman);
    }
}

/// By component, the range of 0 and the costs of its actions.
std::vector<Bounds> cost_ranges(const EndComponents& components, Context& context) {
    std::vector<Bounds> ranges(components.count(), {0, 0});
    for_costs(components.inside, context, [&](Id state, const BellmanResidual<DoubleDoubleArithmetic>& bellman) {
        const DoubleDouble least_reward = backup(
            bellman.row(), components.inside.in(state),
            [](const Row::Option& option) { return DoubleDouble(-option.cost); },
            [](const Row::Branch& branch) { return DoubleDouble(-branch.impulse); });
        Bounds& range = ranges[components.of[state]];
        range = {std::min(range.lower, to_double(bellman.least_residual())),
                 std::max(range.upper, -to_double(least_reward))};
    });
    return ranges;
}

/// The actions that cost nothing, if none costs less.
ActionMask free_actions(const ActionMask& allowed, Context& context) {
    ActionMask free = allowed;
    for_costs(allowed, context, [&](Id state, const BellmanResidual<DoubleDoubleArithmetic>& bellman) {
        if (to_double(bellman.least_residual()) == 0)
            bellman.drop_clearly_worse(free, 0, 0);
        else
            free.disable(state);
    });
    return free;
}

/// Adds to `ties` the loops on which no part of any action costs anything, since noise must not hide those.
void add_plainly_free_loops(const ActionMask& allowed, ActionMask& ties, Context& context) {
    const TransitionGraph& graph = *allowed.graph;
    AttractorRemoval removal(allowed);
    for_costs(allowed, context, [&](Id state, const BellmanResidual<DoubleDoubleArithmetic>& bellman) {
        const Row& row = bellman.row();
        for (Id place = 0; place < std::ssize(row.options); ++place)
            if (row.options[place].cost != 0) removal.forbid_option(graph.first_option[state] + place);
        for (Id place = 0; place < std::ssize(row.branches); ++place)
            if (row.branches[place].impulse != 0) removal.forbid(graph.first_branch[state] + place);
    });
    const ActionMask loops = end_components(std::move(removal).finish(), context).inside;
    std::ranges::transform(ties.options, loops.options, ties.options.begin(), std::bit_or{});
    std::ranges::transform(ties.branches, loops.branches, ties.branches.begin(), std::bit_or{});
}

/// Sorts out the components of `rewarding` by their gains. Returns the loops of gain 0, all of which use only actions
/// that tie with the best.
ActionMask sort_by_gain(const ActionMask& rewarding, Loops& loops, Context& context) {
    const Id size = rewarding.graph->size();
    const EndComponents components = end_components(rewarding, context);
    Solved gains = component_gains(components, nullptr, 1e-3, context);
    add_plainly_free_loops(rewarding, gains.ties, context);
    Flags gaining(components.count());
    for (Id state = 0; state < size; ++state) {
        if (!rewarding.states[state]) continue;
        const Estimate& gain = gains.estimates[state];
        gaining[components.of[state]] = gain.upper < 0;
        if (gain.upper < 0 || gain.lower > 0)
            gains.ties.disable(state);
        else
            loops.proven &= gains.gap <= 1;
    }
    EndComponents zero_gain = end_components(std::move(gains.ties), context);
    const std::vector<Bounds> ranges = cost_ranges(zero_gain, context);
    for (Id state = 0; state < size; ++state) {
        if (zero_gain.of[state] == none || ranges[zero_gain.of[state]].lower == 0) continue;
        // Without a positive cost the gain is negative, though too small for a double.
        (ranges[zero_gain.of[state]].upper > 0 ? loops.oscillating[state] : gaining[components.of[state]]) = 1;
        zero_gain.inside.disable(state);
    }
    for (Id state = 0; state < size; ++state)
        loops.gaining[state] = rewarding.states[state] && gaining[components.of[state]];
    loops.picks = std::move(gains.strategy.picks);
    return std::move(zero_gain.inside);
}

}  // namespace

Loops classify_loops(const EndComponents& components, Context& context) {
    const Id size = components.inside.graph->size();
    Loops loops{components, Flags(size), Flags(size), {}};
    const std::vector<Bounds> ranges = cost_ranges(components, context);
    ActionMask candidates = components.inside;
    if (std::ranges::any_of(ranges, [](Bounds range) { return range.lower < 0; })) {
        ActionMask rewarding = components.inside;
        for (Id state = 0; state < size; ++state)
            if (components.of[state] != none && ranges[components.of[state]].lower == 0) rewarding.disable(state);
        const ActionMask zero_gain = sort_by_gain(rewarding, loops, context);
        for (Id state = 0; state < size; ++state)
            if (rewarding.states[state]) candidates.copy(zero_gain, state);
    }
    loops.free = end_components(free_actions(candidates, context), context);
    return loops;
}

}  // namespace sojourn::statewise
