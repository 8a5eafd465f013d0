// The multigrid's iteration on one model: Newton's method on the Bellman residuals, with one cycle for each step.
#pragma once
#include "solve/iterative/iterate.hpp"
#include "solve/multigrid/effort.hpp"

namespace sojourn::multigrid {

struct Attempt {
    Status status;
    int cycles;
    bool is_at_rounding = false;  ///< It stalled only because doubles can hold no better values.
    bool has_overshot = false;    ///< See Effort.
};

/// Improves the values of `iterate` until they converge, or stop improving. It may turn on the `plan`'s measures.
/// `gain` is a first guess. Throws TooLarge.
Attempt run_cycles(Iterate& iterate, const Axes& axes, Plan& plan, double gain, int most_cycles);

}  // namespace sojourn::multigrid
