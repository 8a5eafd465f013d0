#include "analysis/occupation.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "operator/chain.hpp"
#include "sojourn/analysis/policy.hpp"
#include "sojourn/analysis/stationary.hpp"
#include "solve/discounting.hpp"

namespace sojourn {
namespace {

/// A step's policy serves for this share of the steps that are left.
constexpr Index steps_per_policy = 4;

Values until_the_end(const Mdp& mdp, const DeterministicPolicy& picks, const Total& total, Context& context) {
    const Values goal = total.until ? tabulate(mdp, *total.until, "`until`", context) : Values();
    const Values times = transient_times(mdp, picks, context, goal.span());
    const double duration = std::reduce(times.data(), times.data() + mdp.timed_size());
    Values weights = total.until ? Values(mdp.size()) : long_run_distribution(mdp, picks, context, {}, Tails::rough);
    for (Index state = 0; state < mdp.size(); ++state)
        weights[state] = times[state] + (duration > 0 ? duration : 1) * weights[state];
    return weights;
}

/// Adds to `weights` the mass in each state that the step passes through. Those from `timed` on are stages.
void step_forward(const Chain& chain, Index timed, double factor, std::vector<double>& now, std::vector<double>& spare,
                  Values& weights) {
    spare = now;
    for (Id state = 0; state < timed; ++state) {
        weights[state] += now[state];
        // Dropping what is nearly subnormal keeps the arithmetic fast.
        if (now[state] < 1e-280) continue;
        chain.for_moves(state, [&](Id next, double probability) {
            spare[next] += probability * now[state];
            spare[state] -= probability * now[state];
        });
    }
    for (Id state = chain.size() - 1; state >= timed; --state) {
        const double mass = std::exchange(spare[state], 0);
        weights[state] += mass;
        if (mass > 1e-280)
            chain.for_moves(state, [&](Id next, double probability) { spare[next] += probability * mass; });
    }
    std::ranges::transform(spare, now.begin(), [&](double mass) { return mass < 1e-280 ? 0 : factor * mass; });
}

Values over_the_horizon(const Solution& solution, Horizon left, Context& context) {
    const Mdp& mdp = *solution.mdp;
    Values weights(mdp.size());
    std::vector<double> now(mdp.size());
    std::vector<double> spare;
    now[mdp.start] = 1;
    const Values until = left.until ? tabulate(mdp, *left.until, "the goal", context) : Values();
    Chain chain = policy_chain(mdp, all_picks(solution, context), {}, nullptr, context);
    while (left.steps > 0 && !context.out_of_time()) {
        for (Index span = 1 + (left.steps - 1) / steps_per_policy; span > 0; --span, --left.steps) {
            for (Index state = 0; state < until.size(); ++state) now[state] = until[state] != 0 ? 0 : now[state];
            step_forward(chain, mdp.timed_size(), left.factor, now, spare, weights);
            context.poll();
        }
        if (left.steps == 0 || mdp.spec->decisions.empty()) continue;
        chain = policy_chain(mdp, all_picks(solve(solution.mdp, left, {}, context), context), {}, nullptr, context);
    }
    return weights;
}

}  // namespace

Values occupation(const Solution& solution, Context& context) {
    const Mdp& mdp = *solution.mdp;
    if (const auto* horizon = std::get_if<Horizon>(&solution.objective))
        return over_the_horizon(solution, *horizon, context);
    const DeterministicPolicy picks = all_picks(solution, context);
    if (const auto* total = std::get_if<Total>(&solution.objective)) return until_the_end(mdp, picks, *total, context);
    const Discounting discounting = discounting_of(solution.objective, mdp.spec->clock);
    if (discounting.rate == 0) return long_run_distribution(mdp, picks, context, {}, Tails::rough);
    if (discounting.rate == infinity)
        return over_the_horizon(solution, {.steps = mdp.spec->clock == Clock::steps ? 1 : 0, .terminal = {}}, context);
    Values weights = discounted_occupation(mdp, picks, discounting.rate, context);
    for (Index state = 0; state < mdp.size(); ++state) weights[state] /= discounting.factor;
    return weights;
}

}  // namespace sojourn
