#include "model/limit_check.hpp"

#include <cmath>

#include "sojourn/support/errors.hpp"

namespace sojourn {

Breach LimitCheck::operator()(std::span<const Coordinate> point) {
    for (std::size_t index = 0; index < point.size(); ++index)
        if (!is_within(spec_->variables[index], point[index])) return {.real = true};
    limits_.set_state(0, point);
    limits_.run(1);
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
            throw ModelError("a require or truncate condition is undefined in state " + show_state(*spec_, point) +
                             "." + explain_undefined(spec_->graph, limit.condition, point));
    return breach;
}

}  // namespace sojourn
