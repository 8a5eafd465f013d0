// The Bellman residuals of any vector, from which bounds for a larger model can be proven.
#pragma once
#include <span>

#include "sojourn/solve/solve.hpp"

namespace sojourn {

/// Bounds on min(c + Q u) - rate * u over all states of the solution's model, with all rounding allowed for. The rate
/// is that of its Discounting.
Bounds residual_range(const Solution& solution, std::span<const double> u, Context& context);

}  // namespace sojourn
