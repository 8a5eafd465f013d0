#include "solve/aggregation_rounds.hpp"

#include <cmath>
#include <utility>

#include "sojourn/support/errors.hpp"
#include "solve/bin_aggregation.hpp"
#include "solve/tolerance.hpp"

namespace sojourn {
namespace {

constexpr int max_rounds = 200;
constexpr int max_proofs = 4;

double gain_of(const Answer& answer, Index state) {
    return answer.gains.empty() ? answer.headline : answer.gains[state];
}

/// Whether two vectors agree within `tolerance`, relative to each entry or to `least`, whichever is larger.
template <class One, class Other>
bool agree(Index size, One one, Other other, double tolerance, double least) {
    for (Index state = 0; state < size; ++state) {
        const double own = one(state);
        if (own == other(state)) continue;
        if (!std::isfinite(own) || !(std::abs(own - other(state)) <= tolerance * std::max(std::abs(own), least)))
            return false;
    }
    return true;
}

/// Policy iteration on the limits: each round's ranges hold both the last policy and the best one for its values.
class LimitIteration {
  public:
    LimitIteration(const Mdp& mdp, const StatewiseOptions& options, Stats& stats, Context& context,
                   const StatewiseSolver& solver)
        : mdp_(mdp), options_(options), stats_(stats), context_(context), solver_(solver) {
        options_.tolerance /= 8;
        stats_.iterations = 0;
        best_.values = options.guess != nullptr ? options.guess->copy() : Values(mdp.size());
    }

    Answer run(double tolerance, bool averages) && {
        BinAggregation bin_ranges(mdp_, best_, options_.tolerance, context_);
        double lower = -infinity;
        for (int round = 1, proofs = 0; proofs < max_proofs; ++round) {
            const bool moved = improve(bin_ranges);
            BinAggregation next(mdp_, best_, options_.tolerance, context_);
            const bool settled = (round > 1 && !moved) || next == bin_ranges;
            bin_ranges = std::move(next);
            const bool last = round >= max_rounds || context_.out_of_time();
            if (!settled && !last) continue;
            const bool is_proven = prove(bin_ranges, tolerance, averages, lower);
            if (is_proven || last || !best_.converged || ++proofs == max_proofs) {
                best_.converged = is_proven;
                break;
            }
            options_.tolerance = std::min(options_.tolerance, std::max(options_.tolerance / 100, 1e-12));
        }
        best_.bounds.lower = std::min(lower, best_.bounds.lower);
        best_.out_of_time = !best_.converged && context_.out_of_time();
        return std::move(best_);
    }

  private:
    Answer solve(const BinAggregation& bin_ranges, BinAggregation::Costs costs) {
        const bool is_finite =
            std::ranges::all_of(best_.values.span(), [](double each) { return std::isfinite(each); });
        options_.guess = is_finite ? &best_.values : nullptr;
        Stats own = stats_;
        Answer answer = solver_(bin_ranges.model(costs), options_, own, context_);
        stats_.method = own.method;
        stats_.iterations += own.iterations;
        return answer;
    }

    /// Returns whether the answer moved by more than its error.
    bool improve(const BinAggregation& bin_ranges) {
        Answer next = solve(bin_ranges, BinAggregation::Costs::mean);
        next.picks = bin_ranges.as_splits(next.picks, context_);
        const double size = std::abs(next.headline);
        const bool stayed = agree(
            mdp_.size(), [&](Index state) { return next.values[state]; },
            [&](Index state) { return best_.values[state]; }, 2 * options_.tolerance, size);
        best_ = std::move(next);
        return !stayed;
    }

    /// Raises `lower`, and returns whether the model with optimistic costs is better by less than the tolerance in
    /// every state.
    bool prove(const BinAggregation& bin_ranges, double tolerance, bool averages, double& lower) {
        Answer relaxed;
        try {
            relaxed = solve(bin_ranges, BinAggregation::Costs::optimistic);
        } catch (const ModelError&) {  // Its costs can make a loop that gains for ever, which proves nothing.
            return false;
        }
        lower = std::max(lower, relaxed.bounds.lower);
        if (!best_.converged || !relaxed.converged) return false;
        const auto entries = [averages](const Answer& answer) {
            return
                [&answer, averages](Index state) { return averages ? gain_of(answer, state) : answer.values[state]; };
        };
        const double least = best_.headline != 0
                                 ? std::abs(best_.headline)
                                 : zero_tolerance * largest_cost_paid(mdp_, best_.picks, context_) / tolerance;
        return agree(mdp_.size(), entries(best_), entries(relaxed), tolerance / 2, least);
    }

    const Mdp& mdp_;
    StatewiseOptions options_;
    Stats& stats_;
    Context& context_;
    const StatewiseSolver& solver_;
    Answer best_;
};

}  // namespace

Answer solve_in_rounds(const Mdp& mdp, Proven proven, const StatewiseOptions& options, Stats& stats, Context& context,
                       const StatewiseSolver& solver) {
    if (open_signals(*mdp.spec).empty()) return solver(mdp, options, stats, context);
    return LimitIteration(mdp, options, stats, context, solver).run(options.tolerance, proven == Proven::gains);
}

}  // namespace sojourn
