// Tries a problem in ever more precision, until it is proven or the next step would cost too much.
#include "exact/attempt.hpp"

namespace sojourn::exact {
namespace {

template <class Arithmetic>
Attempt attempt(const Problem& problem, const Arithmetic& arithmetic, Strategy start, Context& context) {
    return problem.components != nullptr ? attempt_gains(problem, arithmetic, std::move(start), context)
                                         : attempt_stopping(problem, arithmetic, std::move(start), context);
}

/// Keeps the better of two attempts, with the lower bounds of both.
void keep_better(Attempt& best, Attempt next) {
    const Index iterations = best.solved.iterations + next.solved.iterations;
    if (next.solved.gap <= best.solved.gap) std::swap(best, next);
    best.solved.iterations = iterations;
    for (std::size_t state = 0; state < best.solved.estimates.size(); ++state) {
        Estimate& estimate = best.solved.estimates[state];
        estimate.lower = std::max(estimate.lower, next.solved.estimates[state].lower);
        estimate.value = std::max(estimate.value, estimate.lower);
    }
}

}  // namespace

Solved solve_problem(const Problem& problem, Strategy start, Context& context) {
    TwofoldArithmetic twofold;
    twofold.unit = 2e-31 * (10 + problem.mdp().transitions.max_terms());
    Attempt best = attempt(problem, twofold, std::move(start), context);
    const auto unfinished = [&] { return best.solved.gap > 1 && !context.out_of_time(); };
    if (unfinished() && !best.direct) {
        twofold.accuracy = LinearSolver::Accuracy::componentwise;
        keep_better(best, attempt(problem, twofold, best.solved.strategy, context));
    }
    try {
        Budget budget;
        for (Index words = 6; unfinished() && words <= 1536; words *= 4)
            keep_better(best, attempt(problem, DyadicArithmetic{words, budget}, best.solved.strategy, context));
    } catch (const Budget::Spent&) {  // NOLINT(*-empty-catch): the best attempt stands, unconverged.
    }
    return std::move(best.solved);
}

}  // namespace sojourn::exact
