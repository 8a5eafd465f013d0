#include "operator/greedy_policy.hpp"

#include <bit>
#include <numeric>
#include <utility>

#include "operator/lanes.hpp"
#include "operator/sweep.hpp"
#include "support/memory.hpp"

namespace sojourn {
namespace {

/// Reads a GreedyRecord, tile after tile, as the moves that the policy takes.
class MoveLister {
  public:
    MoveLister(const LaneMask* winners, const double* split_rates) : winners_(winners), split_rates_(split_rates) {}

    std::span<const GreedyPolicy::Move> next(const Tile& tile) {
        pattern_ = tile.pattern;
        step_ = tile.pattern->steps;
        link_ = tile.links;
        moves_.clear();
        add_option(0xFFFF);
        for (int control = 0; control < tile.pattern->controls; ++control)
            for (const LaneMask lanes : winners_of(*step_++)) add_option(lanes);
        return moves_;
    }

  private:
    std::span<const LaneMask> winners_of(const Step& header) {
        return {std::exchange(winners_, winners_ + header.count), static_cast<std::size_t>(header.count)};
    }

    void add_move(const double* rates, LaneMask lanes) {
        const Step& step = *step_++;
        lanes &= step.leaves;
        if (lanes != 0) moves_.push_back({rates, link_, step.gathered != 0, lanes});
        link_ += step.gathered != 0 ? pattern_->width : 1;
    }

    void add_option(LaneMask lanes) {
        const Step& option = *step_++;
        for (int move = 0; move < option.count; ++move) add_move(step_->lanes, lanes);
        for (int each = 0; each < option.forks; ++each) {
            const Step& fork = *step_++;
            const bool is_split = pattern_->split_by(&fork) != nullptr;
            for (const LaneMask chosen : winners_of(fork))
                add_move(is_split ? std::exchange(split_rates_, split_rates_ + pattern_->width) : fork.lanes,
                         lanes & chosen);
        }
    }

    const LaneMask* winners_;
    const double* split_rates_;
    const Pattern* pattern_ = nullptr;
    const Step* step_ = nullptr;
    const std::int32_t* link_ = nullptr;
    std::vector<GreedyPolicy::Move> moves_;
};

}  // namespace

GreedyPolicy::GreedyPolicy(const Tiles& tiles, Context& context)
    : tiles_(tiles), context_(context), threads_(context.threads_for(tiles.work)) {
    std::vector<std::pair<Index, Index>> sizes;
    double bytes = 0;
    for (const Block& block : tiles.blocks) {
        auto& [winners, split_rates] = sizes.emplace_back();
        for (const Tile& tile : block.tiles) {
            winners += tile.pattern->alternatives;
            split_rates += tile.pattern->splits * tile.pattern->width;
        }
        bytes += static_cast<double>(winners * sizeof(LaneMask) + split_rates * sizeof(double));
    }
    require_memory(bytes, "the policy");
    for (const auto& [winners, split_rates] : sizes)
        blocks_.push_back({std::vector<LaneMask>(winners), std::vector<double>(split_rates)});
}

GreedyPolicy::Improvement GreedyPolicy::improve(const Values& values, double discount, Values& residuals) {
    const Kernels& kernels = active_kernels();
    const Backup backup = for_tiles({.h = values.data(), .out = residuals.data(), .discount = discount}, tiles_);
    std::vector<Bounds> ranges(blocks_.size());
    std::vector<Index> changes(blocks_.size());
    std::vector<Record> previous(threads_);
    run_tasks(context_, threads_, std::ssize(blocks_), [&](Index number, int worker) {
        const Block& block = tiles_.blocks[number];
        Record& record = blocks_[number];
        const Record& before = previous[worker] = record;
        std::ranges::fill(record.winners, 0);
        kernels.choose(block.tiles.data(), block.tiles.data() + block.tiles.size(), backup,
                       {record.winners.data(), record.split_rates.data(), tiles_.max_exit_rate});
        ranges[number] = kernels.range(backup.out + block.begin, block.end - block.begin);
        Index count = 0;
        for (std::size_t place = 0; place < record.winners.size(); ++place)
            if (const unsigned gained = record.winners[place] & ~unsigned{before.winners[place]}; gained != 0)
                count += std::popcount(gained);
        changes[number] = count + static_cast<Index>(record.split_rates != before.split_rates);
    });
    const Index total = std::reduce(changes.begin(), changes.end());
    return {hull_of(ranges), std::exchange(is_new_, false) ? tiles_.size : total};
}

void GreedyPolicy::for_each_tile(Index block, const Visit& visit) const {
    MoveLister lister(blocks_[block].winners.data(), blocks_[block].split_rates.data());
    for (const Tile& tile : tiles_.blocks[block].tiles) visit(tile, lister.next(tile));
}

void GreedyPolicy::assemble(double killing_rate, Chain& chain) const {
    std::vector<Index> first_entry(blocks_.size() + 1);
    run_tasks(context_, threads_, std::ssize(blocks_), [&](Index block, int) {
        Index entries = 0;
        for_each_tile(block, [&](const Tile&, std::span<const Move> moves) {
            for (const Move& move : moves) entries += std::popcount(move.lanes);
        });
        first_entry[block + 1] = entries;
    });
    std::partial_sum(first_entry.begin(), first_entry.end(), first_entry.begin());
    chain.resize(tiles_.size, first_entry.back());
    run_tasks(context_, threads_, std::ssize(blocks_), [&](Index block, int) {
        Index next = first_entry[block];
        for_each_tile(block, [&](const Tile& tile, std::span<const Move> moves) {
            Index entry = next;
            for (int lane = 0; lane < tile.count; ++lane) {
                const Id state = tile.first + lane;
                for (const Move& move : moves) {
                    if (!has_lane(move.lanes, lane)) continue;
                    chain.target[entry] = state + move.offset(lane);
                    chain.rate[entry++] = move.rates[lane];
                }
                chain.row_start[state + 1] = entry;
                chain.killing_rate[state] = killing_rate;
            }
            next = entry;
        });
    });
}

unsigned lanes_that_differ(const Tile& tile, const LaneMask* winners, const DeterministicPolicy& picks) {
    const Step* step = tile.pattern->steps;
    unsigned differ = 0;
    const auto compare = [&](unsigned lanes, int decision, int pick) {
        for (; lanes != 0 && decision >= 0; lanes &= lanes - 1) {
            const int lane = std::countr_zero(lanes);
            differ |= static_cast<unsigned>(picks[tile.first + lane][decision] != pick) << lane;
        }
    };
    const auto option = [&](unsigned lanes) {
        const Step& header = *step;
        step += 1 + header.count;
        for (int each = 0; each < header.forks; ++each) {
            const Step& fork = *step++;
            unsigned fires = 0;
            for (int lane = 0; lane < tile.count; ++lane) fires |= static_cast<unsigned>(fork.lanes[lane] > 0) << lane;
            for (int choice = 0; choice < fork.count; ++choice)
                compare(lanes & fires & *winners++, fork.id, step++->count);
            compare(lanes & ~fires, fork.id, no_pick);
        }
    };
    option((1U << tile.count) - 1);
    for (int control = 0; control < tile.pattern->controls; ++control) {
        const Step& header = *step++;
        for (const LaneMask lanes : std::span(std::exchange(winners, winners + header.count), header.count)) {
            compare(lanes, header.id, step->id);
            option(lanes);
        }
    }
    return differ;
}

}  // namespace sojourn
