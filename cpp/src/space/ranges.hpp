// How far each variable can go, given its own bounds and the model's limits.
#pragma once
#include <vector>

#include "sojourn/model/spec.hpp"
#include "sojourn/support/context.hpp"

namespace sojourn {

/// A box around all states, by variable. An upper bound is infinite where no limit could be shown to hold.
/// Throws ModelError if the limits leave no state.
std::vector<Bounds> variable_ranges(const ModelSpec& spec, Context& context);

}  // namespace sojourn
