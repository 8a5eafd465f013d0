// What the methods that sweep have in common.
#pragma once
#include <span>

#include "operator/kernels/kernels.hpp"
#include "operator/tiles.hpp"
#include "support/parallel.hpp"

namespace sojourn {

/// As many as take about a tenth of a second, after which the caller needs a chance to interrupt.
inline Index most_sweeps_at_once(Index work) { return 400'000'000 / (work + 100) + 1; }

/// The smallest interval around all of `ranges`.
Bounds hull_of(std::span<const Bounds> ranges);

/// The same backup as the kernels need it: with the tiles' costs, and the allowance for rounding on its side.
Backup for_tiles(Backup job, const Tiles& tiles);

/// Subtracts from all values that of one state.
void anchor(Values& values, Index state, const Context& context);

}  // namespace sojourn
