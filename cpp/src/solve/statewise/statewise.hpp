// The statewise solver, for what one pair of bounds over all states cannot settle: several gains, total cost, and
// values of very different sizes. It analyses the transition graph, and proves bounds state by state.
#pragma once
#include "solve/discounting.hpp"

namespace sojourn {

struct StatewiseOptions {
    double tolerance = 1e-6;
    Method method = Method::automatic;
    const Values* guess = nullptr;  ///< Finite values whose greedy policy is a good start.
    Discounting discounting = {};
};

/// Each of these fills `stats.method` and `stats.iterations`. If time runs out the bounds may be infinite, but the
/// answer still has values and a policy.
Answer solve_average_statewise(const Mdp& mdp, const StatewiseOptions& options, Stats& stats, Context& context);

/// Solves `rate * v = residual(v)`, for a positive, finite discount rate.
Answer solve_discounted_statewise(const Mdp& mdp, const StatewiseOptions& options, Stats& stats, Context& context);

/// `until`, if given, is not 0 in the states that must be reached.
Answer solve_total(const Mdp& mdp, const Values* until, const StatewiseOptions& options, Stats& stats,
                   Context& context);

}  // namespace sojourn
