// The natural gradient, one score at a time.
#pragma once
#include <span>
#include <vector>

#include "sojourn/support/context.hpp"

namespace sojourn::search {

/// For each row r, roughly solves (Σ_s weights[r, s] z_s z_s' + ridges[r] I) x = gradient[r], by a few steps of
/// conjugate gradients. `features` has a row z_s for each sample. Stopping early leans towards the plain gradient.
std::vector<double> natural_gradient(std::span<const float> features, std::span<const float> weights,
                                     std::span<const double> ridges, std::span<const double> gradient,
                                     Context& context);

}  // namespace sojourn::search
