// The best total cost from every state, whatever the model's structure.
#pragma once
#include "solve/statewise/problem.hpp"

namespace sojourn::statewise {

struct Totals {
    std::vector<Estimate> estimates;  ///< Infinite where the total is.
    DeterministicPolicy picks;
    ActionMask ties;  ///< In the states whose totals are finite.
    Flags ends;       ///< The states in which a policy that attains the totals may remain.
    /// A state that has no total, or `none`. If there is one, or the start state's total is infinite, the finite totals
    /// have not been worked out.
    Id undefined = none;
    /// If the total from the start is infinite, a recurrent state in which the cost or the reward keeps adding up.
    Id culprit = none;
    Index iterations = 0;
};

/// If `must_arrive`, a disabled state must be reached; otherwise there is none, and resting at no cost is allowed.
Totals optimal_totals(const ActionMask& allowed, bool must_arrive, double tolerance, Context& context);

/// The first declared among the ties, except where that would keep the policy from ending.
DeterministicPolicy first_picks_that_end(const Totals& totals, Context& context);

}  // namespace sojourn::statewise
