// Small types that every layer shares.
#pragma once
#include <cstdint>
#include <limits>

namespace sojourn {

/// The number of a state, or a count of states or transitions.
using Index = std::int64_t;
inline constexpr Index no_state = -1;

/// The value of a state variable.
using Coordinate = std::int64_t;

inline constexpr double infinity = std::numeric_limits<double>::infinity();
inline constexpr double epsilon = std::numeric_limits<double>::epsilon();

/// The most choices of an event with a signal, which sizes the kernels' scratch space.
inline constexpr int max_signal_choices = 256;

/// A closed interval.
struct Bounds {
    double lower = -infinity;
    double upper = infinity;
};

}  // namespace sojourn
