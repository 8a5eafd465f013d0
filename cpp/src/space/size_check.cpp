#include "sojourn/space/size_check.hpp"

#include <algorithm>

#include "sojourn/space/ranges.hpp"
#include "sojourn/space/state_space.hpp"
#include "sojourn/support/errors.hpp"
#include "sojourn/support/memory.hpp"

namespace sojourn {

bool has_state_count(const ModelSpec& spec, Index count, Context& context) {
    validate(spec);
    const std::vector<Bounds> ranges = variable_ranges(spec);
    if (std::ranges::any_of(ranges, [](Bounds range) { return range.upper > max_coordinate; })) return false;
    // At this price for a state, the enumeration runs out of memory, without taking it, at a few times `count`.
    const double bytes_per_state = std::min(available_memory(), 1e15) / (8 * static_cast<double>(count) + 1e6);
    try {
        return StateSpace(spec, ranges, choose_layout(spec, ranges), bytes_per_state, context).size() == count;
    } catch (const TooLarge&) {
        return false;
    }
}

}  // namespace sojourn
