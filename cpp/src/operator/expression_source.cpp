#include "operator/expression_source.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <tuple>
#include <utility>

#include "operator/exit_rates.hpp"
#include "support/system/product_error.hpp"

namespace sojourn {
namespace {

constexpr double zero = 0;

/// Where the average run is shorter than this, tiles gather from several runs.
constexpr double shortest_stencil = 4;

Lanes masked(Column values, int offset, LaneMask mask, double elsewhere) {
    Lanes lanes;
    lanes.fill(elsewhere);
    if (values.uniform && (mask & (mask + 1)) == 0)
        std::fill_n(lanes.begin(), std::bit_width(mask), values[0]);
    else
        for (unsigned left = mask; left != 0; left &= left - 1)
            lanes[std::countr_zero(left)] = values[offset + std::countr_zero(left)];
    return lanes;
}

/// The lanes of `mask` whose value passes `test`.
template <class Test>
LaneMask lanes_where(Column values, int offset, LaneMask mask, Test test) {
    if (values.uniform) return test(values[0]) ? mask : 0;
    return lanes_with(values.data + offset, mask, test);
}

Lanes product(Lanes lanes, const Lanes& factors) {
    for (int lane = 0; lane < tile_width; ++lane) lanes[lane] *= factors[lane];
    return lanes;
}

bool has_impulse(const Branch& branch) {
    return branch.cost != no_node || (branch.chance && branch.chance->cost != no_node);
}

bool is_not_finite(double value) { return !std::isfinite(value); }

}  // namespace

ExpressionSource::ExpressionSource(const ModelSpec& spec, const StateSpace& space, SharedFolding* folding,
                                   double stage_speed)
    : spec_(&spec),
      space_(&space),
      successors_(spec, space),
      restriction_(spec),
      outcomes_(spec, space),
      stage_speed_(stage_speed),
      busiest_(spec.decisions.size()),
      option_rates_(spec.decisions.size()),
      forked_(spec.decisions.size()),
      fires_(successors_.branch_count()),
      point_(space.dimensions()),
      shared_folding_(folding) {
    for (const Decision& decision : spec.decisions)
        weights_.emplace_back(decision.rule ? decision.alternatives.size() : 0);
    for_each_event(spec, [&](const Event& event) {
        if (is_decided(event))
            for (const Branch& branch : event.branches) folds_ |= folding != nullptr && has_impulse(branch);
        if (event.signal) folding_.has_costs = folding_.has_rewards = true;  // Its costs may have either sign.
    });
    for (const Control& control : spec.controls)
        for (const Option& option : control.options)
            folds_ |= folding != nullptr && has_rule(spec, control.decision) && option.cost != no_node;
}

void ExpressionSource::cut_into_tiles(Index begin, Index end) {
    cuts_.clear();
    Index run = space_->run_of(begin);
    const bool gathers =
        static_cast<double>(end - begin) < shortest_stencil * static_cast<double>(space_->run_of(end - 1) - run);
    is_in_one_run_ = !gathers;
    Index stage_end = spec_->stages.empty() ? end : 0;
    for (Index first = begin, stage = 0; first < end;) {
        cuts_.push_back(first);
        if (gathers) {
            while (stage_end <= first) stage_end = space_->count_below(++stage);
            first = std::min(first + tile_width, stage_end);
        } else {
            if (first == space_->run_begin(run + 1)) ++run;
            first = std::min(first + tile_width, space_->run_begin(run + 1));
        }
    }
    cuts_.push_back(end);
}

void ExpressionSource::write(Index begin, Index end, TileWriter& writer, Block& block, double* costs) {
    writer_ = &writer;
    cut_into_tiles(begin, end);
    Index loaded_begin = begin;
    Index loaded_end = begin;
    Index stage = 0;
    Index stage_end = spec_->stages.empty() ? end : 0;  // A batch within one stage skips the others' expressions.
    for (auto cut = cuts_.begin(); *cut < end; ++cut) {
        if (*cut == loaded_end) {
            loaded_begin = *cut;
            while (stage_end <= *cut) stage_end = space_->count_below(++stage);
            loaded_end = *(std::upper_bound(cut, cuts_.end(), std::min(*cut + Successors::capacity, stage_end)) - 1);
            successors_.load(loaded_begin, loaded_end);
        }
        offset_ = static_cast<int>(*cut - loaded_begin);
        count_ = static_cast<int>(cut[1] - cut[0]);
        write_tile(*cut, costs + (*cut - begin), block);
    }
    if (!folds_) return;
    const std::scoped_lock lock(shared_folding_->mutex);
    Folding& all = shared_folding_->folding;
    all.error = std::max(all.error, folding_.error);
    std::size_t terms = fires_.size() + 1;
    for (const Control& control : spec_->controls) terms += control.options.size();
    all.relative = static_cast<double>(terms) * epsilon;
    all.has_costs |= folding_.has_costs;
    all.has_rewards |= folding_.has_rewards;
}

LaneMask ExpressionSource::find_firings(int stage) {
    const int free_branches =
        spec_->controls.empty() ? successors_.branch_count() : successors_.first_branch(spec_->controls.front(), 0);
    const auto is_certain = [&](const Event& event) {
        const Column rates = successors_.column(event.rate, zero);
        return rates.uniform && rates[0] == 1;
    };
    std::ranges::fill(fires_, 0);
    LaneMask certain = 0;
    int first_branch = 0;
    for_each_event(*spec_, [&](const Event& event) {
        const int end = first_branch + static_cast<int>(event.branches.size());
        for (int branch = std::exchange(first_branch, end); event.stage == stage && branch < end; ++branch) {
            const std::span ranks(targets(branch), count_);
            std::int32_t signs = 0;
            for (const std::int32_t rank : ranks) signs |= rank;
            unsigned mask = signs >= 0 ? all_ : 0;
            for (int lane = signs >= 0 ? 0 : count_; lane-- > 0;)
                mask = 2 * mask + static_cast<unsigned>(ranks[lane] >= 0);
            fires_[branch] = static_cast<LaneMask>(mask);
            if (stage > 0 && branch < free_branches && !has_rule(*spec_, event.decision) && is_certain(event))
                certain |= fires_[branch];
        }
    });
    return certain;
}

void ExpressionSource::write_tile(Index first, double* costs, Block& block) {
    all_ = static_cast<LaneMask>((1U << count_) - 1);
    const int stage = spec_->stages.empty() ? 0 : successors_.stage_number(offset_);
    const LaneMask certain = find_firings(stage);
    const bool is_stage = stage > 0;
    speed_ = is_stage ? stage_speed_ : 1;
    next_if_idle_ = spec_->stages.empty() ? -1 : successors_.stage(offset_).next_if_idle;
    writer_->begin_tile(first, count_);
    outcomes_.load_tile(successors_, offset_, count_);
    Lanes own_costs = costs_of(spec_->cost, all_, 0, [] { return std::string("the model"); });
    // What a rule takes joins the free events, so the solvers see no decision there.
    settled_.assign(1, {nullptr, &spec_->events, 0});
    std::ranges::fill(forked_, 0);
    errors_.fill(0);
    for (const Control& control : spec_->controls)
        if (has_rule(*spec_, control.decision)) settle_control(control, own_costs);
    for (const Activity& activity : settled_) write_moves(activity, own_costs, Pass::moves);
    if (next_if_idle_ >= 0 && certain != all_) write_idle_move();
    for (const Activity& activity : settled_) write_forks(activity, own_costs);
    std::copy_n(own_costs.begin(), count_, costs);
    for (const Control& control : spec_->controls)
        if (!has_rule(*spec_, control.decision)) write_control(control);
    if (shared_folding_ == nullptr)
        for (const Activity& activity : settled_) write_unfolded_cost(activity);
    if (folds_) folding_.error = std::max(folding_.error, std::ranges::max(errors_));
    const Pattern* fresh = writer_->end_tile(block);
    if (fresh != nullptr && spec_->clock == Clock::steps && !is_stage) check_probabilities(*fresh);
}

LaneMask ExpressionSource::can_fire(int branch, std::size_t branches) const {
    LaneMask mask = 0;
    for (const LaneMask fires : std::span(fires_).subspan(branch, branches)) mask |= fires;
    return mask;
}

LaneMask ExpressionSource::available(const Control& control, int pick) const {
    const Option& option = control.options[pick];
    const int first = successors_.first_branch(control, pick);
    if (option.when == no_node)
        return option.events.empty() ? all_ : can_fire(first, successors_.first_branch(control, pick + 1) - first);
    const Column when = successors_.column(option.when, zero);
    if (const LaneMask bad = lanes_where(when, offset_, all_, [](double value) { return std::isnan(value); }); bad != 0)
        std::ignore = successors_.is_available(control, pick, offset_ + std::countr_zero(bad));  // Throws.
    return lanes_where(when, offset_, all_, [](double value) { return value != 0; });
}

Lanes ExpressionSource::rates_of(const Activity& activity, const Event& event, LaneMask& mask) const {
    if (activity.weights != nullptr) mask &= activity.weights->mask;
    const Column rates = successors_.column(event.rate, zero);
    const LaneMask positive =
        lanes_where(rates, offset_, mask, [](double rate) { return rate > 0 && rate < infinity; });
    if (const LaneMask bad = lanes_where(rates, offset_, mask & ~positive, [](double rate) { return rate != 0; });
        bad != 0)
        std::ignore = successors_.rate(event, offset_ + std::countr_zero(bad));  // Throws.
    mask = positive;
    Lanes own = masked(rates, offset_, mask, 0);
    if (speed_ != 1)
        for (double& rate : own) rate *= speed_;
    return activity.weights == nullptr ? own : product(own, activity.weights->probabilities);
}

template <class Owner>
Lanes ExpressionSource::costs_of(NodeId cost, LaneMask mask, double elsewhere, Owner owner) {
    const Column costs = successors_.column(cost, zero);
    if (const LaneMask bad = lanes_where(costs, offset_, mask, is_not_finite); bad != 0)
        std::ignore = successors_.cost(cost, offset_ + std::countr_zero(bad), owner);  // Throws.
    if (folds_) {
        folding_.has_costs =
            folding_.has_costs || lanes_where(costs, offset_, mask, [](double x) { return x > 0; }) != 0;
        folding_.has_rewards =
            folding_.has_rewards || lanes_where(costs, offset_, mask, [](double x) { return x < 0; }) != 0;
    }
    return masked(costs, offset_, mask, elsewhere);
}

template <class Owner>
void ExpressionSource::fold(const Lanes& rates, const Lanes& impulses, LaneMask mask, Lanes& costs, Owner owner) {
    for (unsigned left = mask; left != 0; left &= left - 1) {
        const int lane = std::countr_zero(left);
        if (impulses[lane] == 0) continue;
        const double term = rates[lane] * impulses[lane];
        const double before = std::exchange(costs[lane], costs[lane] + term);
        if (!std::isfinite(costs[lane]))
            successors_.fail(offset_ + lane, owner() + " has a rate times cost that overflows", ".", no_node);
        // The exact errors of the product, and of the sum (Knuth's TwoSum).
        const double added = costs[lane] - before;
        errors_[lane] += (rates[lane] == 1 ? 0 : std::abs(product_error(rates[lane], impulses[lane]))) +
                         std::abs((before - (costs[lane] - added)) + (term - added));
    }
}

template <class Shares>
void ExpressionSource::weigh(std::span<Weights> weights, LaneMask mask, Shares shares_in) const {
    for (Weights& each : weights)
        if (each.mask != 0) each = {};
    for (unsigned left = mask; left != 0; left &= left - 1) {
        const int lane = std::countr_zero(left);
        for (const Share& share : shares_in(offset_ + lane)) {
            weights[share.alternative].mask |= static_cast<LaneMask>(1U << lane);
            weights[share.alternative].probabilities[lane] = share.probability;
            weights[share.alternative].extra_costs[lane] = share.extra_cost;
        }
    }
}

void ExpressionSource::settle_control(const Control& control, Lanes& costs) {
    std::vector<Weights>& weights = weights_[control.decision];
    weigh(weights, all_, [&](int lane) { return restriction_.options(successors_, control, lane); });
    for (int pick = 0; pick < std::ssize(weights); ++pick) {
        const Option& option = control.options[pick];
        if (weights[pick].mask == 0) continue;
        settled_.push_back({&option, &option.events, successors_.first_branch(control, pick), &weights[pick]});
        if (option.cost == no_node || shared_folding_ == nullptr) continue;
        const auto owner = [&] { return describe(option); };
        const LaneMask mask = weights[pick].mask;
        fold(weights[pick].probabilities, costs_of(option.cost, mask, 0, owner), mask, costs, owner);
    }
}

void ExpressionSource::write_unfolded_cost(const Activity& activity) {
    if (activity.option == nullptr || activity.option->cost == no_node) return;
    const Option& option = *activity.option;
    const Lanes own = costs_of(option.cost, activity.weights->mask, 0, [&] { return describe(option); });
    Lanes costs = product(own, activity.weights->probabilities);
    std::fill(costs.begin() + count_, costs.end(), infinity);
    writer_->begin_control(unfolded_decision());
    writer_->begin_option(0);
    writer_->set_option_cost(costs);
}

void ExpressionSource::write_control(const Control& control) {
    LaneMask covered = 0;
    for (int pick = 0; pick < std::ssize(control.options); ++pick) {
        const Option& option = control.options[pick];
        if (const LaneMask mask = available(control, pick); mask != 0) {
            if (covered == 0) writer_->begin_control(control.decision);
            covered |= mask;
            writer_->begin_option(pick);
            Lanes costs = costs_of(option.cost, mask, infinity, [&] { return describe(option); });
            const Activity activity{&option, &option.events, successors_.first_branch(control, pick)};
            write_moves(activity, costs, Pass::moves);
            if (next_if_idle_ >= 0)
                write_idle_move(busiest_[control.decision], option_rates_[control.decision][pick], mask);
            write_forks(activity, costs);
            writer_->set_option_cost(costs);
        }
    }
    if (covered == 0 || covered == all_) return;
    // Where nothing is available the control does nothing.
    writer_->begin_option(no_pick);
    writer_->set_option_cost(masked({&zero}, 0, all_ & ~covered, infinity));
}

void ExpressionSource::write_moves(const Activity& activity, Lanes& costs, Pass pass) {
    for_each_numbered(*activity.events, activity.branch, [&](const Event& event, int first) {
        LaneMask mask = can_fire(first, event.branches.size());
        if (!is_decided(event) || mask == 0) return;
        const bool unfolds = shared_folding_ == nullptr && std::ranges::any_of(event.branches, has_impulse);
        if (unfolds != (pass == Pass::forks)) return;
        const auto write = [&](int place, const Lanes& rates, LaneMask active) {
            if (active == 0) return;
            const Branch& branch = event.branches[place];
            if (branch.chance) return write_outcomes(event, branch, first + place, rates, active, costs, unfolds);
            const auto owner = [&] { return describe(event, branch); };
            if (unfolds) {
                const Lanes impulses = costs_of(branch.cost, active, 0, owner);
                writer_->begin_fork(unfolded_decision(), rates);
                writer_->add_choice(first + place, 0, impulses, targets(first + place), active);
                return;
            }
            writer_->add_move(first + place, rates, targets(first + place), active);
            if (has_impulse(branch)) fold(rates, costs_of(branch.cost, active, 0, owner), active, costs, owner);
        };
        const Lanes rates = rates_of(activity, event, mask);
        if (event.decision == no_decision) return write(0, rates, mask);
        std::vector<Weights>& weights = weights_[event.decision];
        weigh(weights, mask,
              [&](int lane) { return restriction_.choices(successors_, activity.option, event, first, lane); });
        for (int place = 0; place < std::ssize(event.branches); ++place) {
            const Lanes taken = product(rates, weights[place].probabilities);
            for (int lane = 0; lane < count_; ++lane) costs[lane] += taken[lane] * weights[place].extra_costs[lane];
            write(place, taken, weights[place].mask);
        }
    });
}

void ExpressionSource::write_outcomes(const Event& event, const Branch& branch, int number, const Lanes& rates,
                                      LaneMask active, Lanes& costs, bool unfolds) {
    const auto owner = [&] { return describe(event, branch); };
    const Lanes& means = outcomes_.load(event, branch, active);
    Lanes impulses = costs_of(branch.cost, active, 0, owner);
    for (unsigned left = active; left != 0; left &= left - 1) {
        const int lane = std::countr_zero(left);
        impulses[lane] += means[lane];
        folding_.has_costs |= means[lane] > 0;
        folding_.has_rewards |= means[lane] < 0;
    }
    if (!unfolds && has_impulse(branch)) fold(rates, impulses, active, costs, owner);
    if (!unfolds && outcomes_.write_on_line(number, rates, *writer_)) return;
    outcomes_.for_each_move([&](const Lanes& probabilities, const std::int32_t* ends, LaneMask lanes) {
        if (!unfolds) return writer_->add_move(number, product(rates, probabilities), ends, lanes);
        writer_->begin_fork(unfolded_decision(), product(rates, probabilities));
        writer_->add_choice(number, 0, impulses, ends, lanes);
    });
}

Lanes ExpressionSource::total_rate(const Activity& activity) {
    Lanes total{};
    for_each_numbered(*activity.events, activity.branch, [&](const Event& event, int first) {
        LaneMask mask = can_fire(first, event.branches.size());
        if (mask == 0) return;
        Lanes rates = rates_of(activity, event, mask);
        const bool may_be_thwarted = has_rule(*spec_, event.decision) && !spec_->limits.empty();
        for (unsigned left = may_be_thwarted ? mask : 0; left != 0; left &= left - 1) {
            const int lane = std::countr_zero(left);
            if (restriction_.choices(successors_, activity.option, event, first, offset_ + lane).empty())
                rates[lane] = 0;
        }
        std::ranges::transform(total, rates, total.begin(), std::plus{});
    });
    return total;
}

void ExpressionSource::write_idle_move() {
    Lanes used{};
    const auto add = [&](const Lanes& rates) { std::ranges::transform(used, rates, used.begin(), std::plus{}); };
    for (const Activity& activity : settled_) add(total_rate(activity));
    for (const Control& control : spec_->controls) {
        if (has_rule(*spec_, control.decision)) continue;
        Lanes& busiest = busiest_[control.decision] = {};
        std::vector<Lanes>& totals = option_rates_[control.decision];
        totals.clear();
        for (int pick = 0; pick < std::ssize(control.options); ++pick) {
            const Option& option = control.options[pick];
            const Lanes& own =
                totals.emplace_back(total_rate({&option, &option.events, successors_.first_branch(control, pick)}));
            for (int lane = 0; lane < count_; ++lane) busiest[lane] = std::max(busiest[lane], own[lane]);
        }
        add(busiest);
    }
    for (int lane = 0; lane < count_; ++lane)
        if (used[lane] == 0) successors_.check_skip(offset_ + lane);
    Lanes whole;
    whole.fill(speed_);
    write_idle_move(whole, used, all_);
}

void ExpressionSource::write_idle_move(const Lanes& whole, const Lanes& used, LaneMask mask) {
    if (whole == used) return;
    Lanes rates{};
    std::array<std::int32_t, tile_width> ends{};
    LaneMask active = 0;
    for (unsigned left = mask; left != 0; left &= left - 1) {
        const int lane = std::countr_zero(left);
        if (whole[lane] - used[lane] <= least_idle_probability * speed_) continue;
        rates[lane] = whole[lane] - used[lane];
        active |= static_cast<LaneMask>(1U << lane);
        if (is_in_one_run_ && std::popcount(active) > 1) continue;
        successors_.program().get_state(offset_ + lane, point_);
        point_.back() = next_if_idle_;
        space_->rank_along(point_, std::span(ends).subspan(lane, is_in_one_run_ ? count_ - lane : 1));
    }
    if (active != 0) writer_->add_move(-1, rates, ends.data(), active);
}

void ExpressionSource::write_forks(const Activity& activity, Lanes& costs) {
    if (shared_folding_ == nullptr) write_moves(activity, costs, Pass::forks);
    for_each_numbered(*activity.events, activity.branch, [&](const Event& event, int first) {
        if (!is_decided(event)) write_fork(activity, event, first);
    });
}

void ExpressionSource::write_fork(const Activity& activity, const Event& event, int branch) {
    LaneMask active = can_fire(branch, event.branches.size());
    const Lanes rates = rates_of(activity, event, active);
    if (active == 0) return;
    const bool settled = activity.weights != nullptr;
    if (settled) {
        if (const LaneMask twice = forked_[event.decision] & active; twice != 0)
            successors_.fail(
                offset_ + std::countr_zero(twice), "a rule mixes options that share the decision '" + event.name + "'",
                ", which then cannot be optimised. Give it a rule too, or a name in each option.", no_node);
        forked_[event.decision] |= active;
    }
    writer_->begin_fork(event.decision, rates);
    for (int place = 0; place < std::ssize(event.branches); ++place) {
        const LaneMask mask = fires_[branch + place] & active;
        if (mask == 0) continue;
        const Branch& choice = event.branches[place];
        Lanes impulses = costs_of(choice.cost, mask, infinity, [&] { return describe(event, choice); });
        // Where the rate is 0 the least impulse cost must be finite, or their product would be undefined.
        for (int lane = 0; lane < tile_width; ++lane) impulses[lane] = has_lane(active, lane) ? impulses[lane] : 0;
        // A policy has no pick for a control with a rule, by which to tell whose branches a place counts.
        writer_->add_choice(branch + place, settled ? choice.alternative : place, impulses, targets(branch + place),
                            mask);
    }
}

void ExpressionSource::check_probabilities(const Pattern& pattern) const {
    const Lanes totals = max_exit_rates(pattern, true);
    for (int lane = 0; lane < count_; ++lane) successors_.check_probability(totals[lane], offset_ + lane);
}

}  // namespace sojourn
