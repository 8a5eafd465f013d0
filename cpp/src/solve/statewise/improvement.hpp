// What policy iteration does in the same way for shortest-path problems and for gains.
#pragma once
#include <deque>
#include <unordered_set>
#include <utility>

#include "solve/statewise/evaluation.hpp"

namespace sojourn::statewise {

/// Detects a cycle of strategies, which rounding errors can cause.
class History {
  public:
    bool is_new(const Strategy& strategy) {
        std::uint64_t hash = 0;
        const auto mix = [&](std::int32_t number) {
            hash = (hash ^ (hash >> 29) ^ static_cast<std::uint32_t>(number)) * 0x9e3779b97f4a7c15;
        };
        for (Index state = 0; state < std::ssize(strategy.exit_state); ++state) {
            mix(strategy.exit_state[state]);
            for (const std::int32_t pick : strategy.picks[state]) mix(pick);
        }
        return seen_.insert(hash).second;
    }

  private:
    std::unordered_set<std::uint64_t> seen_;
};

template <class Arithmetic>
class Improvement {
  public:
    using Real = typename Arithmetic::Real;
    using Plain = typename Arithmetic::Plain;

    Improvement(const Problem& problem, const Arithmetic& arithmetic, const Evaluation<Arithmetic>& evaluation,
                Context& context)
        : problem_(problem), arithmetic_(arithmetic), evaluation_(evaluation), context_(context) {}

    /// The strategy that switches wherever that is clearly better. `settled` says whether the evaluation was, and
    /// `evaluations` how many there have been.
    [[nodiscard]] Strategy clearly_better(const Strategy& strategy, bool settled, Index evaluations) const {
        const Plain residual = settled || evaluation_.direct() ? evaluation_.floor() : evaluation_.excess();
        Switcher switcher(*this, strategy, settled || !std::is_same_v<Real, DoubleDouble> ? 1e3 : 1e16, residual * 2.0);
        switcher.sweep();
        if (evaluations > usual_evaluations) switcher.follow_the_boundary(std::min<Index>(evaluations, 40));
        return std::move(switcher.next);
    }

    /// The strategy that switches wherever a residual is not proven to be at least 0.
    [[nodiscard]] Strategy barely_better(const Strategy& strategy) const {
        Switcher switcher(*this, strategy, 0, Plain{});
        switcher.sweep();
        return std::move(switcher.next);
    }

    /// Calls `visit(state, residual)` with a lower bound on the least residual of `values`, for each allowed state.
    template <class Visit>
    void for_least_residuals(const std::vector<Real>& values, Visit visit) const {
        for_states(values, [&](Id state, const BellmanResidual<Arithmetic>& bellman) {
            visit(state, bellman.least_residual());
        });
    }

    /// Calls `visit(state, residuals)` for each allowed state, after reading it.
    template <class Visit>
    void for_states(const std::vector<Real>& values, Visit visit) const {
        charge_pass();
        BellmanResidual bellman(problem_, arithmetic_, values);
        for (Id state = 0; state < problem_.size(); ++state) {
            poll_at(context_, state);
            if (!problem_.allowed.states[state]) continue;
            bellman.read(state);
            visit(state, bellman);
        }
    }

    /// The actions that are not clearly worse than the best. Those of `strategy` are among them.
    [[nodiscard]] ActionMask ties(const Strategy& strategy) const {
        ActionMask ties = problem_.allowed;
        for_states(evaluation_.values, [&](Id state, const BellmanResidual<Arithmetic>& bellman) {
            if (!evaluation_.overflowed()) bellman.drop_clearly_worse(ties, evaluation_.floor());
            if (strategy.exit_state[problem_.representative[state]] == state)
                ties.allow(bellman.row(), strategy.picks[state]);
        });
        return ties;
    }

  private:
    void charge_pass() const {
        arithmetic_.charge(5 * (problem_.mdp().transitions.transition_count() + problem_.size()));
    }

    static constexpr Index usual_evaluations = 12;

    /// Switches state by state, and uses each improved value at once, as Gauss-Seidel does. Otherwise a change would
    /// travel along a chain by one state for each evaluation.
    class Switcher {
      public:
        Switcher(const Improvement& owner, Strategy strategy, double noise_multiple, Plain floor)
            : next(std::move(strategy)),
              owner_(owner),
              problem_(owner.problem_),
              noise_multiple_(noise_multiple),
              floor_(std::move(floor)),
              values_(owner.evaluation_.values),
              bellman_(problem_, owner.arithmetic_, values_),
              picks_(problem_.mdp().transitions.pick_count()) {}

        void sweep() {
            owner_.charge_pass();
            for (Id state = 0; state < problem_.size(); ++state) visit(state);
            if (switched_.empty()) return;
            owner_.charge_pass();
            for (Id state = problem_.size() - 1; state >= 0; --state) visit(state);
        }

        /// Keeps visiting the surroundings of the latest switches, for the time of `sweeps`. That carries the boundary
        /// between two actions a long way, where an evaluation would move it by a few states.
        void follow_the_boundary(Index sweeps) {
            // With a much shorter reach, the values behind the boundary lag and it stops moving.
            constexpr std::uint8_t reach = 48;
            const TransitionGraph& graph = *problem_.allowed.graph;
            std::vector<std::uint8_t> hops_left(problem_.size());  // Not 0 while it is in the queue.
            std::deque<Id> queue;
            const auto alert_sources = [&](Id state, std::uint8_t hops) {
                for (const Id branch : graph.into(state)) {
                    std::uint8_t& left = hops_left[graph.source[branch]];
                    if (left == 0 && hops > 0) queue.push_back(graph.source[branch]);
                    left = std::max(left, hops);
                }
            };
            for (Index visits = 0; visits < sweeps * problem_.size(); ++visits) {
                for (const Id state : std::exchange(switched_, {})) alert_sources(state, reach);
                if (queue.empty()) return;
                if (visits % problem_.size() == 0) owner_.charge_pass();
                const Id state = queue.front();
                queue.pop_front();
                const std::uint8_t hops = std::exchange(hops_left[state], 0);
                if (visit(state)) alert_sources(state, hops - 1);
            }
        }

        Strategy next;

      private:
        /// Returns whether the state's best action lowers its value.
        bool visit(Id state) {
            poll_at(owner_.context_, ++visits_);
            if (!problem_.allowed.states[state]) return false;
            const Arithmetic& arithmetic = owner_.arithmetic_;
            const Id representative = problem_.representative[state];
            Real& value = values_[representative];
            const double stop =
                noise_multiple_ > 0 ? problem_.stop[representative].value : problem_.stop[representative].lower;
            if (stop < infinity && Arithmetic::size(value) * arithmetic.unit * noise_multiple_ + Real(stop) < value) {
                next.exit_state[representative] = none;
                value = stop;
                switched_.push_back(state);
            }
            bellman_.read(state);
            if constexpr (std::is_same_v<Real, DoubleDouble>)
                if (floor_ > 0 && bellman_.rough_least_residual() + floor_ > to_double(owner_.evaluation_.gain(state)))
                    return false;
            const Real residual = bellman_.least_residual(picks_) - owner_.evaluation_.gain(state);
            if (!(residual < Real{}) || !Arithmetic::usable(arithmetic.plain(residual))) return false;
            const Plain discounting =
                Arithmetic::size(value) * (2 * problem_.discounting.error) * problem_.discounting.rate;
            const Plain noise = noise_multiple_ > 0 ? bellman_.noise(picks_) * noise_multiple_ + discounting : Plain{};
            if (!(residual + (noise + floor_) < Real{})) return false;
            const double rate = bellman_.leaving_rate(picks_);
            if (rate == 0 && problem_.components == nullptr) return false;
            if (next.exit_state[representative] != state || !std::ranges::equal(picks_, next.picks[state]))
                switched_.push_back(state);
            std::ranges::copy(picks_, next.picks[state].begin());
            next.exit_state[representative] = state;
            // Stop just short of the full step: after an overshoot, a cycle back to this state would seem to improve.
            const double divisor = rate * (1 + 1e-10);
            if (rate > 0) value = arithmetic.trimmed(value + arithmetic.quotient(arithmetic.plain(residual), divisor));
            return rate > 0;
        }

        const Improvement& owner_;
        const Problem& problem_;
        double noise_multiple_;
        Plain floor_;
        std::vector<Real> values_;
        BellmanResidual<Arithmetic> bellman_;
        std::vector<std::int32_t> picks_;
        std::vector<Id> switched_;
        Index visits_ = 0;
    };

    const Problem& problem_;
    const Arithmetic& arithmetic_;
    const Evaluation<Arithmetic>& evaluation_;
    Context& context_;
};

}  // namespace sojourn::statewise
