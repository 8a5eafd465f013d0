#include "space/ranges.hpp"

#include <algorithm>
#include <cmath>

#include "sojourn/support/errors.hpp"
#include "space/intervals.hpp"
#include "support/floating_point.hpp"

namespace sojourn {
namespace {

/// Moves one end of a variable's range inward, past all values at which the limits never hold. Says whether it moved.
bool shave(IntervalProgram& limits, std::vector<Bounds>& box, std::size_t variable, bool upper) {
    Bounds& range = box[variable];
    const Bounds before = range;
    const auto empty_from = [&](double value) {
        range = upper ? Bounds{value, before.upper} : Bounds{before.lower, value};
        const bool empty = limits.all_hold(box) == Truth::never;
        range = before;
        return empty;
    };
    double kept = upper ? before.lower : before.upper;
    double dropped = upper ? before.upper : before.lower;
    kept = std::min(kept, static_cast<double>(max_coordinate));
    dropped = std::min(dropped, 0x1p52);
    if (kept == dropped || !empty_from(dropped)) return false;
    while (std::abs(dropped - kept) > 1) {
        const double middle = std::floor((kept + dropped) / 2);
        (empty_from(middle) ? dropped : kept) = middle;
    }
    (upper ? range.upper : range.lower) = kept;
    return true;
}

}  // namespace

std::vector<Bounds> variable_ranges(const ModelSpec& spec, Context& context) {
    const DefaultFloatingPoint floating_point;
    std::vector<Bounds> box;
    box.reserve(spec.variables.size());
    for (const Variable& variable : spec.variables)
        box.push_back(
            {static_cast<double>(variable.min), variable.max ? static_cast<double>(*variable.max) : infinity});
    IntervalProgram limits(spec.graph, limit_conditions(spec));

    // A limit on one variable may bound the next, as in x <= y <= 10: each round follows one more link of such a chain.
    bool moved = !spec.limits.empty();
    for (std::size_t round = 0; moved && round <= box.size(); ++round) {
        moved = false;
        for (std::size_t variable = 0; variable < box.size(); ++variable) {
            context.poll();
            if (limits.all_hold(box) == Truth::never)
                throw ModelError(
                    "the model has no states: no values of its variables meet every require and truncate.");
            for (const bool upper : {true, false}) moved = shave(limits, box, variable, upper) || moved;
        }
    }
    return box;
}

}  // namespace sojourn
