// Policy iteration in one precision.
#pragma once
#include "exact/arithmetic.hpp"
#include "exact/problem.hpp"

namespace sojourn::exact {

struct Attempt {
    Solved solved;
    bool direct = true;     ///< The last system was solved by elimination.
    bool evaluated = true;  ///< The last strategy's residuals came down to their noise.
};

/// The evaluations that one attempt may make, and how many of them may fail.
inline constexpr Index max_evaluations = 2000;
inline constexpr int max_failed_evaluations = 12;

template <class Arithmetic>
Attempt attempt_stopping(const Problem& problem, const Arithmetic& arithmetic, Strategy start, Context& context);

template <class Arithmetic>
Attempt attempt_gains(const Problem& problem, const Arithmetic& arithmetic, Strategy start, Context& context);

/// The cost against which an answer of zero is judged, for a state that leads to the costs in `paid`. Costs of one
/// sign cannot cancel, so they get next to none: it is worth more digits to find how small the answer is.
inline double zero_scale(Bounds paid, double largest_anywhere) {
    if (paid.lower == 0 && paid.upper == 0) return largest_anywhere;
    return std::max(-paid.lower, paid.upper) * (paid.lower < 0 && paid.upper > 0 ? 1 : 1e-250);
}

inline double largest_of(const std::vector<Bounds>& paid) {
    double largest = 0;
    for (const Bounds range : paid) largest = std::max({largest, -range.lower, range.upper});
    return largest;
}

}  // namespace sojourn::exact
