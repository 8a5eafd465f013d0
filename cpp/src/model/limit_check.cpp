#include "model/limit_check.hpp"

#include <cmath>

#include "sojourn/support/errors.hpp"

namespace sojourn {

void refuse_undefined_limit(const ModelSpec& spec, NodeId condition, std::span<const Coordinate> point) {
    throw ModelError("a require or truncate condition is undefined in state " + show_state(spec, point) + "." +
                     explain_undefined(spec.graph, condition, point));
}

bool LimitCheck::load(std::span<const Coordinate> point) {
    if (!std::ranges::equal(spec_->variables, point, is_within)) return false;
    limits_.set_state(0, point);
    limits_.run(1);
    return true;
}

bool LimitCheck::admits(std::span<const Coordinate> point) {
    const auto holds = [&](const Limit& limit) { return std::abs(limits_[limit.condition][0]) > 0; };
    return load(point) && std::ranges::all_of(spec_->limits, holds);
}

Breach LimitCheck::operator()(std::span<const Coordinate> point) {
    if (!load(point)) return {.real = true};
    Breach breach;
    int truncation = 0;
    for (const Limit& limit : spec_->limits) {
        if (limits_[limit.condition][0] == 0) {
            if (!limit.artificial) return {.real = true};
            breach.truncations |= std::uint64_t{1} << std::min(truncation, 63);
        }
        if (limit.artificial) ++truncation;
    }
    for (const Limit& limit : spec_->limits)
        if (!breach.any() && std::isnan(limits_[limit.condition][0]))
            refuse_undefined_limit(*spec_, limit.condition, point);
    return breach;
}

}  // namespace sojourn
