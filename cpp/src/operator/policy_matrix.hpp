// The generator and the costs of one policy, to multiply vectors by.
//
// It points into the tiles and lists the transitions of every alternative, each with the lanes in which it is taken.
// So changing the policy in a few states takes time for those alone.
#pragma once
#include <vector>

#include "operator/kernels/kernels.hpp"
#include "operator/tiles.hpp"
#include "sojourn/support/context.hpp"

namespace sojourn {

/// Consecutive tiles of one block and one stage.
struct Slice {
    std::span<const Tile> tiles;
    Index begin = 0, end = 0;  ///< Its states.
    Index number = 0;          ///< Its place among all slices.

    [[nodiscard]] Index length() const noexcept { return end - begin; }
};

class PolicyMatrix {
  public:
    /// The tiles outlive it, and have no splits. A pick that is not available stands for the first that is.
    PolicyMatrix(const Tiles& tiles, const DeterministicPolicy& picks, Context& context);

    /// Reads again the picks of one tile, which is given by its place in its block. Blocks may do so in parallel.
    void update(Index block, Index tile, const DeterministicPolicy& picks);
    /// The same for the tiles of these states, which ascend.
    void update(std::span<const std::int32_t> states, const DeterministicPolicy& picks);

    /// By state, the cost per unit time, with that of the firings.
    [[nodiscard]] const Values& costs() const noexcept { return costs_; }

    /// Each writes the states of one slice. Safe from several threads.
    void apply(const Slice& slice, const UniformStep& job) const noexcept;
    void apply_transposed(const Slice& slice, const UniformStep& job) const noexcept;
    /// Must come before `apply_transposed`. The slices cover all states, in order.
    void transpose(std::span<const Slice> slices, Context& context);

    /// Adds the firings of each branch, if the policy spends these times in the states.
    void count_firings(const Values& times, std::span<double> firings, Context& context) const;

  private:
    const Tiles& tiles_;
    const FlowKernels& kernels_;
    std::vector<Index> first_tile_;          // By block, in `first_flow_`.
    std::vector<std::uint32_t> first_flow_;  // By tile.
    std::vector<Flow> flows_;
    std::vector<std::vector<std::uint32_t>> inflows_;  // By slice, the flows that can lead into it.
    Values costs_, exit_rates_;
};

}  // namespace sojourn
