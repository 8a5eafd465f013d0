// The stages of a model, left with only the alternatives that the greedy policy takes somewhere in each tile.
//
// Sweeping them is the evaluation step of modified policy iteration. It needs no matrix of the policy, which the draws
// would make many times larger than the tiles.
#pragma once
#include <map>
#include <vector>

#include "operator/stage_sweeps.hpp"
#include "operator/tile.hpp"

namespace sojourn {

class PrunedStages {
  public:
    /// The arguments must outlive it.
    PrunedStages(const Mdp& mdp, const StageSweeps& stages, Context& context);

    /// Does what StageSweeps::settle does, and keeps the alternatives that win. Returns the share of a full sweep's
    /// work that is left, that of the timed states included.
    double settle_and_prune(Values& values);
    /// Settles the stages with the alternatives that were kept.
    void settle(Values& values) const;

  private:
    struct Piece {
        std::vector<Tile> tiles;
        std::vector<std::int32_t> links;
    };
    struct Kept {
        Pattern pattern;
        std::vector<Step> steps;
        std::vector<Word> words;
    };
    /// By the whole pattern, and which of its alternatives win.
    using Patterns = std::map<std::pair<const Pattern*, std::vector<bool>>, Kept>;

    static void prune(std::span<const Tile> tiles, const LaneMask* winners, Piece& piece, Patterns& patterns);

    const StageSweeps& stages_;
    const Tiles& stored_;
    Context& context_;
    std::vector<std::vector<Piece>> pieces_;  // By stage counter and block.
    std::vector<Patterns> patterns_;          // By thread.
};

}  // namespace sojourn
