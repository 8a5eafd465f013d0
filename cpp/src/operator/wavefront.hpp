// Several Gauss-Seidel sweeps at once. They follow each other through the states, a few on each thread, so that they
// share the cache. Each keeps far enough behind the one before that the numbers are those of one sweep after another.
#pragma once
#include <algorithm>
#include <functional>
#include <limits>
#include <span>
#include <vector>

#include "sojourn/support/types.hpp"

namespace sojourn {

/// The entries of a vector that a piece of work may read or write.
struct Reach {
    Index lowest = std::numeric_limits<Index>::max();
    Index highest = std::numeric_limits<Index>::min();

    void add(Reach other) { *this = {std::min(lowest, other.lowest), std::max(highest, other.highest)}; }
};

class Wavefront {
  public:
    Wavefront() = default;
    /// The states are cut into consecutive pieces, which have these `sizes` and `reaches`.
    Wavefront(std::span<const Index> sizes, std::span<const Reach> reaches);

    /// Calls `relax(piece)` for each piece in ascending order, `sweeps` times over. It must not throw.
    void run(Index sweeps, int threads, const std::function<void(Index)>& relax) const;

  private:
    std::vector<Index> lead_;  // By piece: how many pieces the sweep before must have finished.
    Index lag_ = 1;            // The most by which a sweep must stay behind the one before.
    Index states_ = 0;
};

}  // namespace sojourn
