// Discounting on either clock, reduced to one equation.
#pragma once
#include "sojourn/solve/solve.hpp"

namespace sojourn {

/// The values are w / `factor`, where w solves `rate * w = min (c + Q w)`. On the continuous clock `factor` is 1. On
/// the step clock it is the discount factor, because the first step is not discounted.
struct Discounting {
    double rate = 0;
    double factor = 1;
    /// The true rate is `rate` plus this remainder, to within this share of it.
    double remainder = 0;
    double error = 0;
};

/// No discounting for any objective but Discounted. Throws ModelError if that is not a discount.
Discounting discounting_of(const Objective& objective, Clock clock);

}  // namespace sojourn
