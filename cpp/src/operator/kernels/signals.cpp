#include "operator/kernels/kernels.hpp"
#include "operator/open_signal.hpp"

namespace sojourn {

static_assert(Signal::max_lanes >= tile_width);

SignalShape shape_of(const OpenSignal& open) noexcept { return {open.signal->choices(), open.first_branch}; }

void expect_least(const OpenSignal& open, const double* offsets, int lanes, double allowance, double* expected,
                  double* shares) noexcept {
    open.signal->least(offsets, lanes, allowance, expected, shares);
}

}  // namespace sojourn
