#include "operator/tiles.hpp"

#include <algorithm>

#include "operator/kernels/kernels.hpp"
#include "operator/tile_store.hpp"
#include "support/ids.hpp"

namespace sojourn {
namespace {

/// Walks one lane of a tile and appends to a row what is available there.
class RowReader {
  public:
    RowReader(const Tile& tile, Row& row)
        : pattern_(*tile.pattern),
          step_(tile.pattern->steps),
          link_(tile.links),
          first_(tile.first),
          lane_(static_cast<int>(row.state - tile.first)),
          width_(tile.pattern->width),
          row_(row) {}

    void free_part(double cost) {
        option(cost);
        row_.controls.push_back({no_decision, 0, 1});
    }

    void control() {
        const Step& header = *step_++;
        const std::int32_t begin = count_of(row_.options);
        for (int each = 0; each < header.count; ++each) option(step_->lanes[lane_]);
        if (count_of(row_.options) > begin) row_.controls.push_back({header.id, begin, count_of(row_.options)});
    }

  private:
    Index target(const Step& step) {
        const Index link = step.gathered != 0 ? link_[lane_] : *link_ + lane_;
        link_ += step.gathered != 0 ? width_ : 1;
        return first_ + link;
    }

    // An option that is not available has no rates in this lane, so walking it adds no events.
    void option(double cost) {
        const Step& header = *step_++;
        const std::int32_t begin = count_of(row_.events);
        for (int move = 0; move < header.count; ++move, ++step_) {
            const Index next = target(*step_);
            if (step_->lanes[lane_] == 0) continue;
            row_.events.push_back(
                {step_->lanes[lane_], no_decision, count_of(row_.branches), count_of(row_.branches) + 1});
            row_.branches.push_back({next, 0, step_->id, 0});
        }
        for (int each = 0; each < header.forks; ++each) fork();
        if (cost < infinity && header.id != no_pick)
            row_.options.push_back({cost, header.id, begin, count_of(row_.events)});
    }

    void fork() {
        const Step& header = *step_++;
        const double rate = header.lanes[lane_];
        const std::int32_t begin = count_of(row_.branches);
        for (int choice = 0; choice < header.count; ++choice, ++step_) {
            const Index next = target(*step_);
            const double impulse = step_->lanes[lane_];
            if (rate > 0 && impulse < infinity) row_.branches.push_back({next, impulse, step_->id, step_->count});
        }
        if (rate > 0)
            row_.events.push_back({rate, header.id, begin, count_of(row_.branches), pattern_.split_by(&header)});
    }

    const Pattern& pattern_;
    const Step* step_;
    const std::int32_t* link_;
    Index first_;
    int lane_;
    int width_;
    Row& row_;
};

/// The range of 0 and the finite numbers of an entry.
Bounds finite_range(const Step& step, int width) {
    Bounds range{0, 0};
    for (const double lane : std::span(step.lanes, step.lanes != nullptr ? width : 0))
        if (lane < infinity) range = {std::min(range.lower, lane), std::max(range.upper, lane)};
    return range;
}

}  // namespace

Tiles::Tiles(const ModelSpec& spec, std::vector<Block> filled, std::vector<std::shared_ptr<TileStore>> stores,
             Values own_costs)
    : blocks(std::move(filled)), costs(std::move(own_costs)), stores_(std::move(stores)) {
    size = costs.size();
    pick_count = spec.decisions.size();
    for (const auto& store : stores_) {
        max_exit_rate = std::max(max_exit_rate, store->max_exit_rate);
        for (Pattern* pattern : store->patterns) {
            pattern->number = static_cast<std::int32_t>(patterns.size());
            patterns.push_back(pattern);
            max_terms = std::max(max_terms, pattern->length);
        }
    }
    attach_signals(spec);
    tile_at_.reserve(static_cast<std::size_t>(size / tile_width + 1));
    for (const Block& block : blocks) {
        transition_count += block.transitions;
        work += block.work;
        for (const Tile& tile : block.tiles)
            if (std::ssize(tile_at_) * tile_width < tile.first + tile.count) tile_at_.push_back(&tile);
    }
}

void Tiles::attach_signals(const ModelSpec& spec) {
    signals_ = open_signals(spec);
    if (signals_.empty()) return;
    for_each_event(
        spec, [&](const Event& event) { signal_of_branch_.resize(signal_of_branch_.size() + event.branches.size()); });
    for (const OpenSignal& open : signals_) {
        pick_count += open.signal->split_size();
        std::fill_n(signal_of_branch_.begin() + open.first_branch, open.signal->choices(), &open);
    }
    std::vector<Index> work_per_lane(patterns.size());
    for (const auto& store : stores_) {
        for (Pattern* pattern : store->patterns) {
            pattern->signals = signal_of_branch_.data();
            const auto on_fork = [&](const Step* fork) {
                const OpenSignal* open = pattern->split_by(fork);
                if (open == nullptr) return;
                pattern->splits += fork->count;
                pattern->words = nullptr;
                work_per_lane[pattern->number] += open->signal->work();
            };
            for_each_header(*pattern, [](const Step*) {}, on_fork);
        }
    }
    for (Block& block : blocks) {
        for (const Tile& tile : block.tiles) {
            const Index own = work_per_lane[tile.pattern->number] * tile.count;
            block.work += own;
            search_work += own;
        }
    }
}

Bounds Tiles::cost_range() const {
    Bounds widest{0, 0};
    for (const Pattern* pattern : patterns) {
        Bounds sum{0, 0};
        const auto add = [&](const Step& step, double scale) {
            const Bounds range = finite_range(step, pattern->width);
            sum = {sum.lower + scale * range.lower, sum.upper + scale * range.upper};
        };
        const auto on_fork = [&](const Step* fork) {
            const double rate = finite_range(*fork, pattern->width).upper;
            for (const Step& choice : std::span(fork + 1, fork->count)) add(choice, rate);
        };
        for_each_header(*pattern, [&](const Step* option) { add(*option, 1); }, on_fork);
        widest = {std::min(widest.lower, sum.lower), std::max(widest.upper, sum.upper)};
    }
    const Bounds own = active_kernels().range(costs.data(), size);
    return {widest.lower + std::min(own.lower, 0.0), widest.upper + std::max(own.upper, 0.0)};
}

Index Tiles::bytes() const noexcept {
    std::size_t bytes = size * sizeof(double) + tile_at_.size() * sizeof(void*);
    for (const Block& block : blocks) bytes += sizeof(Block) + block.tiles.size() * sizeof(Tile);
    for (const auto& store : stores_) bytes += store->bytes();
    return static_cast<Index>(bytes);
}

const Tile& Tiles::tile_of(Index state) const noexcept {
    // Blocks begin at multiples of 16, so this stays within one.
    const Tile* tile = tile_at_[state / tile_width];
    while (tile->first + tile->count <= state) ++tile;
    return *tile;
}

void Tiles::read(Row& row) const {
    const Tile& tile = tile_of(row.state);
    RowReader reader(tile, row);
    reader.free_part(costs[row.state]);
    for (int control = 0; control < tile.pattern->controls; ++control) reader.control();
}

}  // namespace sojourn
