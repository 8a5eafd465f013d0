// Letting the caller interrupt a loop whose steps are too short to look at the clock in each.
#pragma once
#include "sojourn/support/context.hpp"

namespace sojourn {

/// Polls the context now and then in a loop over `step`.
inline void poll_at(Context& context, Index step) {
    if (step % 16384 == 16383) context.poll();
}

}  // namespace sojourn
