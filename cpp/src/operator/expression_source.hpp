// Tiles from a model's expressions.
#pragma once
#include <mutex>
#include <span>
#include <vector>

#include "model/policy_restriction.hpp"
#include "operator/state_successors.hpp"
#include "operator/tile_outcomes.hpp"
#include "operator/tile_store.hpp"
#include "sojourn/operator/mdp.hpp"

namespace sojourn {

struct SharedFolding {
    std::mutex mutex;
    Folding folding;
};

class ExpressionSource {
  public:
    /// The arguments must outlive it. Without `folding`, the tiles are those of `unfolded` (see folding.hpp).
    ExpressionSource(const ModelSpec& spec, const StateSpace& space, SharedFolding* folding, double stage_speed = 1);

    void write(Index begin, Index end, TileWriter& writer, Block& block, double* costs);

  private:
    /// By lane, the probability with which a rule takes an alternative.
    struct Weights {
        LaneMask mask = 0;
        Lanes probabilities{};
        Lanes extra_costs{};
    };
    /// Events that happen together: the free ones, or those of an option.
    struct Activity {
        const Option* option;  ///< Null for the free events.
        const std::vector<Event>* events;
        int branch;                        ///< The number of their first branch.
        const Weights* weights = nullptr;  ///< If a rule takes the option.
    };

    /// A tile lists an option's moves before its forks, and an event whose impulse cost is not folded is a fork.
    enum class Pass : std::uint8_t { moves, forks };

    void cut_into_tiles(Index begin, Index end);
    /// Fills `fires_`. Returns the lanes in which a stage's free event is sure to fire, so that none can idle.
    LaneMask find_firings(int stage);
    void write_tile(Index first, double* costs, Block& block);
    /// Adds the options that the control's rule takes to `settled_`, and their costs to `costs`.
    void settle_control(const Control& control, Lanes& costs);
    void write_control(const Control& control);
    /// Writes the events that leave nothing to decide, and adds what is folded to `costs`.
    void write_moves(const Activity& activity, Lanes& costs, Pass pass);
    /// Adds `rates` times a cost to `costs` in the lanes of `mask`, and the rounding of that to `errors_`.
    template <class Owner>
    void fold(const Lanes& rates, const Lanes& impulses, LaneMask mask, Lanes& costs, Owner owner);
    /// Writes the cost of an option that a rule takes as a control of its own.
    void write_unfolded_cost(const Activity& activity);
    /// Writes the moves of a branch with draws, which fires at `rates`.
    void write_outcomes(const Event& event, const Branch& branch, int number, const Lanes& rates, LaneMask active,
                        Lanes& costs, bool unfolds);
    /// Where a tile cannot wait, what its events leave of a probability of 1 moves the stage counter on. Each control
    /// is made up to the total of its busiest option, and the free events to the rest.
    void write_idle_move();
    void write_idle_move(const Lanes& whole, const Lanes& used, LaneMask mask);
    /// The rate at which an activity's events fire.
    [[nodiscard]] Lanes total_rate(const Activity& activity);
    void write_forks(const Activity& activity, Lanes& costs);
    void write_fork(const Activity& activity, const Event& event, int branch);
    /// Sets `weights` to the shares that `shares_in(lane)` gives in the lanes of `mask`.
    template <class Shares>
    void weigh(std::span<Weights> weights, LaneMask mask, Shares shares_in) const;
    void check_probabilities(const Pattern& pattern) const;

    [[nodiscard]] const std::int32_t* targets(int branch) const { return successors_.targets(branch) + offset_; }
    [[nodiscard]] LaneMask can_fire(int branch, std::size_t branches) const;
    [[nodiscard]] LaneMask available(const Control& control, int pick) const;
    [[nodiscard]] int unfolded_decision() const { return static_cast<int>(spec_->decisions.size()) - 1; }
    [[nodiscard]] bool is_decided(const Event& event) const {
        return event.decision == no_decision || has_rule(*spec_, event.decision);
    }
    /// An event's rates in the lanes of `mask`, which is narrowed to where they are positive; 0 elsewhere.
    [[nodiscard]] Lanes rates_of(const Activity& activity, const Event& event, LaneMask& mask) const;
    /// A cost in the lanes of `mask`, and `elsewhere` in the others. `owner()` names it in an error.
    template <class Owner>
    [[nodiscard]] Lanes costs_of(NodeId cost, LaneMask mask, double elsewhere, Owner owner);

    const ModelSpec* spec_;
    const StateSpace* space_;
    StateSuccessors successors_;
    PolicyRestriction restriction_;
    TileOutcomes outcomes_;
    double stage_speed_;
    std::vector<Lanes> busiest_;                    // By decision: the largest total rate among a control's options.
    std::vector<std::vector<Lanes>> option_rates_;  // By decision and option: the total rate of its events.
    std::vector<std::vector<Weights>> weights_;     // By decision and alternative, for those with rules.
    std::vector<Activity> settled_;                 // The free events, and the options that rules take in this tile.
    std::vector<LaneMask> forked_;                  // By decision, where it arises among those.
    TileWriter* writer_ = nullptr;
    std::vector<Index> cuts_;      // Where the block's tiles begin, then where it ends.
    std::vector<LaneMask> fires_;  // By branch, for the current tile, as are the next three.
    int offset_ = 0;               // Its first lane in the successors.
    int count_ = 0;
    LaneMask all_ = 0;
    double speed_ = 1;       // Multiplies its rates.
    int next_if_idle_ = -1;  // As in Stage.
    bool is_in_one_run_ = false;
    std::vector<Coordinate> point_;
    SharedFolding* shared_folding_;
    bool folds_ = false;  // Whether any cost is folded.
    Folding folding_;     // Over the tiles of this source.
    Lanes errors_{};      // Of folding, in the current tile.
};

}  // namespace sojourn
