#include "solve/methods.hpp"

#include <algorithm>

#include "sojourn/model/rule.hpp"
#include "sojourn/support/errors.hpp"
#include "solve/fallback.hpp"
#include "solve/iterative/convergence_monitor.hpp"
#include "solve/iterative/gauss_seidel.hpp"
#include "solve/iterative/modified_policy_iteration.hpp"
#include "solve/iterative/policy_iteration.hpp"
#include "solve/iterative/staged_iteration.hpp"
#include "solve/iterative/value_iteration.hpp"
#include "solve/multigrid/multigrid.hpp"

namespace sojourn {
namespace {

/// Up to this size policy iteration takes next to no time, and its answer is exact.
constexpr Index small_model = 400;
/// Where Gauss-Seidel may finish within this many sweeps, the multigrid does not pay.
double multigrid_sweeps(const Mdp& mdp) { return mdp.size() < 50'000 ? 160 : 100; }
/// With more search work than this for one state, the multigrid's sweeps cost more than solving for policies.
constexpr Index dear_search_work = 400;

bool is_final(Outcome outcome) { return outcome == Outcome::converged || outcome == Outcome::out_of_time; }

/// Value iteration is slow but cannot diverge, so it takes over if Gauss-Seidel fails.
Outcome sweep_to_the_end(Search& search) {
    const Outcome outcome = search.has_stages() ? accelerated_staged_iteration(search) : gauss_seidel(search);
    return is_final(outcome) ? outcome : value_iteration(search);
}

/// About the least that Gauss-Seidel needs: to cross the model a few times, or to outlast the discount.
double fewest_sweeps(const Search& search) {
    const double crossings = 7 * diameter(search.mdp());
    if (search.discount() == 0) return crossings;
    return std::min(crossings, 4 * search.mdp().transitions.max_exit_rate() / search.discount());
}

Outcome choose_and_run(Search& search) {
    const Mdp& mdp = search.mdp();
    const double budget = policy_iteration_cost(mdp);
    if (mdp.size() > small_model && search.has_stages()) {
        if (const Outcome outcome = accelerated_staged_iteration(search, budget); is_final(outcome)) return outcome;
    } else if (mdp.size() > small_model) {
        const bool has_dear_searches = mdp.transitions.search_work() > dear_search_work * mdp.size();
        if (fewest_sweeps(search) > multigrid_sweeps(mdp) && !has_dear_searches && suits_multigrid(mdp))
            if (const Outcome outcome = run_multigrid(search); is_final(outcome)) return outcome;
        if (mdp.spec->arrays && !has_rule(*mdp.spec, 0))
            if (const Outcome outcome = modified_policy_iteration(search); is_final(outcome)) return outcome;
        if (fewest_sweeps(search) < budget)
            if (const Outcome outcome = gauss_seidel(search, budget); is_final(outcome)) return outcome;
    }
    try {
        if (search.has_stages()) search.measure();
        if (search.discount() == 0 && may_have_several_gains(mdp, search.values(), search.context()))
            return Outcome::stalled;
        return policy_iteration(search);
    } catch (const TooLarge&) {
        return sweep_to_the_end(search);
    }
}

}  // namespace

Outcome run_method(Search& search, Method method) {
    switch (method) {
        case Method::value_iteration: search.accept_zero(); return value_iteration(search);
        case Method::gauss_seidel: search.accept_zero(); return sweep_to_the_end(search);
        case Method::policy_iteration: return policy_iteration(search);
        default: return choose_and_run(search);
    }
}

}  // namespace sojourn
