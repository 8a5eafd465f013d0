// The greedy policy for a vector of values, held tile by tile, which is many times quicker than state by state.
#pragma once
#include <functional>
#include <vector>

#include "operator/chain.hpp"
#include "operator/tiles.hpp"

namespace sojourn {

class GreedyPolicy {
  public:
    struct Improvement {
        Bounds range;   ///< Of the Bellman residuals.
        Index changes;  ///< About the number of states whose action changed; 0 only if none did.
    };

    /// A transition that the policy takes in some lanes of a tile, to other states.
    struct Move {
        const double* rates;  ///< By lane.
        const std::int32_t* link;
        bool gathered;
        LaneMask lanes;

        /// The target's number less that of the lane's own state.
        [[nodiscard]] std::int32_t offset(int lane) const noexcept { return gathered ? link[lane] - lane : *link; }
    };
    using Visit = std::function<void(const Tile&, std::span<const Move>)>;

    GreedyPolicy(const Tiles& tiles, Context& context);

    /// One backup of `values`, whose Bellman residuals go to `residuals`, and whose minimisers become the policy.
    Improvement improve(const Values& values, double discount, Values& residuals);
    [[nodiscard]] std::span<const Block> blocks() const noexcept { return tiles_.blocks; }
    /// As in GreedyRecord.
    [[nodiscard]] std::span<const LaneMask> winners(Index block) const noexcept { return blocks_[block].winners; }
    /// Visits the tiles of one block in order. Safe from several threads.
    void for_each_tile(Index block, const Visit& visit) const;
    /// Writes the policy's Markov chain to `chain`, whose storage is reused.
    void assemble(double killing_rate, Chain& chain) const;

  private:
    /// As in GreedyRecord.
    struct Record {
        std::vector<LaneMask> winners;
        std::vector<double> split_rates;
    };

    const Tiles& tiles_;
    Context& context_;
    int threads_;
    std::vector<Record> blocks_;
    bool is_new_ = true;
};

/// The lanes of a tile in which `picks` are not the winners, which are the tile's part of `GreedyPolicy::winners`.
unsigned lanes_that_differ(const Tile& tile, const LaneMask* winners, const DeterministicPolicy& picks);

}  // namespace sojourn
