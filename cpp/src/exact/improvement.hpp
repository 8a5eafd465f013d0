// What policy iteration does in the same way for stopping problems and for gains.
#pragma once
#include <unordered_set>

#include "exact/evaluation.hpp"

namespace sojourn::exact {

/// Notices when policy iteration comes back to a strategy, as noise can make it.
class History {
  public:
    bool is_new(const Strategy& strategy) {
        std::uint64_t hash = 0;
        const auto mix = [&](std::int32_t number) {
            hash = (hash ^ (hash >> 29) ^ static_cast<std::uint32_t>(number)) * 0x9e3779b97f4a7c15;
        };
        for (Index state = 0; state < std::ssize(strategy.actor); ++state) {
            mix(strategy.actor[state]);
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

    /// The strategy that switches wherever that is clearly better. `settled` says whether the evaluation was.
    [[nodiscard]] Strategy clearly_better(const Strategy& strategy, bool settled) const {
        const Plain residual = settled || evaluation_.direct() ? evaluation_.floor() : evaluation_.excess();
        return improved(strategy, settled || !std::is_same_v<Real, Twofold> ? 1e3 : 1e16, residual * 2.0);
    }

    /// The strategy that switches wherever a drift is not proven to be at least 0.
    [[nodiscard]] Strategy barely_better(const Strategy& strategy) const { return improved(strategy, 0, Plain{}); }

    /// Calls `visit(state, drift)` with a lower bound on the least drift of `values`, for each allowed state.
    template <class Visit>
    void for_least_drifts(const std::vector<Real>& values, Visit visit) const {
        for_states(values, [&](Id state, const Drifts<Arithmetic>& drifts) { visit(state, drifts.least_drift()); });
    }

    /// Calls `visit(state, drifts)` for each allowed state, after reading it.
    template <class Visit>
    void for_states(const std::vector<Real>& values, Visit visit) const {
        charge_pass();
        Drifts drifts(problem_, arithmetic_, values);
        for (Id state = 0; state < problem_.size(); ++state) {
            poll_at(context_, state);
            if (!problem_.allowed.states[state]) continue;
            drifts.read(state);
            visit(state, drifts);
        }
    }

    /// The actions that are not clearly worse than the best. Those of `strategy` are among them.
    [[nodiscard]] Allowed ties(const Strategy& strategy) const {
        Allowed ties = problem_.allowed;
        for_states(evaluation_.values, [&](Id state, const Drifts<Arithmetic>& drifts) {
            if (!evaluation_.overflowed()) drifts.drop_clearly_worse(ties, evaluation_.floor());
            if (strategy.actor[problem_.leader[state]] == state) ties.allow(drifts.row(), strategy.picks[state]);
        });
        return ties;
    }

  private:
    void charge_pass() const {
        arithmetic_.charge(5 * (problem_.mdp().transitions.transition_count() + problem_.size()));
    }

    // Each gain is passed on at once, as in Gauss-Seidel, up the states and then down. Otherwise news would travel
    // along a chain by one state for each evaluation.
    [[nodiscard]] Strategy improved(const Strategy& strategy, double noise_multiple, const Plain& floor) const {
        Strategy next = strategy;
        std::vector<Real> values = evaluation_.values;
        Drifts drifts(problem_, arithmetic_, values);
        std::vector<std::int32_t> picks(problem_.mdp().spec->decisions.size());
        const auto visit = [&](Id state) {
            poll_at(context_, state);
            if (!problem_.allowed.states[state]) return;
            const Id leader = problem_.leader[state];
            Real& value = values[leader];
            const double stop = noise_multiple > 0 ? problem_.stop[leader].value : problem_.stop[leader].lower;
            if (stop < infinity && Arithmetic::size(value) * arithmetic_.unit * noise_multiple + Real(stop) < value) {
                next.actor[leader] = none;
                value = stop;
            }
            drifts.read(state);
            const Real drift = drifts.least_drift(picks) - evaluation_.gain(state);
            if (!(drift < Real{}) || !Arithmetic::usable(arithmetic_.plain(drift))) return;
            const Plain discounting = Arithmetic::size(value) * (2 * discount_rounding) * problem_.discount;
            const Plain noise = drifts.noise(picks) * noise_multiple + (noise_multiple > 0 ? discounting : Plain{});
            if (!(drift + (noise + floor) < Real{})) return;
            const double rate = drifts.leaving_rate(picks);
            if (rate == 0 && problem_.components == nullptr) return;
            std::ranges::copy(picks, next.picks[state].begin());
            next.actor[leader] = state;
            if (rate > 0) value = arithmetic_.trimmed(value + arithmetic_.quotient(arithmetic_.plain(drift), rate));
        };
        charge_pass();
        for (Id state = 0; state < problem_.size(); ++state) visit(state);
        if (next == strategy) return next;
        charge_pass();
        for (Id state = problem_.size() - 1; state >= 0; --state) visit(state);
        return next;
    }

    const Problem& problem_;
    const Arithmetic& arithmetic_;
    const Evaluation<Arithmetic>& evaluation_;
    Context& context_;
};

}  // namespace sojourn::exact
