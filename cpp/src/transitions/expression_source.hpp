// Tiles from a model's expressions.
#pragma once
#include <span>
#include <vector>

#include "transitions/expansion.hpp"
#include "transitions/tile_store.hpp"

namespace sojourn {

class ExpressionSource {
  public:
    /// `spec` and `space` must outlive it.
    ExpressionSource(const ModelSpec& spec, const StateSpace& space);

    void write(Index begin, Index end, TileWriter& writer, Block& block, double* costs);

  private:
    void cut_into_tiles(Index begin, Index end);
    void write_tile(Index first, double* costs, Block& block);
    void write_control(const Control& control, int& branch);
    /// Adds to `costs` what the events without choices pay. `branch` is the number of the first event's first branch.
    void write_events(const std::vector<Event>& events, int branch, Lanes& costs);
    void write_fork(const Event& event, int branch);
    void check_probabilities(const Pattern& pattern) const;

    [[nodiscard]] const std::int32_t* targets(int branch) const { return expansion_.targets(branch) + offset_; }
    [[nodiscard]] LaneMask can_fire(int branch, std::size_t branches) const;
    [[nodiscard]] LaneMask available(const Option& option, int branch, std::size_t branches) const;
    /// An event's rates in the lanes of `mask`, which is narrowed to where they are positive; 0 elsewhere.
    [[nodiscard]] Lanes rates_of(const Event& event, LaneMask& mask) const;
    /// A cost in the lanes of `mask`, and `elsewhere` in the others. `owner()` names it in an error.
    template <class Owner>
    [[nodiscard]] Lanes costs_of(NodeId cost, LaneMask mask, double elsewhere, Owner owner) const;

    const ModelSpec* spec_;
    const StateSpace* space_;
    Expansion expansion_;
    TileWriter* writer_ = nullptr;
    std::vector<Index> cuts_;      // Where the block's tiles begin, then where it ends.
    std::vector<LaneMask> fires_;  // By branch, for the current tile, as are the next three.
    int offset_ = 0;               // Its first lane in the expansion.
    int count_ = 0;
    LaneMask all_ = 0;
};

}  // namespace sojourn
