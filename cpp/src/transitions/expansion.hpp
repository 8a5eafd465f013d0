// A model's events worked out over a batch of states: where each can fire, and where it leads.
#pragma once
#include <span>
#include <string>
#include <vector>

#include "sojourn/model/program.hpp"
#include "sojourn/space/state_space.hpp"

namespace sojourn {

class Expansion {
  public:
    static constexpr int capacity = 256;

    /// `spec` and `space` must outlive it.
    Expansion(const ModelSpec& spec, const StateSpace& space);

    /// Takes the states from `begin` to before `end`, at most `capacity`, as lanes 0, 1, ...
    /// Throws ModelError where a condition or a target that matters is undefined.
    void load(Index begin, Index end);

    /// The values of one of the model's rates, costs or conditions; `otherwise` for one that is left out.
    [[nodiscard]] Column column(NodeId node, const double& otherwise) const noexcept {
        return node == no_node ? Column{&otherwise} : program_[node];
    }
    /// By lane, the state to which a branch (by its number) leads; -1 where it cannot fire, or its option is ruled out.
    [[nodiscard]] const std::int32_t* targets(int branch) const noexcept {
        return &targets_[static_cast<std::size_t>(branch) * lanes_];
    }

    /// Whether the conditions of a branch, its event and its option (which may be null) leave it open in a lane.
    [[nodiscard]] bool is_open(const Option* option, const Event& event, const Branch& branch, int lane) const;
    /// The point to which a branch leads from a lane, which need not be a state.
    void target_point(const Event& event, const Branch& branch, int lane, std::span<Coordinate> point) const;

    /// Throws ModelError: "<subject> in state (...)<complaint>", and the cause if `node` is not finite there.
    [[noreturn]] void fail(int lane, const std::string& subject, const std::string& complaint, NodeId node) const;

    /// Calls `visit(option, event, branch, number)` for each branch; `option` is null for a free event.
    template <class Visit>
    void for_each_branch(Visit visit) const {
        int number = 0;
        const auto visit_events = [&](const Option* option, const std::vector<Event>& events) {
            for (const Event& event : events)
                for (const Branch& branch : event.branches) visit(option, event, branch, number++);
        };
        visit_events(nullptr, spec_->events);
        for (const Control& control : spec_->controls)
            for (const Option& option : control.options) visit_events(&option, option.events);
    }

  private:
    /// Consecutive lanes from one run.
    struct Segment {
        int lane, count;
    };

    void find_targets(const Option* option, const Event& event, const Branch& branch, std::int32_t* targets);
    [[nodiscard]] bool moves_as_one(const Branch& branch, Segment segment);

    const ModelSpec* spec_;
    const StateSpace* space_;
    int lanes_;
    Program program_;
    int count_ = 0;
    Index run_ = 0;
    std::vector<Segment> segments_;
    std::vector<std::int32_t> targets_;
    std::vector<Coordinate> point_;
};

/// "event 'arrival'", or "choice 'admit' of event 'arrival'".
std::string describe(const Event& event, const Branch& branch);

}  // namespace sojourn
