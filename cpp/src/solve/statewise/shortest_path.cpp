// Policy iteration for shortest-path problems.
//
// A vector u bounds a strategy's values from above if its residual under that strategy is at most 0, and a vector l
// bounds the best values from below if its least residual is at least 0. Both are found by solving again with the costs
// moved by a small margin, and count only once they have been checked.
#include "solve/statewise/attempt.hpp"
#include "solve/statewise/improvement.hpp"
#include "solve/statewise/verdict.hpp"

namespace sojourn::statewise {
namespace {

template <class Arithmetic>
class ShortestPath {
  public:
    using Real = typename Arithmetic::Real;

    ShortestPath(const Problem& problem, const Arithmetic& arithmetic, Context& context)
        : problem_(problem),
          evaluation_(problem, arithmetic, context),
          improvement_(problem, arithmetic, evaluation_, context),
          context_(context) {}

    Attempt run(Strategy strategy) {
        std::vector<Estimate> estimates(problem_.size(), {0, known_floor(), infinity});
        for (double last_gap = infinity;;) {
            const bool settled = optimise(strategy);
            Attempt attempt{{{}, strategy, improvement_.ties(strategy), {}, {}}, evaluation_.direct(), zero_scales()};
            for (Id state = 0; state < problem_.size(); ++state) estimates[state].value = to_double(value(state));
            double gap = settled ? 0 : infinity;
            if (problem_.needs_proof) {
                prove(strategy, estimates);
                gap = widest_gap(problem_, estimates, attempt.zero_scales);
            }
            const bool may_improve = gap > 1 && settled && (gap < last_gap / 2 || last_gap == infinity);
            if (may_improve && evaluation_.tighten(std::min(8 * gap, 1e6)) && !context_.out_of_time()) {
                last_gap = std::min(gap, 1e300);
                continue;
            }
            for (Id state = 0; state < problem_.size(); ++state)
                if (!problem_.allowed.states[state]) estimates[state] = problem_.stop[state];
            attempt.solved.estimates = std::move(estimates);
            attempt.solved.gap = gap;
            attempt.solved.iterations = iterations_;
            return attempt;
        }
    }

  private:
    [[nodiscard]] const Real& value(Id state) const { return evaluation_.values[problem_.representative[state]]; }

    /// If no action pays less than nothing, no value lies below the best place to stop.
    [[nodiscard]] double known_floor() const {
        bool negative = false;
        improvement_.for_least_residuals(evaluation_.values, [&](Id, const Real& cost) { negative |= cost < Real{}; });
        double floor = problem_.discounting.rate > 0 ? 0 : infinity;
        for (const Estimate& stop : problem_.stop) floor = std::min(floor, stop.lower);
        return negative ? -infinity : floor;
    }

    bool evaluate(const Strategy& strategy) {
        evaluation_.factor(strategy);
        return evaluation_.settle(Shift::none);
    }

    /// Improves `strategy` for as long as it can, and returns whether its evaluation settled.
    bool optimise(Strategy& strategy) {
        History history;
        history.is_new(strategy);
        evaluation_.policy = evaluation_.chain_of(strategy);
        for (int failures = 0;;) {
            const bool settled = evaluate(strategy);
            context_.report({"policy-iteration", 0, {}, ++iterations_});
            failures += settled ? 0 : 1;
            if (evaluation_.overflowed() || failures > max_failed_evaluations || iterations_ > max_evaluations ||
                context_.out_of_time() ||
                !adopt(strategy, improvement_.clearly_better(strategy, settled, iterations_), history))
                return settled;
        }
    }

    /// Moves on to `next`, less the switches that would keep it from stopping. Returns false if nothing new is left.
    bool adopt(Strategy& strategy, Strategy next, History& history) {
        for (int round = 0; round < 20 && next != strategy; ++round) {
            PolicyChain<Real> policy = evaluation_.chain_of(next);
            bool stops = true;
            for (Id state = 0; state < problem_.size() && problem_.discounting.rate == 0; ++state) {
                const Id exit_state = next.exit_state[state];
                if (exit_state == none || !policy.classes.recurrent(state)) continue;
                stops = false;
                next.exit_state[state] = strategy.exit_state[state];
                for (const Id changed : {exit_state, strategy.exit_state[state]})
                    if (changed != none) std::ranges::copy(strategy.picks[changed], next.picks[changed].begin());
            }
            if (!stops) continue;
            if (!history.is_new(next)) return false;
            evaluation_.policy = std::move(policy);
            strategy = std::move(next);
            return true;
        }
        return false;
    }

    [[nodiscard]] std::vector<double> zero_scales() const {
        const std::vector<Bounds>& paid = evaluation_.policy.paid;
        const double elsewhere = least_paid(paid);
        std::vector<double> scales(problem_.size());
        std::ranges::transform(problem_.representative, scales.begin(),
                               [&](Id representative) { return zero_scale(paid[representative], elsewhere); });
        return scales;
    }

    void prove(const Strategy& strategy, std::vector<Estimate>& estimates) {
        const bool upper = prove_upper(strategy);
        for (Id state = 0; state < problem_.size(); ++state)
            estimates[state].upper = upper ? above(value(state)) : infinity;
        if (prove_lower(strategy))
            for (Id state = 0; state < problem_.size(); ++state)
                estimates[state].lower = std::max(estimates[state].lower, below(value(state)));

        for (Estimate& estimate : estimates)
            estimate.value = std::max(estimate.lower, std::min(estimate.value, estimate.upper));
    }

    bool prove_upper(const Strategy& strategy) {
        for (const double boost : {1.0, 30.0, 1e4}) {
            evaluation_.settle(Shift::up, boost);
            if (evaluation_.overflowed()) return false;
            bool holds = true;
            improvement_.for_states(evaluation_.values, [&](Id state, const BellmanResidual<Arithmetic>& bellman) {
                if (strategy.exit_state[problem_.representative[state]] == state)
                    holds &= !(-bellman.residual_above(strategy.picks[state]) < Real{});
            });
            if (holds || context_.out_of_time()) return holds;
        }
        return false;
    }

    // With the costs moved down another strategy may be best, so this is policy iteration once more.
    bool prove_lower(Strategy strategy) {
        History history;
        double boost = 1;
        for (int round = 0; round < 100 && boost < 1e5; ++round) {
            const bool settled = evaluation_.settle(Shift::down, boost);
            if (evaluation_.overflowed()) return false;
            bool holds = true;
            improvement_.for_least_residuals(evaluation_.values, [&](Id state, const Real& residual) {
                const double stop = problem_.stop[problem_.representative[state]].lower;
                holds &= !(residual < Real{}) && !(stop < infinity && Real(stop) < value(state));
            });
            if (holds || context_.out_of_time()) return holds;
            if (settled && adopt(strategy, improvement_.barely_better(strategy), history))
                evaluate(strategy);
            else
                boost *= 30;
        }
        return false;
    }

    const Problem& problem_;
    Evaluation<Arithmetic> evaluation_;
    Improvement<Arithmetic> improvement_;
    Context& context_;
    Index iterations_ = 0;
};

}  // namespace

template <class Arithmetic>
Attempt attempt_shortest_path(const Problem& problem, const Arithmetic& arithmetic, Strategy start, Context& context) {
    return ShortestPath(problem, arithmetic, context).run(std::move(start));
}

template Attempt attempt_shortest_path(const Problem&, const DoubleDoubleArithmetic&, Strategy, Context&);
template Attempt attempt_shortest_path(const Problem&, const BigFloatArithmetic&, Strategy, Context&);

}  // namespace sojourn::statewise
