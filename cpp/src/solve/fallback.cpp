#include "solve/fallback.hpp"

#include <cmath>

#include "graph/classes.hpp"
#include "graph/end_components.hpp"
#include "operator/folding.hpp"
#include "operator/stage_sweeps.hpp"
#include "sojourn/support/errors.hpp"
#include "solve/aggregation_rounds.hpp"
#include "solve/greedy.hpp"
#include "solve/statewise/statewise.hpp"
#include "solve/tolerance.hpp"

namespace sojourn {
namespace {

/// For a model in which every state has a duration.
Answer solve_timed(const Mdp& mdp, const Values& rough, Discounting discounting, double tolerance, Stats& stats,
                   Context& context) {
    StatewiseOptions options{tolerance, Method::automatic, &rough, discounting};
    if (discounting.rate == 0)
        return solve_in_rounds(mdp, Proven::gains, options, stats, context, solve_average_statewise);
    // On the step clock the first step is not discounted, so the values are those of the rate form over `factor`.
    const double factor = discounting.factor;
    Values guess = rough.copy();
    for (double& value : guess.span()) value *= factor;
    options.guess = &guess;
    Answer answer = solve_in_rounds(mdp, Proven::values, options, stats, context, solve_discounted_statewise);
    if (factor == 1) return answer;
    for (double& value : answer.values.span()) value /= factor;
    answer.headline = answer.values[mdp.start];
    const auto outward = [&](double bound, double direction) {
        return (bound + direction * 4 * epsilon * std::abs(bound)) / factor;
    };
    answer.bounds = {outward(answer.bounds.lower, -1), outward(answer.bounds.upper, 1)};
    return answer;
}

/// If the stages take a share of the time, the headline moves by at most that share of this.
double scale_of_error(const Answer& answer, bool is_discounted) {
    // Gains of one sign cannot cancel.
    const auto has_other_sign = [&](double gain) { return gain * answer.headline < 0; };
    double largest = std::abs(answer.headline);
    if (is_discounted || std::ranges::any_of(answer.gains.span(), has_other_sign))
        for (const double amount : (is_discounted ? answer.values : answer.gains).span())
            largest = std::max(largest, std::abs(amount));
    return largest;
}

/// The statewise solver knows no state without duration, so here the stages take a tiny share of the time. That moves
/// no gain or value by more than the same share of the largest.
Answer solve_with_brief_stages(const Mdp& mdp, const Values& rough, Discounting discounting, double tolerance,
                               Stats& stats, Context& context) {
    constexpr double least_share = 0x1p-150;
    const double stage_rate =
        (StageSweeps(mdp, context).timed_exit_rate() + discounting.rate) * static_cast<double>(mdp.spec->stages.size());
    for (double share = std::min(0x1p-44, 0x1p-16 * tolerance);; share *= 0x1p-40) {
        const double speed = stage_rate > 0 ? std::exp2(std::ceil(std::log2(stage_rate / share))) : 1;
        Answer answer =
            solve_timed(with_stage_speed(mdp, speed, context), rough, discounting, 0.9 * tolerance, stats, context);
        const double error = 2 * share * scale_of_error(answer, discounting.rate > 0);
        const bool is_negligible =
            error <= std::max(0.04 * tolerance * least_size(answer.bounds), width_of(answer.bounds) / 50);
        if (answer.converged && !is_negligible && share > least_share) continue;
        answer.converged = answer.converged && (is_negligible || holds_zero(answer.bounds));
        answer.bounds = {answer.bounds.lower - error, answer.bounds.upper + error};
        answer.tie_slack /= 1 + stage_rate;
        return answer;
    }
}

}  // namespace

bool may_have_several_gains(const Mdp& mdp, const Values& values, Context& context) {
    const DeterministicPolicy picks = greedy_picks(mdp.transitions, values.data(), 1, 0, context);
    const Classes classes(policy_chain(mdp, picks, {}, nullptr, context), context);
    int closed = 0;
    for (Id number = 0; number < classes.count(); ++number) closed += classes.closed(number) ? 1 : 0;
    if (closed == 1) return false;
    const TransitionGraph graph(mdp, context);
    return end_components(ActionMask(graph), context).count() > 1;
}

Answer finish_statewise(const Mdp& mdp, Answer rough, Discounting discounting, double tolerance, Stats& stats,
                        Context& context) {
    Stats own_stats = stats;
    Answer second;
    try {
        const auto solver = mdp.spec->stages.empty() ? solve_timed : solve_with_brief_stages;
        second = solver(mdp, rough.values, discounting, tolerance, own_stats, context);
    } catch (const TooLarge&) {
        return rough;
    }
    const Bounds both{std::max(rough.bounds.lower, second.bounds.lower),
                      std::min(rough.bounds.upper, second.bounds.upper)};
    const bool improved = second.converged || width_of(second.bounds) < width_of(rough.bounds);
    if (improved) stats = std::move(own_stats);
    Answer answer = std::move(improved ? second : rough);
    if (answer.converged) return answer;
    answer.bounds = both;
    answer.headline = std::max(both.lower, std::min(answer.headline, both.upper));
    answer.out_of_time = context.out_of_time();
    return answer;
}

}  // namespace sojourn
