// Value iteration for a model with stages: each sweep settles the stages, and then steps the timed states.
#pragma once
#include "solve/iterative/iterate.hpp"

namespace sojourn {

Status staged_value_iteration(Iterate& iterate);

/// The same with Anderson acceleration. It gives up if it would need more than `budget` sweeps.
Status accelerated_staged_iteration(Iterate& iterate, double budget = infinity);

/// Makes some sweeps without looking at the bounds.
void iterate_stages(Iterate& iterate, Index sweeps);

}  // namespace sojourn
