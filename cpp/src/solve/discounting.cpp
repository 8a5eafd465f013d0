#include "solve/discounting.hpp"

#include <cmath>

#include "sojourn/support/errors.hpp"
#include "support/system/product_error.hpp"

namespace sojourn {

Discounting discounting_of(const Objective& objective, Clock clock) {
    const auto* discounted = std::get_if<Discounted>(&objective);
    if (discounted == nullptr) return {};
    if (discounted->rate.has_value() == discounted->factor.has_value())
        throw ModelError("Discounted takes either a rate or a factor.");
    if (const auto& rate = discounted->rate) {
        if (!(*rate > 0)) throw ModelError("the discount rate is " + show(*rate) + ", but it must be positive.");
        return clock == Clock::steps ? Discounting{std::expm1(*rate), std::exp(-*rate), 0, 4 * epsilon}
                                     : Discounting{*rate, 1};
    }
    const double factor = discounted->factor.value_or(0);
    if (!(factor >= 0 && factor < 1))
        throw ModelError("the discount factor is " + show(factor) + ", but it must be from 0 to below 1.");
    if (clock == Clock::continuous) return {-std::log(factor), 1, 0, 4 * epsilon};
    const double lost = 1 - factor;
    const double rate = lost / factor;
    const double remainder = (((lost - rate * factor) - product_error(rate, factor)) + ((1 - lost) - factor)) / factor;
    return {rate, factor, remainder, 8 * epsilon * epsilon};
}

}  // namespace sojourn
