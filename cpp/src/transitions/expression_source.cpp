#include "transitions/expression_source.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "sojourn/support/errors.hpp"

namespace sojourn {
namespace {

constexpr double zero = 0;

/// Where the average run is shorter than this, tiles gather from several runs.
constexpr double shortest_stencil = 4;

std::size_t count_branches(const std::vector<Event>& events) {
    std::size_t count = 0;
    for (const Event& event : events) count += event.branches.size();
    return count;
}

Lanes masked(Column values, int offset, LaneMask mask, double elsewhere) {
    Lanes lanes;
    lanes.fill(elsewhere);
    if (values.uniform && mask == 0xFFFF)
        lanes.fill(values[0]);
    else
        for (unsigned left = mask; left != 0; left &= left - 1)
            lanes[std::countr_zero(left)] = values[offset + std::countr_zero(left)];
    return lanes;
}

/// The lanes of `mask` whose value passes `test`.
template <class Test>
LaneMask lanes_where(Column values, int offset, LaneMask mask, Test test) {
    if (values.uniform) return test(values[0]) ? mask : 0;
    unsigned passed = 0;
    for (int lane = std::bit_width(mask); lane-- > 0;)
        passed = 2 * passed + static_cast<unsigned>(test(values.data[offset + lane]));
    return static_cast<LaneMask>(passed & mask);
}

bool is_not_finite(double value) { return !std::isfinite(value); }

}  // namespace

ExpressionSource::ExpressionSource(const ModelSpec& spec, const StateSpace& space)
    : spec_(&spec), space_(&space), expansion_(spec, space) {
    for_each_event(spec, [&](const Event& event) { fires_.resize(fires_.size() + event.branches.size()); });
}

void ExpressionSource::cut_into_tiles(Index begin, Index end) {
    cuts_.clear();
    Index run = space_->run_of(begin);
    const bool gathers =
        static_cast<double>(end - begin) < shortest_stencil * static_cast<double>(space_->run_of(end - 1) - run);
    for (Index first = begin; first < end;) {
        cuts_.push_back(first);
        if (gathers) {
            first += tile_width;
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
    for (auto cut = cuts_.begin(); *cut < end; ++cut) {
        if (*cut == loaded_end) {
            loaded_begin = *cut;
            loaded_end = *(std::upper_bound(cut, cuts_.end(), *cut + Expansion::capacity) - 1);
            expansion_.load(loaded_begin, loaded_end);
        }
        offset_ = static_cast<int>(*cut - loaded_begin);
        count_ = static_cast<int>(cut[1] - cut[0]);
        write_tile(*cut, costs + (*cut - begin), block);
    }
}

void ExpressionSource::write_tile(Index first, double* costs, Block& block) {
    all_ = static_cast<LaneMask>((1U << count_) - 1);
    for (int branch = 0; branch < std::ssize(fires_); ++branch) {
        unsigned mask = 0;
        const std::int32_t* ranks = targets(branch);
        for (int lane = count_; lane-- > 0;) mask = 2 * mask + static_cast<unsigned>(ranks[lane] >= 0);
        fires_[branch] = static_cast<LaneMask>(mask);
    }
    writer_->begin_tile(first, count_);
    Lanes own_costs = costs_of(spec_->cost, all_, 0, [] { return std::string("the model"); });
    write_events(spec_->events, 0, own_costs);
    std::copy_n(own_costs.begin(), count_, costs);
    auto branch = static_cast<int>(count_branches(spec_->events));
    for (const Control& control : spec_->controls) write_control(control, branch);
    const Pattern* fresh = writer_->end_tile(block);
    if (fresh != nullptr && spec_->clock == Clock::steps) check_probabilities(*fresh);
}

LaneMask ExpressionSource::can_fire(int branch, std::size_t branches) const {
    LaneMask mask = 0;
    for (const LaneMask fires : std::span(fires_).subspan(branch, branches)) mask |= fires;
    return mask;
}

LaneMask ExpressionSource::available(const Option& option, int branch, std::size_t branches) const {
    if (option.when == no_node) return option.events.empty() ? all_ : can_fire(branch, branches);
    const Column when = expansion_.column(option.when, zero);
    if (const LaneMask bad = lanes_where(when, offset_, all_, [](double value) { return std::isnan(value); }); bad != 0)
        expansion_.fail(offset_ + std::countr_zero(bad), "the condition of option '" + option.name + "' is undefined",
                        ".", option.when);
    return lanes_where(when, offset_, all_, [](double value) { return value != 0; });
}

Lanes ExpressionSource::rates_of(const Event& event, LaneMask& mask) const {
    const Column rates = expansion_.column(event.rate, zero);
    const LaneMask positive =
        lanes_where(rates, offset_, mask, [](double rate) { return rate > 0 && rate < infinity; });
    if (const LaneMask bad = lanes_where(rates, offset_, mask & ~positive, [](double rate) { return rate != 0; });
        bad != 0) {
        const int lane = offset_ + std::countr_zero(bad);
        expansion_.fail(lane, "event '" + event.name + "' has rate " + show(rates[lane]),
                        rates[lane] < 0 ? ", but a rate cannot be negative." : ", but a rate must be a finite number.",
                        event.rate);
    }
    mask = positive;
    return masked(rates, offset_, mask, 0);
}

template <class Owner>
Lanes ExpressionSource::costs_of(NodeId cost, LaneMask mask, double elsewhere, Owner owner) const {
    const Column costs = expansion_.column(cost, zero);
    if (const LaneMask bad = lanes_where(costs, offset_, mask, is_not_finite); bad != 0) {
        const int lane = offset_ + std::countr_zero(bad);
        expansion_.fail(lane, owner() + " has cost " + show(costs[lane]),
                        ", but a cost or reward must be a finite number.", cost);
    }
    return masked(costs, offset_, mask, elsewhere);
}

void ExpressionSource::write_control(const Control& control, int& branch) {
    LaneMask covered = 0;
    for (int pick = 0; pick < std::ssize(control.options); ++pick) {
        const Option& option = control.options[pick];
        const std::size_t branches = count_branches(option.events);
        if (const LaneMask mask = available(option, branch, branches); mask != 0) {
            if (covered == 0) writer_->begin_control(control.decision);
            covered |= mask;
            writer_->begin_option(pick);
            Lanes costs = costs_of(option.cost, mask, infinity, [&] { return "option '" + option.name + "'"; });
            write_events(option.events, branch, costs);
            writer_->set_option_cost(costs);
        }
        branch += static_cast<int>(branches);
    }
    if (covered == 0 || covered == all_) return;
    // Where nothing is available the control does nothing.
    writer_->begin_option(no_pick);
    writer_->set_option_cost(masked({&zero}, 0, all_ & ~covered, infinity));
}

void ExpressionSource::write_events(const std::vector<Event>& events, int branch, Lanes& costs) {
    int number = branch;
    for (const Event& event : events) {
        const int own = std::exchange(number, number + static_cast<int>(event.branches.size()));
        LaneMask mask = fires_[own];
        if (event.decision != no_decision || mask == 0) continue;
        const Lanes rates = rates_of(event, mask);
        if (mask == 0) continue;
        writer_->add_move(own, rates, targets(own), mask);
        const Branch& only = event.branches.front();
        if (only.cost == no_node) continue;
        const Lanes lumps = costs_of(only.cost, mask, 0, [&] { return describe(event, only); });
        for (int lane = 0; lane < count_; ++lane) {
            costs[lane] += rates[lane] * lumps[lane];
            if (has_lane(mask, lane) && !std::isfinite(costs[lane]))
                expansion_.fail(offset_ + lane, describe(event, only) + " has a rate times cost that overflows", ".",
                                no_node);
        }
    }
    for (const Event& event : events) {
        if (event.decision != no_decision) write_fork(event, branch);
        branch += static_cast<int>(event.branches.size());
    }
}

void ExpressionSource::write_fork(const Event& event, int branch) {
    LaneMask active = can_fire(branch, event.branches.size());
    const Lanes rates = rates_of(event, active);
    if (active == 0) return;
    writer_->begin_fork(event.decision, rates);
    for (int pick = 0; pick < std::ssize(event.branches); ++pick) {
        const LaneMask mask = fires_[branch + pick] & active;
        if (mask == 0) continue;
        const Branch& choice = event.branches[pick];
        Lanes lumps = costs_of(choice.cost, mask, infinity, [&] { return describe(event, choice); });
        // Where the rate is 0 the least lump must be finite, or their product would be undefined.
        for (int lane = 0; lane < tile_width; ++lane) lumps[lane] = has_lane(active, lane) ? lumps[lane] : 0;
        writer_->add_choice(branch + pick, pick, lumps, targets(branch + pick), mask);
    }
}

void ExpressionSource::check_probabilities(const Pattern& pattern) const {
    const Lanes totals = max_exit_rates(pattern, true);
    for (int lane = 0; lane < count_; ++lane) {
        if (totals[lane] <= 1 + 1e-9) continue;
        std::string names;
        expansion_.for_each_branch([&](const Option*, const Event& event, const Branch&, int number) {
            const std::string name = "'" + event.name + "'";
            if (has_lane(fires_[number], lane) && names.find(name) == std::string::npos)
                names += (names.empty() ? "" : ", ") + name;
        });
        expansion_.fail(offset_ + lane,
                        "the probabilities of the events (" + names + ") can add up to " + show(totals[lane]),
                        ", but on the step clock they cannot sum to more than 1.", no_node);
    }
}

}  // namespace sojourn
