#include "operator/state_successors.hpp"

#include <algorithm>
#include <limits>
#include <numeric>

namespace sojourn {

void StateSuccessors::load(Index begin, Index end) {
    count_ = static_cast<int>(end - begin);
    begin_ = begin;
    segments_.clear();
    std::uint64_t groups = spec_->stages.empty() ? Program::all_groups : 0;
    if (begin < space_->run_begin(run_) || begin > space_->run_begin(run_ + 1)) run_ = space_->run_of(begin);
    for (Index index = begin; index < end;) {
        if (index == space_->run_begin(run_ + 1)) ++run_;
        const Segment segment{static_cast<int>(index - begin),
                              static_cast<int>(std::min(end, space_->run_begin(run_ + 1)) - index)};
        space_->state_in_run(run_, index - space_->run_begin(run_), point_);
        for (int variable = 0; variable < std::ssize(point_); ++variable) {
            double* values = program_.variable(variable) + segment.lane;
            const auto first = static_cast<double>(point_[variable]);
            const auto slope = static_cast<double>(space_->layout().slope(variable));
            for (int i = 0; i < segment.count; ++i) values[i] = first + slope * i;
        }
        if (!spec_->stages.empty()) groups |= stage_group(static_cast<int>(point_.back()));
        segments_.push_back(segment);
        index += segment.count;
    }
    program_.run(count_, groups);
    for_each_branch([&](const Option* option, const Event& event, const Branch& branch, int number) {
        find_targets(option, event, branch, &targets_[static_cast<std::size_t>(number) * lanes_]);
    });
}

/// Whether an update moves all lanes of a segment alike. If so, it is applied to `point_`, which holds the first.
bool StateSuccessors::moves_as_one(const Update& update, Segment segment) {
    const Column amounts = program_[update.value];
    const double first = amounts[segment.lane];
    const double slope = update.relative ? 0 : static_cast<double>(space_->layout().slope(update.variable));
    if (!is_whole(first)) return false;
    if (!amounts.uniform || slope != 0)
        for (int i = 1; i < segment.count; ++i)
            if (amounts[segment.lane + i] != first + slope * i) return false;
    point_[update.variable] = static_cast<Coordinate>(first) + (update.relative ? point_[update.variable] : 0);
    return true;
}

/// Numbers a segment's targets in one search if they lie on one line, as they do when a step along the run is clamped.
bool StateSuccessors::rank_on_line(const Branch& branch, Segment segment, std::int32_t* targets) {
    const Layout& layout = space_->layout();
    const Update* uneven = nullptr;
    program_.get_state(segment.lane, point_);
    for (const Update& update : branch.updates) {
        if (moves_as_one(update, segment)) continue;
        if (update.variable != layout.along() || layout.sheared >= 0) return false;
        uneven = &update;
    }
    if (uneven == nullptr) {
        space_->rank_along(point_, {targets, static_cast<std::size_t>(segment.count)});
        return true;
    }
    const Column amounts = program_[uneven->value];
    const auto key = [&, own = point_[layout.along()]](int i) {
        return static_cast<Coordinate>(amounts[segment.lane + i]) + (uneven->relative ? own + i : 0);
    };
    Coordinate lowest = std::numeric_limits<Coordinate>::max();
    Coordinate highest = std::numeric_limits<Coordinate>::min();
    for (int i = 0; i < segment.count; ++i) {
        if (!is_whole(amounts[segment.lane + i])) return false;
        lowest = std::min(lowest, key(i));
        highest = std::max(highest, key(i));
    }
    if (highest - lowest >= 8 * Coordinate{segment.count}) return false;
    point_[layout.along()] = lowest;
    line_.resize(highest - lowest + 1);
    space_->rank_along(point_, line_);
    for (int i = 0; i < segment.count; ++i) targets[i] = line_[key(i) - lowest];
    return true;
}

/// Only the bounds of the variables that no draw moves can block it. Where they do not, the target is the lane's own.
void StateSuccessors::check_before_draws(const Branch& branch, std::int32_t* targets) const {
    std::iota(targets, targets + count_, static_cast<std::int32_t>(begin_));
    for (const Update& update : branch.updates) {
        const Variable& variable = spec_->variables[update.variable];
        const double lowest = static_cast<double>(variable.min) - 0.5;
        const double highest = variable.max ? static_cast<double>(*variable.max) + 0.5 : infinity;
        const Column amounts = program_[update.value];
        if (amounts.uniform && !update.relative && !(amounts[0] < lowest || amounts[0] > highest)) continue;
        const double* own = program_.variable(update.variable);
        for (int lane = 0; lane < count_; ++lane) {
            const double value = amounts[lane] + (update.relative ? own[lane] : 0);
            targets[lane] = value < lowest || value > highest ? -1 : targets[lane];
        }
    }
}

/// The search for reachable states does not follow a rate of 0, yet such an event can make its option available.
void StateSuccessors::keep_dormant(const Option* option, const Event& event, const Branch& branch,
                                   std::int32_t* targets) {
    const Column rates = program_[event.rate];
    for (int lane = 0; lane < count_; ++lane) {
        if (targets[lane] >= 0 || rates[lane] != 0 || !is_open(option, event, branch, lane)) continue;
        program_.get_state(lane, point_);
        if (leads_to_state(event, branch, lane)) targets[lane] = static_cast<std::int32_t>(begin_ + lane);
    }
}

void StateSuccessors::rank_targets(const Option* option, const Event& event, const Branch& branch,
                                   std::int32_t* targets) {
    for (const Segment segment : segments_) {
        if (!spec_->stages.empty() && stage_number(segment.lane) != event.stage) continue;  // Its `when` is false.
        if (rank_on_line(branch, segment, targets + segment.lane)) continue;
        for (int lane = segment.lane; lane < segment.lane + segment.count; ++lane) {
            targets[lane] = -1;
            if (!is_open(option, event, branch, lane)) continue;
            target_point(event, branch, lane, point_);
            space_->rank_along(point_, {targets + lane, 1});
        }
    }
    if (spec_->states != States::all) keep_dormant(option, event, branch, targets);
}

void StateSuccessors::find_targets(const Option* option, const Event& event, const Branch& branch,
                                   std::int32_t* targets) {
    if (event.when != no_node && program_[event.when].uniform && program_[event.when][0] == 0) {
        std::fill_n(targets, count_, -1);  // As for the events of every other stage.
        return;
    }
    if (has_random_target(branch))
        check_before_draws(branch, targets);
    else
        rank_targets(option, event, branch, targets);
    apply_conditions(option, event, branch, targets);
}

}  // namespace sojourn
