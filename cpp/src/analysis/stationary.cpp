#include "sojourn/analysis/stationary.hpp"

#include <cmath>
#include <numeric>

#include "analysis/time_spent.hpp"
#include "graph/classes.hpp"
#include "linear/grid.hpp"
#include "sojourn/support/errors.hpp"
#include "solve/multigrid/distribution.hpp"
#include "solve/multigrid/multigrid.hpp"
#include "solve/statewise/big_float_solver.hpp"
#include "support/floating_point.hpp"

namespace sojourn {
namespace {

using statewise::BigFloat;

double share(double part, double total) { return part / total; }
double share(const BigFloat& part, const BigFloat& total) { return to_double(part * total.reciprocal(2)); }
double add(double a, double b) { return a + b; }
BigFloat add(const BigFloat& a, const BigFloat& b) { return (a + b).cut(3); }

/// A policy's chain, as far as the start state leads.
class ReachableChain {
  public:
    ReachableChain(const Mdp& mdp, const DeterministicPolicy& picks, std::span<const double> ends, Tails tails,
                   Context& context)
        : mdp_(mdp), timed_(mdp.timed_size()), tails_(tails), context_(context) {
        Flags stopped(ends.size());
        std::ranges::transform(ends, stopped.begin(), [](double holds) { return holds != 0; });
        chain_ = policy_chain(mdp, picks, stopped, nullptr, context);
        classes_ = Classes(chain_, context, static_cast<Id>(mdp.start));
    }

    /// Within a closed class, the shares are proportional to the times between two visits to a reference state.
    [[nodiscard]] Values long_run() const {
        Flags inside = flag([&](Id state) { return classes_.recurrent(state); });
        const auto first = static_cast<Id>(std::ranges::find(inside, 1) - inside.begin());
        if (const Index size = std::ssize(classes_.members(classes_.of(first))); size == std::ranges::count(inside, 1))
            if (Values shares = on_lattice(inside, often_visited(chain_, first, size, context_), 0); !shares.empty())
                return shares;
        const std::vector<double> ending = absorption_probabilities();
        std::vector<double> inflow(chain_.size());
        for (Id number = 0; number < classes_.count(); ++number) {
            if (!classes_.closed(number)) continue;
            const std::span<const Id> members = classes_.members(number);
            const Id reference = often_visited(chain_, members.front(), std::ssize(members), context_);
            chain_.for_moves(reference, [&](Id next, double rate) { inflow[next] += rate; });
            inside[reference] = 0;
            inflow[reference] = 1;
        }
        Values shares(chain_.size());
        with_times(inside, std::move(inflow), [&]<class Number>(const std::vector<Number>& time) {
            for (Id number = 0; number < classes_.count(); ++number) {
                if (!classes_.closed(number)) continue;
                Number total{};
                for (const Id state : classes_.members(number))
                    if (state < timed_) total = add(total, time[state]);
                for (const Id state : classes_.members(number))
                    shares[state] = ending[number] * share(time[state], total);
            }
        });
        return shares;
    }

    /// The expected times from the start state. Without a discount, those in the transient states.
    [[nodiscard]] Values times(double discount) {
        for (Id state = 0; state < timed_; ++state) chain_.killing_rate[state] += discount;
        const Flags inside = flag([&](Id state) { return discount > 0 || !classes_.recurrent(state); });
        if (discount > 0)
            if (Values found = on_lattice(inside, static_cast<Id>(mdp_.start), discount); !found.empty()) return found;
        Values result(chain_.size());
        with_times(inside, from_start(), [&]<class Number>(const std::vector<Number>& time) {
            for (Id state = 0; state < chain_.size(); ++state)
                if (inside[state]) result[state] = share(time[state], Number(1.0));
        });
        return result;
    }

  private:
    template <class Holds>
    [[nodiscard]] Flags flag(Holds holds) const {
        Flags flags(chain_.size());
        for (Id state = 0; state < chain_.size(); ++state) flags[state] = classes_.of(state) != none && holds(state);
        return flags;
    }

    /// Empty unless the lattice multigrid pays and succeeds.
    [[nodiscard]] Values on_lattice(const Flags& support, Id source, double discount) const {
        const Index states = std::ranges::count(support, 1);
        if (tails_ != Tails::rough || states < 30'000 || states < mdp_.size() / 5 || !suits_multigrid(mdp_)) return {};
        return distribution_by_multigrid(mdp_, chain_, support, source, discount, misplaced_time, context_);
    }

    [[nodiscard]] std::vector<double> from_start() const {
        std::vector<double> inflow(chain_.size());
        inflow[mdp_.start] = 1;
        return inflow;
    }

    /// By class, the probability of ending there.
    [[nodiscard]] std::vector<double> absorption_probabilities() const {
        std::vector<double> ending(classes_.count());
        for (Id number = 0; number < classes_.count(); ++number) ending[number] = classes_.closed(number) ? 1 : 0;
        if (std::ranges::count(ending, 1) == 1) return ending;
        const Flags transient = flag([&](Id state) { return !classes_.recurrent(state); });
        with_times(transient, from_start(), [&]<class Number>(const std::vector<Number>& time) {
            std::vector<Number> flow(classes_.count());
            Number total{};
            for (Id state = 0; state < chain_.size(); ++state)
                chain_.for_moves(state, [&](Id next, double rate) {
                    if (!transient[state] || transient[next]) return;
                    flow[classes_.of(next)] = add(flow[classes_.of(next)], time[state] * rate);
                    total = add(total, time[state] * rate);
                });
            std::ranges::transform(flow, ending.begin(), [&](const Number& part) { return share(part, total); });
        });
        return ending;
    }

    /// Calls `use(time)` with `inflow` replaced, in the states flagged `inside`, by the time that it spends there
    /// before it leaves them. The times are doubles, or BigFloats if those would overflow.
    template <class Use>
    void with_times(const Flags& inside, std::vector<double> inflow, Use use) const {
        std::vector<Id> states;
        std::vector<double> entering;
        for (Id state = 0; state < chain_.size(); ++state) {
            if (!inside[state]) continue;
            states.push_back(state);
            entering.push_back(inflow[state]);
        }
        const std::vector<double> time =
            time_spent(chain_.restricted(states, 0), grid_of(mdp_, states), entering, tails_, context_);
        if (std::isfinite(std::reduce(time.begin(), time.end()))) {
            for (std::size_t row = 0; row < states.size(); ++row) inflow[states[row]] = time[row];
            return use(inflow);
        }
        std::vector<BigFloat> wide(inflow.begin(), inflow.end());
        try {
            statewise::Budget budget;
            statewise::BigFloatSolver(chain_, inside, 0, 3, budget, context_).solve_transposed(wide);
        } catch (const statewise::Budget::Spent&) {
            throw NotConverged(
                "the times that the policy spends in its states differ by more than a double can hold, and the model "
                "is too large for longer numbers. Try smaller limits.");
        }
        use(wide);
    }

    const Mdp& mdp_;
    Index timed_;  // Later states are stages, whose "times" count visits.
    Tails tails_;
    Context& context_;
    Chain chain_;
    Classes classes_;
};

}  // namespace

Values long_run_distribution(const Mdp& mdp, const DeterministicPolicy& picks, Context& context,
                             std::span<const double> ends, Tails tails) {
    const DefaultFloatingPoint floating_point;
    return ReachableChain(mdp, picks, ends, tails, context).long_run();
}

Values transient_times(const Mdp& mdp, const DeterministicPolicy& picks, Context& context,
                       std::span<const double> ends) {
    const DefaultFloatingPoint floating_point;
    return ReachableChain(mdp, picks, ends, Tails::rough, context).times(0);
}

Values discounted_occupation(const Mdp& mdp, const DeterministicPolicy& picks, double discount, Context& context) {
    const DefaultFloatingPoint floating_point;
    return ReachableChain(mdp, picks, {}, Tails::rough, context).times(discount);
}

}  // namespace sojourn
