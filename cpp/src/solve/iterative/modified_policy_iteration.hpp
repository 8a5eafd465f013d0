// Modified policy iteration, for a model that forgets where it started within a few steps, as random ones do.
#pragma once
#include "solve/iterative/iterate.hpp"

namespace sojourn {

/// Between two backups it sweeps over the greedy policy alone, in single precision. The model must be one of
/// arrays, without a rule. Returns `slow` as soon as the bounds close by little.
Status modified_policy_iteration(Iterate& iterate);

}  // namespace sojourn
