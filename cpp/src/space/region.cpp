#include "space/region.hpp"

#include <algorithm>
#include <cmath>

#include "sojourn/support/errors.hpp"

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
      box_(ranges.size()),
      state_(ranges.size()) {}

void Region::state_at(std::span<const Coordinate> keys, Coordinate last, std::span<Coordinate> state) const {
    for (std::size_t level = 0; level < keys.size(); ++level) state[layout_.order[level]] = keys[level];
    state[layout_.along()] = last;
    if (layout_.sheared >= 0) state[layout_.sheared] -= layout_.shear * last;
}

bool Region::enclose(std::span<const Coordinate> keys, Bounds next) {
    std::ranges::copy(ranges_, box_.begin());
    Bounds sheared_key;
    for (std::size_t level = 0; level <= keys.size(); ++level) {
        Bounds key = next;
        if (level < keys.size()) key = {static_cast<double>(keys[level]), static_cast<double>(keys[level])};
        if (layout_.order[level] == layout_.sheared)
            sheared_key = key;
        else
            intersect(box_[layout_.order[level]], key.lower, key.upper);
    }
    if (layout_.sheared >= 0) {
        Bounds& sheared = box_[layout_.sheared];
        Bounds& along = box_[layout_.along()];
        const double shear = layout_.shear;
        intersect(along, (sheared_key.lower - sheared.upper) / shear, (sheared_key.upper - sheared.lower) / shear);
        intersect(sheared, sheared_key.lower - shear * along.upper, sheared_key.upper - shear * along.lower);
    }
    return std::ranges::none_of(box_, is_empty);
}

Bounds Region::linear_range(int variable) const {
    Bounds range = box_[variable];
    for (const Inequality& limit : limits_.linear) {
        double room = limit.bound;
        double slope = 0;
        for (const auto [other, coefficient] : limit.terms) {
            if (other == variable)
                slope = coefficient;
            else
                room -= coefficient * (coefficient > 0 ? box_[other].lower : box_[other].upper);
        }
        restrict_to(range, slope, room);
    }
    return range;
}

Bounds Region::candidates(std::span<const Coordinate> keys) {
    if (!enclose(keys, {})) return {1, 0};
    const int variable = layout_.order[keys.size()];
    if (variable == layout_.along()) {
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

void Region::test_each(std::span<const Coordinate> keys, Stretch stretch, const Found& found) {
    const auto count = static_cast<int>(stretch.length());
    for (int lane = 0; lane < count; ++lane) {
        state_at(keys, stretch.first + lane, state_);
        points_.set_state(lane, state_);
    }
    points_.run(count);
    int open = 0;
    for (int lane = 0; lane < count; ++lane) {
        const auto value = [&](NodeId limit) { return points_[limit][lane]; };
        if (std::ranges::any_of(limits_.other, [&](NodeId limit) { return value(limit) == 0; })) {
            if (open < lane) found({stretch.first + open, stretch.first + lane - 1});
            open = lane + 1;
            continue;
        }
        for (const NodeId limit : limits_.other) {
            if (!std::isnan(value(limit))) continue;
            points_.get_state(lane, state_);
            throw ModelError("a require or truncate condition is undefined in state " + show_state(spec_, state_) +
                             "." + explain_undefined(spec_.graph, limit, state_));
        }
    }
    found({stretch.first + open, stretch.last});
}

void Region::explore(std::span<const Coordinate> keys, bool roughly, const Found& found) {
    const Bounds range = candidates(keys);
    if (is_empty(range)) return;
    const Stretch whole{static_cast<Coordinate>(range.lower), static_cast<Coordinate>(range.upper)};
    if (limits_.other.empty()) {
        found(whole);
        return;
    }
    const bool last = keys.size() + 1 == dimensions();
    const Coordinate share = std::max<Coordinate>(whole.length() / 16, 1);
    Coordinate finest = share;
    if (last) finest = roughly ? std::max<Coordinate>(share, tested_at_once) : tested_at_once;

    for (std::vector<Stretch> pending{whole}; !pending.empty();) {
        const Stretch stretch = pending.back();
        pending.pop_back();
        if (!enclose(keys, {static_cast<double>(stretch.first), static_cast<double>(stretch.last)})) continue;
        const Truth truth = intervals_.all_hold(box_);
        if (truth == Truth::never) continue;
        if (truth == Truth::sometimes && stretch.length() > finest) {
            const Coordinate middle = stretch.first + stretch.length() / 2;
            pending.insert(pending.end(), {{middle, stretch.last}, {stretch.first, middle - 1}});
        } else if (truth == Truth::always || !last) {
            found(stretch);
        } else if (stretch.length() <= tested_at_once) {
            test_each(keys, stretch, found);
        } else {
            // The first few stand for the whole stretch.
            Coordinate hits = 0;
            test_each(keys, {stretch.first, stretch.first + tested_at_once - 1},
                      [&](Stretch part) { hits += part.length(); });
            found({stretch.first, stretch.first + stretch.length() * hits / tested_at_once - 1});
        }
    }
}

}  // namespace sojourn
