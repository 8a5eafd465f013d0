// Proper policies: those that reach a set of states with probability 1.
#pragma once
#include "graph/transition_graph.hpp"

namespace sojourn {

/// By state, the fewest allowed branches that lead to a state flagged in `goal`; `none` if there is no way.
std::vector<Id> distances_to(const Flags& goal, const ActionMask& allowed);

enum class Route : std::uint8_t {
    quickest,        ///< The expected distance falls fastest, which keeps the hitting time moderate.
    first_declared,  ///< The first alternatives that get closer at all.
};

/// In each state at a positive distance, picks an allowed action that may lead to a closer state.
void head_for_goal(const std::vector<Id>& distance, const ActionMask& allowed, Route route, DeterministicPolicy& picks,
                   Context& context);

/// Calls `pick(row, flags, picks)` in each state. The flags allow everything in a state that is not allowed itself.
template <class Pick>
DeterministicPolicy pick_everywhere(const ActionMask& allowed, Pick pick, Context& context) {
    const Mdp& mdp = allowed.graph->mdp;
    DeterministicPolicy picks(mdp.size(), mdp.transitions.pick_count());
    Row row;
    for (Id state = 0; state < mdp.size(); ++state) {
        poll_at(context, state);
        mdp.transitions.read(state, row);
        pick(row, allowed.states[state] ? allowed.in(state) : RowMask{}, picks[state]);
    }
    return picks;
}

/// The first allowed action in each allowed state, and the first of all in the others.
DeterministicPolicy first_picks(const ActionMask& allowed, Context& context);

}  // namespace sojourn
