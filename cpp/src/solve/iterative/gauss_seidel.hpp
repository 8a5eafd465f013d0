// Gauss-Seidel sweeps with Anderson acceleration.
#pragma once
#include "solve/iterative/iterate.hpp"

namespace sojourn {

/// Sweeps until the bounds close, or until it is clear that this would take more than `budget` sweeps.
Status gauss_seidel(Iterate& iterate, double budget = infinity);

}  // namespace sojourn
