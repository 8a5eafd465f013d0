#include "sojourn/solve/solve.hpp"

#include "sojourn/support/errors.hpp"
#include "solve/aggregation_rounds.hpp"
#include "solve/as_written.hpp"
#include "solve/discounting.hpp"
#include "solve/fallback.hpp"
#include "solve/horizon.hpp"
#include "solve/methods.hpp"
#include "solve/statewise/statewise.hpp"
#include "solve/stopping.hpp"
#include "solve/warm_start.hpp"
#include "support/deadline.hpp"
#include "support/floating_point.hpp"

namespace sojourn {
namespace {

/// With a discount factor of 0 only the present counts.
Answer solve_myopically(const Mdp& mdp, double tolerance, Stats& stats, Context& context) {
    if (mdp.spec->clock == Clock::steps)
        return solve_horizon(mdp, {.steps = 1, .terminal = {}}, tolerance, stats, context);
    stats.method = "backward-induction";
    Answer answer;
    answer.bounds = {0, 0};
    answer.converged = true;
    answer.values = Values(mdp.size());
    return answer;
}

Answer solve_long_run(const Mdp& mdp, Discounting discounting, const SolveOptions& options, Stats& stats,
                      Context& context) {
    if (discounting.rate == infinity) return solve_myopically(mdp, options.tolerance, stats, context);
    Values start =
        options.warm_start != nullptr ? carry_values(*options.warm_start, mdp, discounting.factor, context) : Values();
    Iterate iterate(mdp, discounting.rate, 1 / discounting.factor, options.tolerance, std::move(start), context);
    run_method(iterate, options.method);
    stats.method = iterate.method();
    stats.iterations = iterate.iterations();
    Answer answer = std::move(iterate).certify();
    const bool sweeps_only = options.method == Method::value_iteration || options.method == Method::gauss_seidel;
    if (answer.converged || answer.out_of_time || sweeps_only) return answer;
    return finish_statewise(mdp, std::move(answer), discounting, options.tolerance, stats, context);
}

/// On a large model the graph analyses and the proof take many seconds, and have nothing to show halfway.
Answer solve_total_in_time(const Mdp& mdp, const Values* until, const SolveOptions& options, Stats& stats,
                           Context& context) {
    Context strict = building_context(context, context.seconds_left());
    const auto solver = [&](const Mdp& model, const StatewiseOptions& asked, Stats& own, Context& work) {
        return solve_total(model, until, asked, own, work);
    };
    try {
        return solve_in_rounds(mdp, Proven::values, {options.tolerance, options.method}, stats, strict, solver);
    } catch (const NotConverged&) {
        if (!context.out_of_time()) throw;
    }
    stats.method = "policy-iteration";
    Answer answer;
    answer.out_of_time = true;
    answer.values = Values(mdp.size());
    const bool only_pays = mdp.transitions.bound(answer.values, 0, context).lower >= 0;
    answer.bounds = {only_pays ? 0 : -infinity, infinity};
    return answer;
}

Answer find_answer(const Mdp& mdp, const Objective& objective, const SolveOptions& options, Stats& stats,
                   Context& context) {
    if (const auto* horizon = std::get_if<Horizon>(&objective))
        return solve_horizon(mdp, *horizon, options.tolerance, stats, context);
    if (const auto* total = std::get_if<Total>(&objective)) {
        const Values until = total->until ? tabulate(mdp, *total->until, "the condition `until`", context) : Values();
        if (total->terminal) {
            if (!total->until) throw ModelError("a terminal cost is paid on reaching `until`, so Total needs both.");
            const Values terminal = tabulate(mdp, *total->terminal, "the terminal value", context, until.span());
            return solve_stopping(mdp, until, terminal, options, stats, context);
        }
        return solve_total_in_time(mdp, total->until ? &until : nullptr, options, stats, context);
    }
    return solve_long_run(mdp, discounting_of(objective, mdp.spec->clock), options, stats, context);
}

}  // namespace

Solution solve(std::shared_ptr<const Mdp> mdp, Objective objective, const SolveOptions& options, Context& context) {
    const DefaultFloatingPoint floating_point;
    if (!(options.tolerance > 0 && options.tolerance < infinity))
        throw ModelError("the tolerance is " + show(options.tolerance) + ", but it must be a positive number.");
    const double began = context.seconds();
    Stats stats{.method = {}, .threads = context.threads(), .isa = active_isa()};
    Answer answer = solve_as_written(*mdp, objective, options.tolerance, context, [&](const Mdp& stored) {
        stats.iterations = 0;
        return find_answer(stored, objective, options, stats, context);
    });
    stats.solve_seconds = context.seconds() - began;
    return {std::move(answer), std::move(mdp), std::move(objective), std::move(stats)};
}

}  // namespace sojourn
