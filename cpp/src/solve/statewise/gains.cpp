// Policy iteration for the gains of end components, all at once.
//
// For any vector, a component's best gain is at least its least residual there, and the gain of a closed class is at
// most its largest residual in that class.
#include <utility>

#include "graph/proper_policy.hpp"
#include "solve/statewise/attempt.hpp"
#include "solve/statewise/improvement.hpp"
#include "solve/statewise/verdict.hpp"
#include "solve/tolerance.hpp"

namespace sojourn::statewise {
namespace {

template <class Arithmetic>
class Gains {
  public:
    using Real = typename Arithmetic::Real;

    Gains(const Problem& problem, const Arithmetic& arithmetic, Context& context)
        : problem_(problem),
          components_(*problem.components),
          evaluation_(problem, arithmetic, context),
          improvement_(problem, arithmetic, evaluation_, context),
          context_(context),
          gains_(components_.count()) {}

    Attempt run(Strategy strategy) {
        prove_lower();  // The values are still 0, which gives the least cost, exactly.
        double gap = infinity;
        for (double last_gap = infinity;; last_gap = std::min(gap, 1e300)) {
            const bool settled = optimise(strategy);
            gap = prove(strategy);
            const bool may_improve = gap > 1 && settled && (gap < last_gap / 2 || last_gap == infinity);
            if (!may_improve || !evaluation_.tighten(std::min(8 * gap, 1e6)) || context_.out_of_time()) break;
        }
        ActionMask ties = improvement_.ties(strategy);
        Solved solved{std::vector<Estimate>(problem_.size()),
                      std::move(strategy),
                      std::move(ties),
                      std::vector<double>(problem_.size()),
                      {},
                      gap,
                      iterations_};
        for (Id state = 0; state < problem_.size(); ++state) {
            if (components_.of[state] == none) continue;
            solved.estimates[state] = gains_[components_.of[state]];
            solved.relative[state] = to_double(evaluation_.values[state]);
        }
        for (const Id state : components_.first) solved.references.push_back(evaluation_.reference_of[state]);
        return {std::move(solved), evaluation_.direct(), {}};
    }

  private:
    [[nodiscard]] const Classes& classes() const { return evaluation_.policy.classes; }

    bool optimise(Strategy& strategy) {
        History history;
        history.is_new(strategy);
        for (int failures = 0;;) {
            const bool settled = evaluate(strategy);
            context_.report({"policy-iteration", 0, {}, ++iterations_});
            failures += settled ? 0 : 1;
            if (evaluation_.overflowed() || failures > max_failed_evaluations || iterations_ > max_evaluations ||
                context_.out_of_time())
                return settled;
            Strategy next = improvement_.clearly_better(strategy, settled, iterations_);
            if (next == strategy || !history.is_new(next)) return settled;
            strategy = std::move(next);
        }
    }

    /// Leaves `strategy` with one closed class in each component, and evaluates it.
    bool evaluate(Strategy& strategy) {
        evaluation_.policy = evaluation_.chain_of(strategy);
        std::vector<Id> references = choose_references();
        if (std::ssize(references) > components_.count()) {
            factor(strategy, references, false);
            evaluation_.settle(Shift::none);
            references = best_of(references);
            redirect_to(references, strategy);
            evaluation_.policy = evaluation_.chain_of(strategy);
        }
        factor(strategy, references, true);
        return evaluation_.settle(Shift::none);
    }

    [[nodiscard]] std::vector<Id> choose_references() const {
        std::vector<Id> references;
        for (Id number = 0; number < classes().count(); ++number) {
            const auto members = classes().members(number);
            if (!classes().closed(number) || components_.of[members.front()] == none) continue;
            const Id last = evaluation_.reference_of.empty() ? none : evaluation_.reference_of[members.front()];
            const Id start = last != none && classes().of(last) == number ? last : members.front();
            references.push_back(often_visited(evaluation_.policy.chain, start, std::ssize(members), context_));
        }
        return references;
    }

    /// Prepares to evaluate the closed classes of `references`, or their `whole` components.
    void factor(const Strategy& strategy, std::vector<Id>& references, bool whole) {
        const auto part = [&](Id state) { return whole ? components_.of[state] : classes().of(state); };
        for (int round = 0; round == 0 || (round < 5 && move_rare_references(references)); ++round) {
            std::vector<Id> reference_of_part(problem_.size(), none);
            for (const Id reference : references) reference_of_part[part(reference)] = reference;
            std::vector<Id> reference_of(problem_.size(), none);
            for (Id state = 0; state < problem_.size(); ++state)
                if (part(state) != none) reference_of[state] = reference_of_part[part(state)];
            evaluation_.factor(strategy, std::move(reference_of));
        }
    }

    // A relative value is a difference of sums up to the next visit to the reference state, so rare visits cost digits.
    bool move_rare_references(std::vector<Id>& references) {
        bool moved = false;
        if constexpr (std::is_same_v<Real, DoubleDouble>) {
            std::vector<double> time;
            for (Id& reference : references) {
                const auto members = classes().members(classes().of(reference));
                if (evaluation_.cycle(reference) < 100.0 * static_cast<double>(members.size())) continue;
                if (time.empty()) time = evaluation_.time_per_reference();
                Id best = reference;
                time[reference] = 1;
                for (const Id state : members)
                    if (time[state] > time[best]) best = state;
                if (std::isinf(time[best]))
                    best = often_visited(evaluation_.policy.chain, best, std::ssize(members), context_);
                moved |= std::exchange(reference, best) != best;
            }
        }
        return moved;
    }

    /// By component, the reference state with the least gain.
    [[nodiscard]] std::vector<Id> best_of(const std::vector<Id>& references) const {
        std::vector<Id> best(components_.count(), none);
        for (const Id reference : references) {
            Id& rival = best[components_.of[reference]];
            if (rival == none || evaluation_.gains[reference] < evaluation_.gains[rival]) rival = reference;
        }
        return best;
    }

    /// Redirects the states that may end in a closed class without one of `references`.
    void redirect_to(const std::vector<Id>& references, Strategy& strategy) const {
        std::vector<double> is_other_class(problem_.size());
        for (Id state = 0; state < problem_.size(); ++state)
            if (components_.of[state] != none && classes().recurrent(state))
                is_other_class[state] = classes().of(references[components_.of[state]]) == classes().of(state) ? 0 : 1;
        const std::vector<Bounds> ahead = classes().range_ahead(evaluation_.policy.chain, is_other_class);
        Flags kept(problem_.size());
        for (Id state = 0; state < problem_.size(); ++state) kept[state] = ahead[state].upper == 0;
        head_for_goal(distances_to(kept, problem_.allowed), problem_.allowed, Route::quickest, strategy.picks,
                      context_);
    }

    void prove_lower() {
        std::vector<double> lowest(components_.count(), infinity);
        improvement_.for_least_residuals(evaluation_.values, [&](Id state, const Real& residual) {
            lowest[components_.of[state]] = std::min(lowest[components_.of[state]], below(residual));
        });
        for (Id number = 0; number < components_.count(); ++number)
            gains_[number].lower = std::max(gains_[number].lower, lowest[number]);
    }

    /// Bounds the gains, and returns their gap.
    double prove(const Strategy& strategy) {
        prove_lower();
        for (Estimate& gain : gains_) gain.upper = -infinity;
        improvement_.for_states(evaluation_.values, [&](Id state, const BellmanResidual<Arithmetic>& bellman) {
            double& upper = gains_[components_.of[state]].upper;
            if (classes().recurrent(state))
                upper = std::max(upper, above(bellman.residual_above(strategy.picks[state])));
        });
        const double elsewhere = least_paid(evaluation_.policy.paid);
        const double most = largest_zero_scale(problem_.mdp());
        double gap = 0;
        for (Id number = 0; number < components_.count(); ++number) {
            const Id reference = evaluation_.reference_of[components_.first[number]];
            Estimate& gain = gains_[number];
            gain.value = std::max(gain.lower, std::min(to_double(evaluation_.gains[reference]), gain.upper));
            const double scale = std::min(zero_scale(evaluation_.policy.paid[reference], elsewhere), most);
            gap = std::max(gap, gap_of(gain, 0, problem_.tolerance, scale));
        }
        return gap;
    }

    const Problem& problem_;
    const EndComponents& components_;
    Evaluation<Arithmetic> evaluation_;
    Improvement<Arithmetic> improvement_;
    Context& context_;
    std::vector<Estimate> gains_;  // By component.
    Index iterations_ = 0;
};

}  // namespace

template <class Arithmetic>
Attempt attempt_gains(const Problem& problem, const Arithmetic& arithmetic, Strategy start, Context& context) {
    return Gains(problem, arithmetic, context).run(std::move(start));
}

template Attempt attempt_gains(const Problem&, const DoubleDoubleArithmetic&, Strategy, Context&);
template Attempt attempt_gains(const Problem&, const BigFloatArithmetic&, Strategy, Context&);

}  // namespace sojourn::statewise
