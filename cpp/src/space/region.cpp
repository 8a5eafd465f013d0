#include "space/region.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "model/arithmetic.hpp"
#include "model/limit_check.hpp"

namespace sojourn {
namespace {

constexpr int tested_at_once = 64;

bool is_empty(Bounds range) { return range.lower > range.upper; }

void intersect(Bounds& range, double lower, double upper) {
    range = {std::max(range.lower, std::ceil(lower)), std::min(range.upper, std::floor(upper))};
}

/// Narrows `range` to the values x with coefficient * x <= room.
void restrict_to(Bounds& range, double coefficient, double room) {
    if (coefficient > 0)
        intersect(range, -infinity, room / coefficient);
    else if (coefficient < 0)
        intersect(range, room / coefficient, infinity);
    else if (room < 0)
        range = {1, 0};
}

}  // namespace

Region::Region(const ModelSpec& spec, std::span<const Bounds> ranges, const SortedLimits& limits, const Layout& layout)
    : spec_(spec),
      ranges_(ranges),
      limits_(limits),
      layout_(layout),
      intervals_(spec.graph, limits.other),
      points_(spec.graph, limits.other, ranges.size(), tested_at_once),
      uses_(ranges.size()),
      breakpoints_(ranges.size()),
      box_(ranges.size(), {0, 0}),
      state_(ranges.size()) {
    for (const Inequality& limit : limits.linear) {
        for (const auto [variable, coefficient] : limit.terms) uses_[variable].push_back({excess_.size(), coefficient});
        excess_.push_back({-limit.bound, -limit.bound});
        conflicts_ += static_cast<int>(limit.bound < 0);
    }
    for (int variable = 0; variable < std::ssize(ranges); ++variable) set_range(variable, ranges[variable]);

    for (const NodeId id : intervals_.nodes()) {
        if (!is_comparison(spec.graph[id].op)) continue;
        const Node* variable = &spec.graph[spec.graph[id].a];
        const Node* constant = &spec.graph[spec.graph[id].b];
        if (variable->op != Op::variable) std::swap(variable, constant);
        if (variable->op != Op::variable || constant->op != Op::constant || !(std::abs(constant->value) < 0x1p52))
            continue;
        breakpoints_[static_cast<std::size_t>(variable->value)].push_back(static_cast<Coordinate>(constant->value));
    }
    for (std::vector<Coordinate>& values : breakpoints_) {
        values.push_back(0);  // For abs, sqrt and products.
        std::ranges::sort(values);
    }
}

void Region::set_range(int variable, Bounds range) {
    const Bounds before = std::exchange(box_[variable], range);
    conflicts_ += static_cast<int>(is_empty(range)) - static_cast<int>(is_empty(before));
    for (const auto [limit, coefficient] : uses_[variable]) {
        Bounds& excess = excess_[limit];
        conflicts_ -= static_cast<int>(excess.lower > 0);
        (coefficient > 0 ? excess.lower : excess.upper) += coefficient * (range.lower - before.lower);
        (coefficient > 0 ? excess.upper : excess.lower) += coefficient * (range.upper - before.upper);
        conflicts_ += static_cast<int>(excess.lower > 0);
    }
}

void Region::state_at(std::span<const Coordinate> keys, Coordinate last, std::span<Coordinate> state) const {
    for (std::size_t level = 0; level < keys.size(); ++level) state[layout_.order[level]] = keys[level];
    state[layout_.along()] = last;
    if (layout_.sheared >= 0) state[layout_.sheared] -= layout_.shear * last;
}

bool Region::enclose(std::span<const Coordinate> keys, Bounds next) {
    const auto key_at = [&](std::size_t level) -> Bounds {
        if (level < keys.size()) return {static_cast<double>(keys[level]), static_cast<double>(keys[level])};
        return level == keys.size() ? next : Bounds{};
    };
    // An empty range is stored as one next to the variable's own, which keeps the sums in `excess_` small and exact.
    const auto narrow = [&](int variable, Bounds key) {
        Bounds range = ranges_[variable];
        intersect(range, key.lower, key.upper);
        set_range(variable, is_empty(range) ? Bounds{ranges_[variable].lower + 1, ranges_[variable].lower} : range);
    };
    const auto first_changed = static_cast<std::size_t>(std::ranges::mismatch(keys, keys_).in1 - keys.begin());
    for (std::size_t level = first_changed; level <= std::max(keys.size(), keys_.size()); ++level) {
        if (layout_.order[level] == layout_.sheared)
            sheared_key_ = key_at(level);
        else
            narrow(layout_.order[level], key_at(level));
    }
    keys_.assign(keys.begin(), keys.end());
    if (layout_.sheared >= 0) {
        const double shear = layout_.shear;
        const Bounds sheared = ranges_[layout_.sheared];
        Bounds key = key_at(dimensions() - 1);
        intersect(key, (sheared_key_.lower - sheared.upper) / shear, (sheared_key_.upper - sheared.lower) / shear);
        narrow(layout_.along(), key);
        const Bounds along = box_[layout_.along()];
        narrow(layout_.sheared, {sheared_key_.lower - shear * along.upper, sheared_key_.upper - shear * along.lower});
    }
    return conflicts_ == 0;
}

Bounds Region::linear_range(int variable) const {
    const Bounds whole = box_[variable];
    Bounds range = whole;
    for (const auto [limit, coefficient] : uses_[variable])
        restrict_to(range, coefficient,
                    coefficient * (coefficient > 0 ? whole.lower : whole.upper) - excess_[limit].lower);
    return range;
}

std::optional<double> Region::slack(std::span<const Coordinate> keys) {
    if (!enclose(keys, {}) || intervals_.all_hold(box_) == Truth::never) return {};
    double sum = intervals_.slack();
    // Slightly unequal weights keep apart the prefixes whose scores happen to have the same sum.
    double weight = 1;
    for (const Bounds& excess : excess_) sum += (weight += 1e-6) * slack_score(excess);
    return sum;
}

Bounds Region::candidates(std::span<const Coordinate> keys) {
    if (!enclose(keys, {})) return {1, 0};
    const int variable = layout_.order[keys.size()];
    if (variable == layout_.along() && layout_.sheared >= 0) {
        Bounds range = box_[variable];
        state_at(keys, 0, state_);
        for (const Inequality& limit : limits_.linear) {
            double room = limit.bound;
            double slope = 0;
            for (const auto [other, coefficient] : limit.terms) {
                room -= coefficient * static_cast<double>(state_[other]);
                slope += coefficient * static_cast<double>(layout_.slope(other));
            }
            restrict_to(range, slope, room);
        }
        return range;
    }
    const Bounds range = linear_range(variable);
    if (variable != layout_.sheared || is_empty(range)) return range;
    const Bounds along = linear_range(layout_.along());
    return {range.lower + layout_.shear * along.lower, range.upper + layout_.shear * along.upper};
}

void Region::test_each(std::span<const Coordinate> keys, KeyRange part, const Found& found) {
    const auto count = static_cast<int>(part.length());
    for (int lane = 0; lane < count; ++lane) {
        state_at(keys, part.first + lane, state_);
        points_.set_state(lane, state_);
    }
    points_.run(count);
    int open = 0;
    for (int lane = 0; lane < count; ++lane) {
        const auto value = [&](NodeId limit) { return points_[limit][lane]; };
        if (std::ranges::any_of(limits_.other, [&](NodeId limit) { return value(limit) == 0; })) {
            if (open < lane) found({part.first + open, part.first + lane - 1});
            open = lane + 1;
            continue;
        }
        for (const NodeId limit : limits_.other) {
            if (!std::isnan(value(limit))) continue;
            points_.get_state(lane, state_);
            refuse_undefined_limit(spec_, limit, state_);
        }
    }
    found({part.first + open, part.last});
}

void Region::explore(std::span<const Coordinate> keys, bool roughly, const Found& found) {
    const Bounds range = candidates(keys);
    if (is_empty(range)) return;
    const KeyRange whole{static_cast<Coordinate>(range.lower), static_cast<Coordinate>(range.upper)};
    if (limits_.other.empty()) {
        found(whole);
        return;
    }
    const bool last = keys.size() + 1 == dimensions();
    const Coordinate share = std::max<Coordinate>(whole.length() / 16, 1);
    Coordinate finest = share;
    if (last) finest = roughly ? std::max<Coordinate>(share, tested_at_once) : tested_at_once;

    for (std::vector<KeyRange> pending{whole}; !pending.empty();) {
        const KeyRange part = pending.back();
        pending.pop_back();
        if (!enclose(keys, {static_cast<double>(part.first), static_cast<double>(part.last)})) continue;
        const Truth truth = intervals_.all_hold(box_);
        if (truth == Truth::never) continue;
        if (truth == Truth::sometimes && part.length() > finest) {
            const Coordinate middle = part.first + part.length() / 2;
            pending.insert(pending.end(), {{middle, part.last}, {part.first, middle - 1}});
        } else if (truth == Truth::always || !last) {
            found(part);
        } else if (part.length() <= tested_at_once) {
            test_each(keys, part, found);
        } else {
            // Extrapolate from the first few keys.
            Coordinate hits = 0;
            test_each(keys, {part.first, part.first + tested_at_once - 1},
                      [&](KeyRange states) { hits += states.length(); });
            found({part.first, part.first + part.length() * hits / tested_at_once - 1});
        }
    }
}

}  // namespace sojourn
