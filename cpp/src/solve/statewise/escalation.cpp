// Solves a problem in more and more precision, until it is proven or the next attempt would cost too much.
#include "solve/statewise/attempt.hpp"
#include "solve/statewise/quotient.hpp"
#include "solve/statewise/verdict.hpp"

namespace sojourn::statewise {
namespace {

template <class Arithmetic>
Attempt attempt(const Problem& problem, const Arithmetic& arithmetic, Strategy start, Context& context) {
    return problem.components != nullptr ? attempt_gains(problem, arithmetic, std::move(start), context)
                                         : attempt_shortest_path(problem, arithmetic, std::move(start), context);
}

void raise_lower_bounds(const Problem& problem, Attempt& best, const Solved& other) {
    best.solved.iterations += other.iterations;
    if (!problem.needs_proof) return;
    for (Id state = 0; state < problem.size(); ++state) {
        Estimate& estimate = best.solved.estimates[state];
        estimate.lower = std::max(estimate.lower, other.estimates[state].lower);
        estimate.value = std::max(estimate.value, estimate.lower);
    }
    if (problem.components == nullptr) best.solved.gap = widest_gap(problem, best.solved.estimates, best.zero_scales);
}

/// Keeps the better of two attempts, with the lower bounds of both.
void keep_better(const Problem& problem, Attempt& best, Attempt next) {
    if (next.solved.gap <= std::max(best.solved.gap, 1.0)) std::swap(best, next);
    raise_lower_bounds(problem, best, next.solved);
}

/// Merging states can close new cycles of zero cost, which the next round merges in turn.
void bound_by_quotients(const Problem& problem, const DoubleDoubleArithmetic& arithmetic, Attempt& best,
                        Context& context) {
    std::optional<Problem> merged = merge_equal_values(problem, best.solved);
    for (int round = 0; merged && round < 12; ++round) {
        const Solved solved = attempt(*merged, arithmetic, stopping_soon(*merged, context), context).solved;
        raise_lower_bounds(problem, best, solved);
        if (best.solved.gap <= 1 || context.out_of_time()) return;
        std::optional<Problem> wider = merge_equal_values(*merged, solved);
        if (!wider) return;
        merged.emplace(std::move(*wider));
    }
}

/// Whether the bounds of a gain straddle zero, in components small enough to try more digits. The sign of that gain
/// decides whether a total is finite.
bool sign_in_doubt(const Problem& problem, const Solved& solved, Index words) {
    return problem.components != nullptr && words <= 24 && problem.size() <= 10'000 &&
           std::ranges::count(problem.allowed.states, 1) <= 200 &&
           std::ranges::any_of(problem.components->first, [&](Id state) {
               const Estimate& gain = solved.estimates[state];
               return gain.lower <= 0 && gain.upper >= 0 && gain.lower < gain.upper;
           });
}

}  // namespace

Solved solve_problem(const Problem& problem, Strategy start, Context& context) {
    DoubleDoubleArithmetic arithmetic;
    arithmetic.unit = 2e-31 * (10 + problem.mdp().transitions.max_terms());
    Attempt best = attempt(problem, arithmetic, std::move(start), context);
    const auto unfinished = [&] { return best.solved.gap > 1 && !context.out_of_time(); };
    if (unfinished() && !best.direct) {
        arithmetic.accuracy = LinearSolver::Accuracy::componentwise;
        keep_better(problem, best, attempt(problem, arithmetic, best.solved.strategy, context));
    }
    if (unfinished() && problem.components == nullptr && problem.needs_proof && problem.discounting.rate == 0)
        bound_by_quotients(problem, arithmetic, best, context);
    try {
        Budget budget;
        for (Index words = 6; words <= 1536 && (unfinished() || sign_in_doubt(problem, best.solved, words));
             words *= 4) {
            const double gap = best.solved.gap;
            keep_better(problem, best,
                        attempt(problem, BigFloatArithmetic{words, budget}, best.solved.strategy, context));
            // No precision helps against the rounding of the discount rate itself.
            if (problem.discounting.rate > 0 && gap < infinity && best.solved.gap > gap / 2) break;
        }
    } catch (const Budget::Spent&) {  // NOLINT(*-empty-catch): the best attempt stands, unconverged.
    }
    return std::move(best.solved);
}

}  // namespace sojourn::statewise
