// The model's semantics: what can happen at a batch of points, at which rate and cost, and where it leads.
// It needs no state space, and an event of rate zero counts as able to fire.
#pragma once
#include <cmath>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "model/limit_check.hpp"
#include "model/program.hpp"

namespace sojourn {

class Successors {
  public:
    static constexpr int capacity = 256;

    /// What to do where the model is undefined. Far beyond its limits it need not be defined, so there one tolerates:
    /// an undefined condition then holds, a fractional target is rounded, and an undefined target is not a state.
    enum class Faults : std::uint8_t { refuse, tolerate };

    /// `spec` must outlive it. `extra` lists further nodes of its graph to evaluate, such as derivatives.
    Successors(const ModelSpec& spec, int lanes, Faults faults = Faults::refuse, std::span<const NodeId> extra = {});

    /// Takes points that are states, row after row, as lanes 0, 1, ...
    void load(std::span<const Coordinate> points);

    /// A branch, with its number. `option` is null for a free event.
    struct Site {
        const Option* option;
        const Event* event;
        const Branch* branch;
        int number;
    };
    /// For one lane: takes a state in which only these branches may differ from the last in whether they can fire.
    void reload(std::span<const Coordinate> point, std::span<const Site> sites);

    [[nodiscard]] bool tolerates() const noexcept { return faults_ == Faults::tolerate; }
    /// Whether a target that mattered has been undefined, in any batch so far.
    [[nodiscard]] bool met_undefined_target() const noexcept { return met_undefined_target_; }
    [[nodiscard]] int branch_count() const noexcept { return static_cast<int>(targets_.size() / lanes_); }
    /// The number of an option's first branch.
    [[nodiscard]] int first_branch(const Control& control, int pick) const {
        return first_branches_[control.decision][pick];
    }

    /// The model's expressions and the terms of its rules, run on the lanes.
    [[nodiscard]] const Program& program() const noexcept { return program_; }
    /// The values of a rate, cost, condition or extra node, unchecked; `otherwise` for one that is left out.
    [[nodiscard]] Column column(NodeId node, const double& otherwise) const noexcept {
        return node == no_node ? Column{&otherwise} : program_[node];
    }
    /// By lane, -1 where a branch (by its number) cannot fire or its option is ruled out. Elsewhere it is the target's
    /// number; or just not negative, without a state space or if draws decide the target.
    [[nodiscard]] const std::int32_t* targets(int branch) const noexcept {
        return &targets_[static_cast<std::size_t>(branch) * lanes_];
    }

    /// The value that one of a branch's updates gives its variable, from a lane.
    [[nodiscard]] Coordinate updated(const Event& event, const Branch& branch, const Update& update, int lane) const {
        const double value =
            program_[update.value][lane] + (update.relative ? program_.variable(update.variable)[lane] : 0);
        return is_whole(value) ? static_cast<Coordinate>(value) : rounded(event, branch, update, lane, value);
    }
    /// The point to which a branch leads from a lane, which need not be a state.
    void target_point(const Event& event, const Branch& branch, int lane, std::span<Coordinate> point) const;
    /// The truncations that alone keep a branch from firing in a lane, as in Breach. `number` is the branch's.
    [[nodiscard]] std::uint64_t truncations_blocking(const Option* option, const Event& event, const Branch& branch,
                                                     int number, int lane);
    /// Whether any of `count` branches, from the number `first`, can fire in a lane.
    [[nodiscard]] bool can_fire(int first, std::size_t count, int lane) const noexcept;
    [[nodiscard]] bool is_available(const Control& control, int pick, int lane) const;

    /// Whether an event's rate is 0 in a lane, and stays 0 when its parameters change.
    [[nodiscard]] bool is_dormant(const Event& event, int lane) const noexcept {
        return program_[event.rate][lane] == 0 &&
               (event.nearby_rate == no_node || program_[event.nearby_rate][lane] == 0);
    }
    /// Whether truncations alone keep some branch from firing in a lane.
    [[nodiscard]] bool is_truncated(int lane);

    /// These three are for a model with stages.
    [[nodiscard]] int stage_number(int lane) const noexcept {
        return static_cast<int>(program_.variable(point_.size() - 1)[lane]);
    }
    [[nodiscard]] const Stage& stage(int lane) const noexcept { return spec_->stages[stage_number(lane)]; }
    /// Throws ModelError unless a lane's stage, in which nothing fires, may be skipped.
    void check_skip(int lane);

    /// These three read one lane, and throw ModelError if what they find is not allowed.
    [[nodiscard]] double rate(const Event& event, int lane) const;
    /// `owner()` names the cost in an error.
    template <class Owner>
    [[nodiscard]] double cost(NodeId node, int lane, Owner owner) const {
        const double amount = node == no_node ? 0 : program_[node][lane];
        if (!std::isfinite(amount)) refuse_cost(node, lane, owner());
        return amount;
    }
    [[nodiscard]] double impulse(const Event& event, const Branch& branch, int lane) const;
    /// Throws ModelError if `total`, the probability that some event fires in a lane's step, is above 1.
    void check_probability(double total, int lane) const;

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
    friend class StateSuccessors;  // It loads whole runs of states.

    /// Beyond any state, yet safe to add to.
    static constexpr double out_of_reach = 0x1p53;

    static bool is_whole(double value) {
        return std::abs(value) <= out_of_reach && static_cast<double>(static_cast<Coordinate>(value)) == value;
    }

    /// Whether the conditions of a branch, its event and its option (which may be null) leave it open in a lane.
    [[nodiscard]] bool is_open(const Option* option, const Event& event, const Branch& branch, int lane) const;
    [[nodiscard]] Coordinate rounded(const Event& event, const Branch& branch, const Update& update, int lane,
                                     double value) const;
    /// `point_` holds the lane's point, before and after.
    [[nodiscard]] bool leads_to_state(const Event& event, const Branch& branch, int lane);
    void load_branch(const Site& site, int lane);
    void apply_conditions(const Option* option, const Event& event, const Branch& branch, std::int32_t* targets) const;
    [[noreturn]] void refuse_condition(const Option* option, const Event& event, const Branch& branch, NodeId when,
                                       int lane) const;
    [[noreturn]] void refuse_cost(NodeId node, int lane, const std::string& owner) const;

    const ModelSpec* spec_;
    int lanes_;
    Faults faults_;
    Program program_;
    LimitCheck limits_;
    std::vector<std::vector<int>> first_branches_;  // By decision and option, and then the end of the last option's.
    int count_ = 0;
    bool met_undefined_target_ = false;
    std::vector<std::int32_t> targets_;
    std::vector<Coordinate> point_;
};

/// Calls `visit(event, number)` for each event, with the number of its first branch. `first` is that of the first.
template <class Visit>
void for_each_numbered(const std::vector<Event>& events, int first, Visit visit) {
    for (const Event& event : events)
        visit(event, std::exchange(first, first + static_cast<int>(event.branches.size())));
}

/// The group, of a Program, that holds a stage's expressions.
constexpr std::uint64_t stage_group(int stage) { return std::uint64_t{1} << (static_cast<unsigned>(stage) % 64); }

inline bool has_random_target(const Branch& branch) { return branch.chance && !branch.chance->updates.empty(); }

inline std::string describe(const Option& option) { return "option '" + option.name + "'"; }
/// "event 'arrival'", "choice 'admit' of event 'arrival'", or "stage 'buy' with order=3".
std::string describe(const Event& event, const Branch& branch);

}  // namespace sojourn
