// Plain value iteration on the uniformised chain. Its numbers are the same on any number of threads.
#pragma once
#include "solve/iterative/iterate.hpp"

namespace sojourn {

/// Iterates until the bounds close, or stop closing.
Status value_iteration(Iterate& iterate);

/// Just `sweeps` sweeps, for a method that wants its values smoothed.
void iterate_values(Iterate& iterate, Index sweeps);

}  // namespace sojourn
