// Starting from the solution under another truncation.
#pragma once
#include "sojourn/solve/solve.hpp"

namespace sojourn {

/// Carries a solution's values, times `scale`, to another truncation of its model, relative to the start state. New
/// states take the value of a known one that lies toward the start.
Values carry_values(const Solution& from, const Mdp& to, double scale, Context& context);

}  // namespace sojourn
