#include "operator/pruned_stages.hpp"

#include <algorithm>
#include <utility>

#include "operator/packing.hpp"
#include "operator/sweep.hpp"

namespace sojourn {
namespace {

/// Copies a tile's links, and its steps unless `steps` is null, but for the alternatives that win in no lane.
class WinnerCopier {
  public:
    WinnerCopier(const Tile& tile, const LaneMask* winners, std::vector<std::int32_t>& links, std::vector<Step>* steps)
        : pattern_(*tile.pattern),
          step_(pattern_.steps),
          link_(tile.links),
          winners_(winners),
          links_(links),
          steps_(steps) {}

    void copy() {
        option(true);
        for (int control = 0; control < pattern_.controls; ++control)
            for (const LaneMask lanes : alternatives(true)) option(lanes != 0);
    }

  private:
    std::span<const LaneMask> alternatives(bool keeps) {
        Step header = *step_++;
        const std::span<const LaneMask> winners(std::exchange(winners_, winners_ + header.count), header.count);
        header.count -= static_cast<std::int32_t>(std::ranges::count(winners, 0));
        if (keeps && steps_ != nullptr) steps_->push_back(header);
        return winners;
    }

    void transitions(int count, bool keeps) {
        const std::span<const Step> steps(std::exchange(step_, step_ + count), count);
        if (pattern_.words == nullptr)
            for (const Step& step : steps) count += step.gathered != 0 ? pattern_.width - 1 : 0;
        if (keeps) links_.insert(links_.end(), link_, link_ + count);
        if (keeps && steps_ != nullptr) steps_->insert(steps_->end(), steps.begin(), steps.end());
        link_ += count;
    }

    void option(bool keeps) {
        const Step& header = *step_++;
        if (keeps && steps_ != nullptr) steps_->push_back(header);
        transitions(header.count, keeps);
        for (int fork = 0; fork < header.forks; ++fork)
            for (const LaneMask lanes : alternatives(keeps)) transitions(1, keeps && lanes != 0);
    }

    const Pattern& pattern_;
    const Step* step_;
    const std::int32_t* link_;
    const LaneMask* winners_;
    std::vector<std::int32_t>& links_;
    std::vector<Step>* steps_;
};

Index sum_over(std::span<const Tile> tiles, std::int32_t Pattern::* field) {
    Index sum = 0;
    for (const Tile& tile : tiles) sum += tile.pattern->*field;
    return sum;
}

}  // namespace

PrunedStages::PrunedStages(const Mdp& mdp, const StageSweeps& stages, Context& context)
    : stages_(stages),
      stored_(mdp.transitions.tiles(context)),
      context_(context),
      pieces_(stages.tiles().size()),
      patterns_(context.threads_for(stored_.work)) {
    for (std::size_t stage = 1; stage < pieces_.size(); ++stage) pieces_[stage].resize(stages.tiles()[stage].size());
}

void PrunedStages::prune(std::span<const Tile> tiles, const LaneMask* winners, Piece& piece, Patterns& patterns) {
    piece.tiles.assign(tiles.begin(), tiles.end());
    piece.links.clear();
    std::vector<std::size_t> first_links;
    Patterns::key_type key;
    for (Tile& tile : piece.tiles) {
        key.first = tile.pattern;
        key.second.assign(winners, winners + tile.pattern->alternatives);
        const auto [found, is_new] = patterns.try_emplace(key);
        Kept& kept = found->second;
        first_links.push_back(piece.links.size());
        WinnerCopier(tile, winners, piece.links, is_new ? &kept.steps : nullptr).copy();
        winners += tile.pattern->alternatives;
        if (is_new) {
            kept.pattern = *tile.pattern;
            kept.pattern.steps = kept.steps.data();
            kept.pattern.length = static_cast<std::int32_t>(kept.steps.size());
            if (kept.pattern.words != nullptr) {
                pack(kept.pattern, kept.words);
                kept.pattern.words = kept.words.data();
            }
        }
        tile.pattern = &kept.pattern;
    }
    for (std::size_t place = 0; place < first_links.size(); ++place)
        piece.tiles[place].links = piece.links.data() + first_links[place];
}

double PrunedStages::settle_and_prune(Values& values) {
    const Backup backup = for_tiles({.h = values.data()}, stored_);
    for (Patterns& patterns : patterns_) patterns.clear();
    Index whole = 0;
    for (const std::span<const Tile> tiles : stages_.tiles().front()) whole += sum_over(tiles, &Pattern::length);
    Index left = whole;
    for (std::size_t stage = 1; stage < pieces_.size(); ++stage) {
        const std::vector<std::span<const Tile>>& blocks = stages_.tiles()[stage];
        run_tasks(context_, static_cast<int>(patterns_.size()), std::ssize(blocks), [&](Index block, int worker) {
            const std::span<const Tile> tiles = blocks[block];
            std::vector<LaneMask> winners(sum_over(tiles, &Pattern::alternatives));
            Backup part = backup;
            part.origin = tiles.front().first;
            std::vector<double> residuals(tiles.back().first + tiles.back().count - part.origin);
            part.out = residuals.data();
            active_kernels().choose(tiles.data(), tiles.data() + tiles.size(), part,
                                    {winners.data(), nullptr, stored_.max_exit_rate});
            for (Index place = 0; place < std::ssize(residuals); ++place)
                values[part.origin + place] += residuals[place];
            prune(tiles, winners.data(), pieces_[stage][block], patterns_[worker]);
        });
        for (std::size_t block = 0; block < blocks.size(); ++block) {
            whole += sum_over(blocks[block], &Pattern::length);
            left += sum_over(pieces_[stage][block].tiles, &Pattern::length);
        }
    }
    return static_cast<double>(left) / static_cast<double>(whole);
}

void PrunedStages::settle(Values& values) const {
    const Backup backup = for_tiles({.h = values.data(), .out = values.data(), .keep = 1}, stored_);
    for (const std::vector<Piece>& pieces : pieces_) {
        run_tasks(context_, static_cast<int>(patterns_.size()), std::ssize(pieces), [&](Index block, int) {
            const std::vector<Tile>& tiles = pieces[block].tiles;
            active_kernels().back_up(tiles.data(), tiles.data() + tiles.size(), backup);
        });
    }
}

}  // namespace sojourn
