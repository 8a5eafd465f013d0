// The iterative solver.
#pragma once
#include "linear/multigrid.hpp"

namespace sojourn::linear {

/// Solves A x = b, or its transpose, until the residual has shrunk by `reduction` or only rounding is left of it.
/// Returns false if it stalls or time runs out first; `x` is then the best that it found.
bool iterate(const RateMatrix& matrix, bool transposed, Multigrid& multigrid, std::span<const double> b,
             std::span<double> x, double reduction, Context& context);

}  // namespace sojourn::linear
