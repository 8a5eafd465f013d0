// Gauss-Seidel sweeps with Anderson acceleration.
#pragma once
#include "sojourn/solve/search.hpp"

namespace sojourn {

/// Sweeps until the bounds close, or until it is clear that this would take more than `budget` sweeps.
Outcome gauss_seidel(Search& search, double budget = infinity);

/// Just `sweeps` sweeps, for a method that wants its values smoothed.
void relax(Search& search, Index sweeps);

}  // namespace sojourn
