// The outcomes of a branch's draws in the lanes of a tile.
//
// Outcomes that change the state alike form one move, so along a run a draw is a convolution: each move has one offset,
// and its probabilities are stored once. Tiles that agree in the variables that the draws read share that grouping.
#pragma once
#include <functional>
#include <map>
#include <vector>

#include "model/outcomes.hpp"
#include "operator/lanes.hpp"
#include "operator/state_successors.hpp"
#include "operator/tile_store.hpp"

namespace sojourn {

class TileOutcomes {
  public:
    using Visit = std::function<void(const Lanes& probabilities, const std::int32_t* targets, LaneMask lanes)>;

    /// The arguments must outlive it.
    TileOutcomes(const ModelSpec& spec, const StateSpace& space) : spec_(&spec), space_(&space), outcomes_(spec) {}

    /// Takes the tile of `count` lanes from `offset` in `successors`.
    void load_tile(const Successors& successors, int offset, int count);
    /// Takes a branch that fires in the lanes of `active`. Returns the mean cost of its draws, by lane.
    const Lanes& load(const Event& event, const Branch& branch, LaneMask active);
    /// If the outcomes fill a line of consecutive states, writes them as moves and returns true. That reuses the
    /// vectors of earlier tiles, so `writer` must always be the same.
    bool write_on_line(int id, const Lanes& rates, TileWriter& writer);
    void for_each_move(const Visit& visit);
    /// Adds to each lane's entry the truncations, as in Breach, at which an outcome is cut back.
    void mark_truncations(std::uint64_t* truncations);

  private:
    struct Move {
        Lanes probabilities{};
        std::array<std::int32_t, tile_width> outcomes{};  ///< By lane: its place in that lane's list.
        LaneMask lanes = 0;
        Coordinate shift = 0;  ///< If the plan is a convolution: how far it leads along the run.
    };
    /// A convolution as it was last written for some lanes.
    struct Line {
        Lanes rates{};
        std::vector<LineMove> moves;
        Coordinate lowest = 0;  ///< Where it begins, from lane 0 before the draws.
        Coordinate length = 0;
    };
    struct Plan {
        std::array<const OutcomeList*, tile_width> lists{};
        std::vector<std::shared_ptr<const OutcomeList>> held;  ///< The same, without repeats.
        std::vector<Move> moves;
        std::map<LaneMask, Line> lines;
        Lanes mean_costs{};
        bool is_aligned = true;       ///< Each move changes all its lanes alike.
        bool is_convolution = false;  ///< Also, its moves stay on one line of states, in ascending order.
    };

    Plan& plan_for(LaneMask lanes);
    /// Whether the draws read the whole state, so that nothing about them serves a second tile.
    [[nodiscard]] bool is_unique() { return outcomes_.inputs(*branch_->chance).size() >= written_variables(*spec_); }
    [[nodiscard]] bool moves_in_parallel(const Update& update) const;
    /// Numbers, in `line_`, so many points along the run, from `shift` beyond where the branch itself takes lane 0.
    void rank_line(Coordinate shift, Coordinate length);
    /// Gives the plan its lists, and fills `changes_` and `places_`. Returns where each lane begins in the latter.
    std::array<std::size_t, tile_width> list_changes(LaneMask lanes, Plan& plan);
    [[nodiscard]] Plan new_plan(LaneMask lanes);
    /// For lanes that agree in all that the draws read. It serves tiles of any length.
    [[nodiscard]] Plan uniform_plan();
    [[nodiscard]] std::span<Coordinate> row(std::vector<Coordinate>& rows, int lane) const {
        return std::span(rows).subspan(lane * space_->dimensions(), space_->dimensions());
    }
    /// Sets `point_` to where an outcome leads from a lane, which may lie beyond a limit.
    void aim(const Move& move, int lane);

    const ModelSpec* spec_;
    const StateSpace* space_;
    Outcomes outcomes_;
    std::map<const Chance*, RowCache<Plan>> plans_;
    std::size_t remembered_ = 0;  // About their bytes.
    Plan unique_plan_;

    // Of the loaded tile and branch.
    const Successors* successors_ = nullptr;
    const Event* event_ = nullptr;
    const Branch* branch_ = nullptr;
    Plan* plan_ = nullptr;
    const Chance* planned_ = nullptr;  // Whose plan that is, if it is for all lanes.
    int offset_ = 0, count_ = 0;
    bool is_in_one_run_ = false;
    LaneMask active_ = 0;
    bool is_parallel_ = false;                // The rows of `moved_` lie along a run.
    std::vector<Coordinate> states_, moved_;  // By lane: before and after the branch's own updates.
    LaneMask known_moved_ = 0;                // The rows of `moved_` that are filled.
    std::array<std::uint64_t, tile_width> truncations_{};
    std::vector<Coordinate> key_, point_;
    std::vector<std::int32_t> line_;  // The numbers of the states that a convolution spans.

    // For a new plan.
    RowSet<Coordinate> changes_;        // The ways in which outcomes change the variables.
    std::vector<std::int32_t> places_;  // By lane and outcome: its row there.
    std::vector<std::int32_t> order_, ranks_;
    std::vector<Coordinate> change_;
};

}  // namespace sojourn
