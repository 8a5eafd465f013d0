#include "sojourn/transitions/transitions.hpp"

#include <algorithm>

#include "transitions/tile_store.hpp"

namespace sojourn {
namespace {

/// Walks one lane of a tile and appends to a row what is available there.
class RowReader {
  public:
    RowReader(const Tile& tile, Row& row)
        : step_(tile.pattern->steps),
          link_(tile.links),
          first_(tile.first),
          lane_(static_cast<int>(row.state - tile.first)),
          width_(tile.pattern->width),
          row_(row) {}

    void free_part(double cost) {
        option(cost);
        row_.controls.push_back({no_pick, 0, 1});
    }

    void control() {
        const Step& header = *step_++;
        const std::int32_t begin = size(row_.options);
        for (int each = 0; each < header.count; ++each) option(step_->lanes[lane_]);
        if (size(row_.options) > begin) row_.controls.push_back({header.id, begin, size(row_.options)});
    }

  private:
    template <class Item>
    static std::int32_t size(const std::vector<Item>& items) {
        return static_cast<std::int32_t>(items.size());
    }

    Index target(const Step& step) {
        const Index link = step.gathered != 0 ? link_[lane_] : *link_ + lane_;
        link_ += step.gathered != 0 ? width_ : 1;
        return first_ + link;
    }

    // An option that is not available has no rates in this lane, so walking it adds no events.
    void option(double cost) {
        const Step& header = *step_++;
        const std::int32_t begin = size(row_.events);
        for (int move = 0; move < header.count; ++move, ++step_) {
            const Index next = target(*step_);
            if (step_->lanes[lane_] == 0) continue;
            row_.events.push_back({step_->lanes[lane_], no_pick, size(row_.branches), size(row_.branches) + 1});
            row_.branches.push_back({next, 0, step_->id, 0});
        }
        for (int each = 0; each < header.forks; ++each) fork();
        if (cost < infinity && header.id != no_pick)
            row_.options.push_back({cost, header.id, begin, size(row_.events)});
    }

    void fork() {
        const Step& header = *step_++;
        const double rate = header.lanes[lane_];
        const std::int32_t begin = size(row_.branches);
        for (int choice = 0; choice < header.count; ++choice, ++step_) {
            const Index next = target(*step_);
            const double lump = step_->lanes[lane_];
            if (rate > 0 && lump < infinity) row_.branches.push_back({next, lump, step_->id, step_->count});
        }
        if (rate > 0) row_.events.push_back({rate, header.id, begin, size(row_.branches)});
    }

    const Step* step_;
    const std::int32_t* link_;
    Index first_;
    int lane_;
    int width_;
    Row& row_;
};

}  // namespace

Transitions::Transitions(std::vector<Block> blocks, std::vector<std::shared_ptr<TileStore>> stores, Values costs)
    : blocks_(std::move(blocks)), stores_(std::move(stores)), costs_(std::move(costs)) {
    for (const auto& store : stores_) {
        max_exit_rate_ = std::max(max_exit_rate_, store->max_exit_rate);
        for (Pattern* pattern : store->patterns) {
            pattern->number = static_cast<std::int32_t>(patterns_.size());
            patterns_.push_back(pattern);
            max_terms_ = std::max(max_terms_, pattern->length);
        }
    }
    tile_at_.reserve(static_cast<std::size_t>(size() / tile_width + 1));
    for (const Block& block : blocks_) {
        transition_count_ += block.transitions;
        work_ += block.work;
        for (const Tile& tile : block.tiles)
            if (std::ssize(tile_at_) * tile_width < tile.first + tile.count) tile_at_.push_back(&tile);
    }
}

Index Transitions::bytes() const noexcept {
    std::size_t bytes = size() * sizeof(double) + tile_at_.size() * sizeof(void*);
    for (const Block& block : blocks_) bytes += sizeof(Block) + block.tiles.size() * sizeof(Tile);
    for (const auto& store : stores_) bytes += store->bytes();
    return static_cast<Index>(bytes);
}

void Transitions::read(Index state, Row& row) const {
    row.state = state;
    row.controls.clear();
    row.options.clear();
    row.events.clear();
    row.branches.clear();
    if (untiled_) return read_arrays(row);
    // Blocks begin at multiples of 16, so this stays within one.
    const Tile* tile = tile_at_[state / tile_width];
    while (tile->first + tile->count <= state) ++tile;
    RowReader reader(*tile, row);
    reader.free_part(costs_[state]);
    for (int control = 0; control < tile->pattern->controls; ++control) reader.control();
}

}  // namespace sojourn
