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

bool is_final(Status status) { return status == Status::converged || status == Status::out_of_time; }

/// Value iteration is slow but cannot diverge, so it takes over if Gauss-Seidel fails.
Status sweep_to_the_end(Iterate& iterate) {
    const Status status = iterate.has_stages() ? accelerated_staged_iteration(iterate) : gauss_seidel(iterate);
    return is_final(status) ? status : value_iteration(iterate);
}

/// About the least that Gauss-Seidel needs: to cross the model a few times, or to outlast the discount.
double fewest_sweeps(const Iterate& iterate) {
    const double crossings = 7 * diameter(iterate.mdp());
    if (iterate.discount() == 0) return crossings;
    return std::min(crossings, 4 * iterate.mdp().transitions.max_exit_rate() / iterate.discount());
}

Status choose_and_run(Iterate& iterate) {
    const Mdp& mdp = iterate.mdp();
    const double budget = policy_iteration_cost(mdp);
    if (mdp.size() > small_model && iterate.has_stages()) {
        if (const Status status = accelerated_staged_iteration(iterate, budget); is_final(status)) return status;
    } else if (mdp.size() > small_model) {
        const bool has_dear_searches = mdp.transitions.search_work() > dear_search_work * mdp.size();
        if (fewest_sweeps(iterate) > multigrid_sweeps(mdp) && !has_dear_searches && suits_multigrid(mdp))
            if (const Status status = run_multigrid(iterate); is_final(status)) return status;
        if (mdp.spec->arrays && !has_rule(*mdp.spec, 0))
            if (const Status status = modified_policy_iteration(iterate); is_final(status)) return status;
        if (fewest_sweeps(iterate) < budget)
            if (const Status status = gauss_seidel(iterate, budget); is_final(status)) return status;
    }
    try {
        if (iterate.has_stages()) iterate.measure();
        if (iterate.discount() == 0 && may_have_several_gains(mdp, iterate.values(), iterate.context()))
            return Status::stalled;
        return policy_iteration(iterate);
    } catch (const TooLarge&) {
        return sweep_to_the_end(iterate);
    }
}

}  // namespace

Status run_method(Iterate& iterate, Method method) {
    switch (method) {
        case Method::value_iteration: iterate.accept_zero(); return value_iteration(iterate);
        case Method::gauss_seidel: iterate.accept_zero(); return sweep_to_the_end(iterate);
        case Method::policy_iteration: return policy_iteration(iterate);
        default: return choose_and_run(iterate);
    }
}

}  // namespace sojourn
