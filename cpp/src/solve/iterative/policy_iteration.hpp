// Policy iteration for average and discounted cost, as Newton's method on the residuals.
#pragma once
#include "solve/iterative/iterate.hpp"

namespace sojourn {

/// Improves `iterate.values()`, whatever they start as. Returns `stalled` soon after the bounds stop closing, as they
/// do if the model has several gains.
Status policy_iteration(Iterate& iterate);

/// About how many sweeps take as long as all of policy iteration. Takes next to no time.
double policy_iteration_cost(const Mdp& mdp);

}  // namespace sojourn
