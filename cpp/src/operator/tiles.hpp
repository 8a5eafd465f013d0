// All transitions of a model, in fixed blocks of tiles.
#pragma once
#include "operator/open_signal.hpp"
#include "operator/tile.hpp"
#include "sojourn/operator/operator.hpp"

namespace sojourn {

inline constexpr Index block_length = 2048;
static_assert(block_length % tile_width == 0);

/// The unit of parallel work. Blocks do not depend on the number of threads.
struct Block {
    std::vector<Tile> tiles;
    Index begin = 0, end = 0;       ///< Its states.
    Index lowest = 0, highest = 0;  ///< The range of states that its kernels load, spare lanes included.
    Index transitions = 0;
    Index work = 0;  ///< About proportional to the time of a sweep.
};

class TileStore;

class Tiles final : public Operator::Storage {
  public:
    /// `spec` must outlive it.
    Tiles(const ModelSpec& spec, std::vector<Block> filled, std::vector<std::shared_ptr<TileStore>> stores,
          Values own_costs);

    void read(Row& row) const override;
    [[nodiscard]] const Tiles& tiles(Context& /*context*/) const override { return *this; }
    [[nodiscard]] const Tile& tile_of(Index state) const noexcept;
    [[nodiscard]] Index bytes() const noexcept;
    /// Bounds on the sum of the negative terms, and on that of the positive terms, of any cost per unit time.
    [[nodiscard]] Bounds cost_range() const;

    std::vector<Block> blocks;
    std::vector<const Pattern*> patterns;
    Values costs;  ///< By state, the cost per unit time that no decision affects.

  private:
    /// Points the patterns at the model's open signals, and adds the work that those take.
    void attach_signals(const ModelSpec& spec);

    std::vector<OpenSignal> signals_;
    std::vector<const OpenSignal*> signal_of_branch_;
    std::vector<std::shared_ptr<TileStore>> stores_;
    std::vector<const Tile*> tile_at_;  // The tile of every 16th state.
};

}  // namespace sojourn
