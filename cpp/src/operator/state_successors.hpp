// The successors of consecutive states of a state space, with the targets as state numbers. Along a run most branches
// lead to a parallel run, whose states are numbered in one search.
#pragma once
#include <span>
#include <vector>

#include "model/successors.hpp"
#include "sojourn/space/state_space.hpp"

namespace sojourn {

class StateSuccessors : public Successors {
  public:
    /// `spec` and `space` must outlive it. `extra` is as for Successors.
    StateSuccessors(const ModelSpec& spec, const StateSpace& space, std::span<const NodeId> extra = {})
        : Successors(spec, static_cast<int>(std::min<Index>(capacity, space.size())), Faults::refuse, extra),
          space_(&space) {}

    /// Takes the states from `begin` to before `end`, at most `capacity`, as lanes 0, 1, ...
    /// Throws ModelError where a condition or a target that matters is undefined.
    void load(Index begin, Index end);

  private:
    /// Consecutive lanes from one run.
    struct Segment {
        int lane, count;
    };

    void find_targets(const Option* option, const Event& event, const Branch& branch, std::int32_t* targets);
    void rank_targets(const Option* option, const Event& event, const Branch& branch, std::int32_t* targets);
    void keep_dormant(const Option* option, const Event& event, const Branch& branch, std::int32_t* targets);
    void check_before_draws(const Branch& branch, std::int32_t* targets) const;
    [[nodiscard]] bool moves_as_one(const Update& update, Segment segment);
    [[nodiscard]] bool rank_on_line(const Branch& branch, Segment segment, std::int32_t* targets);

    const StateSpace* space_;
    Index run_ = 0;
    Index begin_ = 0;
    std::vector<Segment> segments_;
    std::vector<std::int32_t> line_;
};

}  // namespace sojourn
