#include "operator/policy_matrix.hpp"

#include <algorithm>
#include <bit>

#include "operator/lanes.hpp"
#include "sojourn/support/errors.hpp"
#include "support/memory.hpp"
#include "support/parallel.hpp"

namespace sojourn {
namespace {

/// The entry of a pattern after the option whose header this is.
const Step* past_option(const Step* header) {
    const Step* step = header + 1 + header->count;
    for (int fork = 0; fork < header->forks; ++fork) step += 1 + step->count;
    return step;
}

/// The number of a pattern's moves and choices.
Index flow_count(const Pattern& pattern) {
    Index flows = 0;
    const auto add = [&](const Step* header) { flows += header->count; };
    for_each_header(pattern, add, add);
    return flows;
}

/// Walks a tile's pattern, and writes its flows, costs and exit rates under some picks.
class FlowWriter {
  public:
    FlowWriter(const Tile& tile, const DeterministicPolicy& picks, Flow* flows, double* costs, double* exit_rates)
        : tile_(tile),
          picks_(picks),
          step_(tile.pattern->steps),
          link_(tile.links),
          flow_(flows),
          costs_(costs),
          exit_rates_(exit_rates) {}

    void write() {
        const unsigned all = (1U << tile_.count) - 1;
        option(all);
        for (int control = 0; control < tile_.pattern->controls; ++control) {
            const Step& header = *step_++;
            share_out(header, all, &Step::id, past_option, [&](unsigned lanes) {
                for_lanes(lanes, [&](int lane) { costs_[lane] += step_->lanes[lane]; });
                option(lanes);
            });
        }
    }

  private:
    template <class Body>
    static void for_lanes(unsigned lanes, Body body) {
        for (; lanes != 0; lanes &= lanes - 1) body(std::countr_zero(lanes));
    }

    /// Calls `take(lanes)` for each alternative of a decision, with those of `lanes` in which it is picked.
    template <class Next, class Take>
    void share_out(const Step& header, unsigned lanes, std::int32_t Step::* pick, Next next, Take take) {
        std::array<const Step*, tile_width> picked{};
        const Step* alternative = step_;
        for (int place = 0; place < header.count; ++place, alternative = next(alternative)) {
            for_lanes(lanes, [&](int lane) {
                if (!(alternative->lanes[lane] < infinity)) return;
                if (picked[lane] == nullptr ||
                    (header.id >= 0 && alternative->*pick == picks_[tile_.first + lane][header.id]))
                    picked[lane] = alternative;
            });
        }
        for (int place = 0; place < header.count; ++place) {
            unsigned own = 0;
            for_lanes(lanes, [&](int lane) { own |= static_cast<unsigned>(picked[lane] == step_) << lane; });
            take(own);
        }
    }

    void option(unsigned lanes) {
        const Step& header = *step_++;
        for (int move = 0; move < header.count; ++move) flow(step_->lanes, lanes);
        for (int each = 0; each < header.forks; ++each) {
            const Step& fork = *step_++;
            const auto next = [](const Step* choice) { return choice + 1; };
            share_out(fork, lanes, &Step::count, next, [&](unsigned own) {
                for_lanes(own, [&](int lane) { costs_[lane] += fork.lanes[lane] * step_->lanes[lane]; });
                flow(fork.lanes, own);
            });
        }
    }

    void flow(const double* rates, unsigned lanes) {
        const Step& step = *step_++;
        const int width = tile_.pattern->width;
        const auto moves = static_cast<LaneMask>(lanes & step.leaves);
        const std::int32_t* places = step.gathered != 0 || width == 1 ? link_ : nullptr;
        *flow_++ = {rates, places, tile_.first, *link_, step.id, static_cast<LaneMask>(lanes), moves};
        link_ += step.gathered != 0 ? width : 1;
        for_lanes(moves, [&](int lane) { exit_rates_[lane] += rates[lane]; });
    }

    const Tile& tile_;
    const DeterministicPolicy& picks_;
    const Step* step_;
    const std::int32_t* link_;
    Flow* flow_;
    double* costs_;
    double* exit_rates_;
};

}  // namespace

PolicyMatrix::PolicyMatrix(const Tiles& tiles, const DeterministicPolicy& picks, Context& context)
    : tiles_(tiles), kernels_(*active_kernels().flows), first_flow_{0} {
    const std::span<const Block> blocks = tiles.blocks;
    Index flows = 0;
    for (const Block& block : blocks) {
        first_tile_.push_back(std::ssize(first_flow_) - 1);
        for (const Tile& tile : block.tiles) first_flow_.push_back(flows += flow_count(*tile.pattern));
    }
    if (flows > std::numeric_limits<std::uint32_t>::max())
        throw TooLarge("the model has too many transitions to follow a policy through time.");
    require_memory(static_cast<double>(flows * (sizeof(Flow) + 8) + 2 * tiles.size * sizeof(double)),
                   "the policy's transitions");
    flows_.resize(flows);
    costs_ = Values(tiles.size);
    exit_rates_ = Values(tiles.size);
    run_tasks(context, context.threads_for(tiles.work), std::ssize(blocks), [&](Index block, int) {
        for (Index tile = 0; tile < std::ssize(blocks[block].tiles); ++tile) update(block, tile, picks);
    });
}

void PolicyMatrix::update(Index block, Index tile, const DeterministicPolicy& picks) {
    const Tile& own = tiles_.blocks[block].tiles[tile];
    std::copy_n(tiles_.costs.data() + own.first, own.count, costs_.data() + own.first);
    std::fill_n(exit_rates_.data() + own.first, own.count, 0.0);
    FlowWriter(own, picks, flows_.data() + first_flow_[first_tile_[block] + tile], costs_.data() + own.first,
               exit_rates_.data() + own.first)
        .write();
}

void PolicyMatrix::update(std::span<const std::int32_t> states, const DeterministicPolicy& picks) {
    const Tile* last = nullptr;
    for (const std::int32_t state : states) {
        if (last != nullptr && state >= last->first && state < last->first + last->count) continue;
        const Index block =
            std::ranges::upper_bound(tiles_.blocks, state, {}, &Block::begin) - tiles_.blocks.begin() - 1;
        const std::vector<Tile>& own_tiles = tiles_.blocks[block].tiles;
        last = std::to_address(std::ranges::upper_bound(own_tiles, state, {}, &Tile::first)) - 1;
        update(block, last - own_tiles.data(), picks);
    }
}

void PolicyMatrix::apply(const Slice& slice, const UniformStep& job) const noexcept {
    const Index block = slice.begin / block_length;
    const Index tile = first_tile_[block] + (slice.tiles.data() - tiles_.blocks[block].tiles.data());
    kernels_.apply(slice.tiles.data(), slice.tiles.data() + slice.tiles.size(), first_flow_.data() + tile,
                   flows_.data(), job);
}

void PolicyMatrix::transpose(std::span<const Slice> slices, Context& context) {
    if (!inflows_.empty()) return;
    std::vector<std::vector<std::uint32_t>> inflows(slices.size());
    Index slice = 0;
    const auto note = [&](std::uint32_t flow, Index target) {
        target = std::clamp<Index>(target, 0, tiles_.size - 1);
        if (target < slices[slice].begin || target >= slices[slice].end)
            slice = std::ranges::upper_bound(slices, target, {}, &Slice::begin) - slices.begin() - 1;
        if (inflows[slice].empty() || inflows[slice].back() != flow) inflows[slice].push_back(flow);
    };
    const std::uint32_t* starts = first_flow_.data();
    for (const Slice& source : slices) {
        for (const Tile& tile : source.tiles) {
            for (std::uint32_t place = starts[0]; place < starts[1]; ++place) {
                const Flow& flow = flows_[place];
                if (flow.places != nullptr) {
                    for (int lane = 0; lane < tile.count; ++lane) note(place, tile.first + flow.places[lane]);
                } else if (const Index target = Index{tile.first} + flow.offset; flow.offset != 0) {
                    note(place, target);
                    note(place, target + tile.count - 1);
                }
            }
            ++starts;
        }
        context.poll();
    }
    // The flows of one tile often overlap where they land, and a load would wait for the store before it.
    run_tasks(context, context.threads_for(tiles_.work), std::ssize(slices), [&](Index each, int) {
        std::ranges::stable_sort(inflows[each], {}, [&](std::uint32_t place) { return flows_[place].branch; });
    });
    inflows_ = std::move(inflows);
}

void PolicyMatrix::apply_transposed(const Slice& slice, const UniformStep& job) const noexcept {
    // NOLINTNEXTLINE(*-member-init): the kernel clears it
    alignas(64) std::array<double, block_length + 2 * tile_width> scratch;
    const std::vector<std::uint32_t>& places = inflows_[slice.number];
    kernels_.apply_transposed({flows_.data(), places.data(), places.data() + places.size(), exit_rates_.data(),
                               static_cast<std::int32_t>(slice.begin), static_cast<std::int32_t>(slice.end)},
                              job, scratch.data());
}

void PolicyMatrix::count_firings(const Values& times, std::span<double> firings, Context& context) const {
    // Sums over fixed parts repeat on any number of threads.
    const Index parts = std::min<Index>(std::ssize(first_tile_), 64);
    const Index flows = std::ssize(flows_);
    std::vector<double> by_part(parts * firings.size());
    run_tasks(context, context.threads_for(tiles_.work), parts, [&](Index part, int) {
        kernels_.count(flows_.data() + flows * part / parts, flows_.data() + flows * (part + 1) / parts, times.data(),
                       by_part.data() + part * firings.size());
    });
    for (std::size_t place = 0; place < by_part.size(); ++place) firings[place % firings.size()] += by_part[place];
}

}  // namespace sojourn
