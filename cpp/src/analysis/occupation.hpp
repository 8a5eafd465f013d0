// Where the headline number of a solution is earned.
#pragma once
#include "sojourn/solve/solve.hpp"

namespace sojourn {

/// By state, the weight that its cost rate has in the headline number, under the solution's policy:
/// - Average: the long-run share of time.
/// - Discounted: the expected discounted time.
/// - Total: the expected time before the end. States in which the policy rests share as much again.
/// - Horizon: the expected discounted number of steps. While many steps are left, neighbouring steps share a policy.
Values occupation(const Solution& solution, Context& context);

}  // namespace sojourn
