#include <cmath>

#include "check.hpp"
#include "time/tick_weights.hpp"

namespace sojourn {
namespace {

/// P(N = n) at time 1, for a birth process whose rates all differ.
double birth_probability(double first_rate, double factor, int n) {
    const auto rate = [&](int count) { return first_rate * std::pow(factor, count); };
    double sum = 0;
    for (int i = 0; i <= n; ++i) {
        double term = std::exp(-rate(i));
        for (int j = 0; j <= n; ++j) term *= (j < n ? rate(j) : 1) / (j != i ? rate(j) - rate(i) : 1);
        sum += term;
    }
    return sum;
}

TEST(a_slowing_clock_counts_as_a_birth_process) {
    TickWeights weights;
    weights.set_slowing(8, 0.7, 6);
    for (int n = 0; n <= 6; ++n) CHECK_NEAR(weights.at(n), birth_probability(8, 0.7, n), 1e-10);
    CHECK(weights.speed(30) == weights.speed(6));
}

TEST(the_times_between_ticks_add_up_to_the_span) {
    TickWeights weights;
    for (const int slowings : {0, 1, 5, 16}) {
        weights.set_slowing(8, 0.7, slowings);
        CHECK_NEAR(weights.excess(0), 8, 16 * epsilon);
    }
}

}  // namespace
}  // namespace sojourn
