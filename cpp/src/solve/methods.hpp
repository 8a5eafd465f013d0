// Which methods work on average and discounted cost, and in what order.
#pragma once
#include "solve/iterative/iterate.hpp"

namespace sojourn {

/// Runs the method that was asked for. `automatic` chooses by the model's shape and by measured progress, counted in
/// sweeps and not in seconds, so that a busy machine gives the same numbers.
Status run_method(Iterate& iterate, Method method);

}  // namespace sojourn
