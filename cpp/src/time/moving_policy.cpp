#include "time/moving_policy.hpp"

#include <algorithm>
#include <bit>

#include "solve/greedy.hpp"
#include "support/parallel.hpp"
#include "support/system.hpp"

namespace sojourn {

MovingPolicy::MovingPolicy(const Operator& transitions, DeterministicPolicy& picks, double slack, Context& context)
    : transitions_(transitions),
      tiles_(transitions.tiles(context)),
      picks_(picks),
      slack_(slack),
      context_(context),
      greedy_(transitions.greedy(context)),
      matrix_(transitions.matrix(picks, context)),
      residuals_(tiles_.size),
      blocks_(tiles_.blocks.size()) {}

void MovingPolicy::follow(const Values& values, std::vector<std::int32_t>& changed) {
    greedy_.improve(values, 0, residuals_);
    run_tasks(context_, context_.threads_for(tiles_.work), std::ssize(blocks_),
              [&](Index block, int) { follow_block(block, values); });
    for (const BlockState& block : blocks_) changed.insert(changed.end(), block.changed.begin(), block.changed.end());
}

void MovingPolicy::follow_block(Index block, const Values& values) {
    const std::vector<Tile>& own_tiles = tiles_.blocks[block].tiles;
    const std::span<const LaneMask> winners = greedy_.winners(block);
    BlockState& own = blocks_[block];
    own.changed.clear();
    own.unsettled.resize(own_tiles.size(), 1);
    own.winners.resize(winners.size());
    thread_local Row& row = new_for_thread<Row>();
    std::vector<std::int32_t> best(tiles_.pick_count);
    const LaneMask* now = winners.data();
    LaneMask* before = own.winners.data();
    for (Index place = 0; place < std::ssize(own_tiles); ++place) {
        const Tile& tile = own_tiles[place];
        const int count = tile.pattern->alternatives;
        if (own.unsettled[place] != 0 || !std::equal(now, now + count, before)) {
            const std::size_t known = own.changed.size();
            for (unsigned lanes = lanes_that_differ(tile, now, picks_); lanes != 0; lanes &= lanes - 1) {
                const std::int32_t state = tile.first + std::countr_zero(lanes);
                transitions_.read(state, row);
                pick_greedily(row, values.data(), 1, slack_, best);
                if (std::ranges::equal(best, picks_[state])) continue;
                std::ranges::copy(best, picks_[state].begin());
                own.changed.push_back(state);
            }
            if (own.changed.size() > known) matrix_.update(block, place, picks_);
            own.unsettled[place] = static_cast<std::uint8_t>(lanes_that_differ(tile, now, picks_) != 0);
            std::copy_n(now, count, before);
        }
        now += count;
        before += count;
    }
}

}  // namespace sojourn
