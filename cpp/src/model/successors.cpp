#include "model/successors.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "model/arithmetic.hpp"
#include "sojourn/model/rule.hpp"
#include "sojourn/support/errors.hpp"

namespace sojourn {
namespace {

constexpr double yes = 1;

/// Calls `visit(node, groups)` for each expression. Those of a branch are needed only in its own stage.
template <class Visit>
void for_each_expression(const ModelSpec& spec, std::span<const NodeId> extra, Visit visit) {
    const auto everywhere = [&](std::span<const NodeId> roots) {
        for (const NodeId root : roots) visit(root, Program::all_groups);
    };
    everywhere(rule_terms(spec));
    everywhere(extra);
    everywhere({&spec.cost, 1});
    for (const Control& control : spec.controls)
        for (const Option& option : control.options) everywhere(std::array{option.when, option.cost});
    for_each_event(spec, [&](const Event& event) {
        everywhere(std::array{event.rate, event.when, event.nearby_rate});
        const std::uint64_t own = stage_group(event.stage);
        for (const Branch& branch : event.branches) {
            visit(branch.when, own);
            visit(branch.cost, own);
            for (const Update& update : branch.updates) visit(update.value, own);
        }
    });
}

std::vector<NodeId> expressions_of(const ModelSpec& spec, std::span<const NodeId> extra) {
    std::vector<NodeId> roots;
    for_each_expression(spec, extra, [&](NodeId root, std::uint64_t) { roots.push_back(root); });
    return roots;
}

std::array<NodeId, 3> conditions_of(const Option* option, const Event& event, const Branch& branch) {
    return {option != nullptr ? option->when : no_node, event.when, branch.when};
}

}  // namespace

std::string describe(const Event& event, const Branch& branch) {
    std::string own = (event.is_stage ? "stage '" : "event '") + event.name + "'";
    if (branch.name.empty()) return own;
    if (event.amount.empty()) return "choice '" + branch.name + "' of " + own;
    return own + " with " + event.amount + "=" + branch.name;
}

Successors::Successors(const ModelSpec& spec, int lanes, Faults faults, std::span<const NodeId> extra)
    : spec_(&spec),
      lanes_(lanes),
      faults_(faults),
      program_(spec.graph, expressions_of(spec, extra), spec.variables.size(), lanes),
      limits_(spec),
      first_branches_(spec.decisions.size()),
      point_(spec.variables.size()) {
    if (!spec.stages.empty()) {
        std::vector<std::uint64_t> groups(spec.graph.nodes.size());
        for_each_expression(spec, extra, [&](NodeId root, std::uint64_t own) {
            if (root != no_node) groups[root] |= own;
        });
        program_.set_groups(std::move(groups));
    }
    int branches = 0;
    const auto count = [&](const std::vector<Event>& events) {
        for (const Event& event : events) branches += static_cast<int>(event.branches.size());
        return branches;
    };
    count(spec.events);
    for (const Control& control : spec.controls) {
        first_branches_[control.decision].push_back(branches);
        for (const Option& option : control.options) first_branches_[control.decision].push_back(count(option.events));
    }
    targets_.resize(static_cast<std::size_t>(branches) * lanes);
}

void Successors::fail(int lane, const std::string& subject, const std::string& complaint, NodeId node) const {
    std::vector<Coordinate> state(point_.size());
    program_.get_state(lane, state);
    throw ModelError(subject + " in state " + show_state(*spec_, state) + complaint +
                     (node == no_node ? "" : explain_undefined(spec_->graph, node, state)));
}

void Successors::load(std::span<const Coordinate> points) {
    const std::size_t width = point_.size();
    count_ = static_cast<int>(points.size() / width);
    std::uint64_t groups = spec_->stages.empty() ? Program::all_groups : 0;
    for (int lane = 0; lane < count_; ++lane) {
        program_.set_state(lane, points.subspan(lane * width, width));
        if (!spec_->stages.empty()) groups |= stage_group(stage_number(lane));
    }
    program_.run(count_, groups);
    for (int lane = 0; lane < count_; ++lane) {
        std::ranges::copy(points.subspan(lane * width, width), point_.begin());
        for_each_branch([&](const Option* option, const Event& event, const Branch& branch, int number) {
            load_branch({option, &event, &branch, number}, lane);
        });
    }
}

void Successors::reload(std::span<const Coordinate> point, std::span<const Site> sites) {
    count_ = 1;
    program_.set_state(0, point);
    program_.run(1);
    std::ranges::copy(point, point_.begin());
    for (const Site& site : sites) load_branch(site, 0);
}

void Successors::load_branch(const Site& site, int lane) {
    const auto [option, event, branch, number] = site;
    const bool fires = is_open(option, *event, *branch, lane) && leads_to_state(*event, *branch, lane);
    targets_[static_cast<std::size_t>(number) * lanes_ + lane] = fires ? 0 : -1;
    if (!fires || tolerates()) return;
    for (const NodeId when : conditions_of(option, *event, *branch))
        if (std::isnan(column(when, yes)[lane])) refuse_condition(option, *event, *branch, when, lane);
}

bool Successors::leads_to_state(const Event& event, const Branch& branch, int lane) {
    // Only the updated variables are touched, since a model may have hundreds.
    bool is_state = true;
    for (const Update& update : branch.updates) {
        const bool is_lost = tolerates() && !(std::abs(program_[update.value][lane]) < out_of_reach);
        met_undefined_target_ |= is_lost;
        if (!is_lost) point_[update.variable] = updated(event, branch, update, lane);
        is_state = is_state && !is_lost && is_within(spec_->variables[update.variable], point_[update.variable]);
    }
    if (is_state && !spec_->limits.empty() && !has_random_target(branch))
        is_state = tolerates() ? limits_.admits(point_) : !limits_(point_).any();
    for (const Update& update : branch.updates)
        point_[update.variable] = static_cast<Coordinate>(program_.variable(update.variable)[lane]);
    return is_state;
}

bool Successors::is_open(const Option* option, const Event& event, const Branch& branch, int lane) const {
    return std::ranges::none_of(conditions_of(option, event, branch),
                                [&](NodeId when) { return column(when, yes)[lane] == 0; });
}

Coordinate Successors::rounded(const Event& event, const Branch& branch, const Update& update, int lane,
                               double value) const {
    if (!is_near_integer(value) && !tolerates()) {
        fail(lane,
             describe(event, branch) + " takes variable '" + spec_->variables[update.variable].name + "' to " +
                 show(value),
             ", but a target must be an integer.", update.value);
    }
    return static_cast<Coordinate>(std::clamp(std::round(value), -out_of_reach, out_of_reach));
}

void Successors::target_point(const Event& event, const Branch& branch, int lane, std::span<Coordinate> point) const {
    program_.get_state(lane, point);
    for (const Update& update : branch.updates) point[update.variable] = updated(event, branch, update, lane);
}

std::uint64_t Successors::truncations_blocking(const Option* option, const Event& event, const Branch& branch,
                                               int number, int lane) {
    if (targets(number)[lane] >= 0 || !is_open(option, event, branch, lane)) return 0;
    target_point(event, branch, lane, point_);
    return limits_(point_).truncations;
}

bool Successors::is_truncated(int lane) {
    if (std::ranges::none_of(spec_->limits, &Limit::artificial)) return false;
    bool found = false;
    for_each_branch([&](const Option* option, const Event& event, const Branch& branch, int number) {
        found = found || truncations_blocking(option, event, branch, number, lane) != 0;
    });
    return found;
}

void Successors::check_skip(int lane) {
    if (!stage(lane).must_fire) return;
    bool is_wanted = false;
    for_each_branch([&](const Option* option, const Event& event, const Branch& branch, int) {
        is_wanted = is_wanted || is_open(option, event, branch, lane);
    });
    if (is_wanted && !is_truncated(lane)) {
        fail(lane, "stage '" + stage(lane).name + "' is blocked by a min, max or require",
             ". Clamp its target with sj.minimum or sj.maximum, or give it a `when` that skips it there.", no_node);
    }
}

bool Successors::can_fire(int first, std::size_t count, int lane) const noexcept {
    for (int branch = first; branch < first + static_cast<int>(count); ++branch)
        if (targets(branch)[lane] >= 0) return true;
    return false;
}

bool Successors::is_available(const Control& control, int pick, int lane) const {
    const Option& option = control.options[pick];
    const int first = first_branch(control, pick);
    if (option.when == no_node)
        return option.events.empty() || can_fire(first, first_branch(control, pick + 1) - first, lane);
    const double holds = program_[option.when][lane];
    if (std::isnan(holds) && !tolerates())
        fail(lane, "the condition of " + describe(option) + " is undefined", ".", option.when);
    return holds != 0;
}

double Successors::rate(const Event& event, int lane) const {
    const double rate = program_[event.rate][lane];
    if (!(rate >= 0 && rate < infinity)) {
        fail(lane, "event '" + event.name + "' has rate " + show(rate),
             rate < 0 ? ", but a rate cannot be negative." : ", but a rate must be a finite number.", event.rate);
    }
    return rate;
}

double Successors::impulse(const Event& event, const Branch& branch, int lane) const {
    return cost(branch.cost, lane, [&] { return describe(event, branch); });
}

void Successors::check_probability(double total, int lane) const {
    if (total <= 1 + 1e-9) return;
    std::string names;
    for_each_branch([&](const Option*, const Event& event, const Branch&, int number) {
        const std::string name = "'" + event.name + "'";
        if (targets(number)[lane] >= 0 && names.find(name) == std::string::npos)
            names += (names.empty() ? "" : ", ") + name;
    });
    fail(lane, "the probabilities of the events (" + names + ") can add up to " + show(total),
         ", but on the step clock they cannot sum to more than 1.", no_node);
}

void Successors::refuse_cost(NodeId node, int lane, const std::string& owner) const {
    fail(lane, owner + " has cost " + show(program_[node][lane]), ", but a cost or reward must be a finite number.",
         node);
}

void Successors::apply_conditions(const Option* option, const Event& event, const Branch& branch,
                                  std::int32_t* targets) const {
    const std::array<NodeId, 3> conditions = conditions_of(option, event, branch);
    bool any_undefined = false;
    for (const NodeId when : conditions) {
        const Column holds = column(when, yes);
        if (holds.uniform) {
            if (holds[0] == 0) std::fill_n(targets, count_, -1);
            any_undefined |= std::isnan(holds[0]);
            continue;
        }
        for (int lane = 0, count = count_; lane < count; ++lane) {
            targets[lane] |= -static_cast<std::int32_t>(holds.data[lane] == 0);
            any_undefined |= std::isnan(holds.data[lane]);
        }
    }
    for (int lane = 0; any_undefined && lane < count_; ++lane)
        for (const NodeId when : conditions)
            if (targets[lane] >= 0 && std::isnan(column(when, yes)[lane]))
                refuse_condition(option, event, branch, when, lane);
}

void Successors::refuse_condition(const Option* option, const Event& event, const Branch& branch, NodeId when,
                                  int lane) const {
    const std::string owner = option != nullptr && when == option->when ? describe(*option) : describe(event, branch);
    fail(lane, "the condition of " + owner + " is undefined", ".", when);
}

}  // namespace sojourn
