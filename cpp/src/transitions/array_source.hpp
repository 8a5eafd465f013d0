// Tiles from a model that is given as arrays.
#pragma once
#include "sojourn/model/spec.hpp"
#include "transitions/tile_store.hpp"

namespace sojourn {

/// Option k of a state is its k-th pair, and the k-th entries of 16 rows make one move.
class ArraySource {
  public:
    explicit ArraySource(const ExplicitModel& arrays) : arrays_(&arrays) {}

    void write(Index begin, Index end, TileWriter& writer, Block& block, double* costs) const;

  private:
    [[nodiscard]] Index entries(Index state) const;
    [[nodiscard]] int tile_length(Index first, Index end) const;
    void write_option(Index first, int count, int pick, TileWriter& writer) const;

    const ExplicitModel* arrays_;
};

}  // namespace sojourn
