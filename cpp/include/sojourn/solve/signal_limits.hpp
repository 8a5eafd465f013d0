// A policy's limits on a signal.
#pragma once
#include <span>
#include <vector>

#include "sojourn/solve/solve.hpp"

namespace sojourn {

/// A range of the signal in which one choice is taken. It begins where the last one of its state ended, or at 0.
struct SignalStretch {
    std::int32_t row;     ///< The place of its state among those asked for.
    std::int32_t event;   ///< The number of its event's first branch (see for_each_event).
    std::int32_t choice;  ///< A place among that event's branches; for a rule the likeliest, or -1 if it picks nothing.
    double end;           ///< In bins. A rule may split one.
};

/// The stretches of a decision in each of `states` in turn; none where it does not arise, or has no signal.
std::vector<SignalStretch> signal_stretches(const Solution& solution, int decision,
                                            std::span<const std::int32_t> states, Context& context);

}  // namespace sojourn
