// Discounted cost, state by state.
#include <algorithm>

#include "graph/proper_policy.hpp"
#include "solve/statewise/optimal_gains.hpp"
#include "solve/statewise/statewise.hpp"
#include "solve/statewise/verdict.hpp"

namespace sojourn {

using namespace statewise;

Answer solve_discounted_statewise(const Mdp& mdp, const StatewiseOptions& options, Stats& stats, Context& context) {
    const TransitionGraph graph(mdp, context);
    const auto solve_within = [&](const ActionMask& allowed, DeterministicPolicy picks, double tolerance) {
        Problem problem(allowed, std::max(tolerance, 64 * epsilon));
        problem.discounting = options.discounting;
        return solve_problem(problem, acting_everywhere(allowed, std::move(picks)), context);
    };
    const ActionMask all(graph);
    Solved solved = solve_within(all, best_allowed_picks(all, options.guess, context), options.tolerance / 2);
    if (DeterministicPolicy first = first_picks(solved.ties, context);
        first != solved.strategy.picks && !context.out_of_time()) {
        const Solved own = solve_within(only(first, all, context), first, options.tolerance / 8);
        if (admit_policy(solved.estimates, own.estimates, mdp.start, options.tolerance))
            solved.strategy.picks = std::move(first);
    }
    stats.method = "policy-iteration";
    stats.iterations = solved.iterations;
    return conclude(mdp, solved.estimates, std::move(solved.strategy.picks), {}, options.tolerance, context);
}

}  // namespace sojourn
