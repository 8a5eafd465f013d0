#include "solve/multigrid/cycles.hpp"

#include "operator/sweep.hpp"
#include "solve/iterative/anderson.hpp"
#include "solve/multigrid/hierarchy.hpp"
#include "solve/multigrid/patience.hpp"
#include "solve/multigrid/smoother.hpp"
#include "solve/tolerance.hpp"
#include "support/memory.hpp"

namespace sojourn::multigrid {
namespace {

class Cycles {
  public:
    Cycles(Iterate& iterate, const Axes& axes, Plan& plan, double gain)
        : iterate_(iterate),
          plan_(plan),
          values_(iterate.values()),
          policy_(iterate.mdp().transitions.greedy(iterate.context())),
          hierarchy_(iterate.mdp(), policy_.blocks(), axes, plan.merging, iterate.context()),
          smoother_(iterate.mdp(), axes, hierarchy_.top(), hierarchy_.home(), values_, iterate.discount(),
                    iterate.context()),
          residuals_(values_.size()),
          gain_(gain),
          effort_(axes, smoother_.has_filling_queue(), plan) {}

    Attempt run(int most_cycles) {
        // Interpolated values are rough, and their greedy policy has traps.
        if (plan_.sweeps_upstream) smoother_.sweep_upstream(values_, gain_);
        smooth();
        smooth();
        gain_ = iterate_.residual(0);
        smooth();
        Patience patience(plan_.patience);
        for (int cycle = 0;; ++cycle) {
            const auto [whole_range, changes] = policy_.improve(values_, iterate_.discount(), residuals_);
            const Bounds range = iterate_.set_dead_ends_aside(whole_range, residuals_, gain_);
            if (const Status status = iterate_.judge(range, 1); status != Status::running) return {status, cycle};
            const double width = width_of(range);
            const double span = span_of_values();
            const double changed = static_cast<double>(changes) / static_cast<double>(values_.size());
            effort_.adapt(width, span, changed);
            if (effort_.rests_within(16 * epsilon * iterate_.timed_exit_rate() * span))
                return {Status::stalled, cycle, true};
            if (effort_.has_overshot()) return {.status = Status::stalled, .cycles = cycle, .has_overshot = true};
            if ((cycle > 0 && !patience.lasts(width)) || effort_.has_diverged() || cycle == most_cycles)
                return {Status::stalled, cycle};

            const double killing_rate = killing_rate_for(width, span);
            if (effort_.rebuilds() > 0 && !rebuild(killing_rate, effort_.variance(), effort_.rebuilds()))
                return {Status::stalled, cycle};
            step(width, killing_rate);
        }
    }

  private:
    void smooth() { smoother_.smooth(values_, gain_, effort_.ascents()); }

    [[nodiscard]] double span_of_values() const {
        std::vector<Bounds> ranges(chunk_count(values_.size()));
        for_chunks(iterate_.context(), values_.size(), [&, range = active_kernels().range](Index begin, Index end) {
            ranges[begin / chunk_length] = range(values_.data() + begin, end - begin);
        });
        return width_of(hull_of(ranges));
    }

    /// Killing on the coarse levels keeps a correction within a few times the values' span, however poor the policy.
    [[nodiscard]] double killing_rate_for(double width, double span) const {
        return std::max(iterate_.discount(), std::min(0.3 * width / span, 1e3 * hierarchy_.crossing_rate()));
    }

    bool rebuild(double killing_rate, float variance, int rounds) {
        has_hot_tiles_ = false;
        if (anderson_) anderson_->restart();
        if (!hierarchy_.load(std::bind_front(&GreedyPolicy::for_each_tile, &policy_))) return false;
        for (; rounds > 0; --rounds)
            if (!hierarchy_.rebuild(killing_rate, variance)) return false;
        return true;
    }

    void step(double width, double killing_rate) {
        const bool mixes = effort_.mixes();
        if (mixes && !anderson_) anderson_.emplace(values_.size(), 0, 3, iterate_.context());
        if (mixes) anderson_->before(values_);
        const auto correct = [&, method = plan_.is_cautious ? &Hierarchy::evaluate : &Hierarchy::correct] {
            return (hierarchy_.*method)(residuals_, gain_, width, killing_rate, values_);
        };
        std::optional<double> change = correct();
        if (!change && rebuild(killing_rate, Effort::safe_variance, 1)) change = correct();
        gain_ += change.value_or(0);
        smooth();
        if (plan_.sweeps_upstream) smoother_.sweep_upstream(values_, gain_);
        if (effort_.sweeps_hot_tiles()) {
            if (!std::exchange(has_hot_tiles_, true)) smoother_.find_hot_tiles();
            smoother_.sweep_hot_tiles(values_, gain_);
        }
        smooth();
        iterate_.hold_dead_ends();
        if (mixes) {
            // Mixing moves the first state's value to 0, which under discounting moves every residual too.
            gain_ += iterate_.discount() * values_[0];
            anderson_->after(values_, gain_);
        } else if (anderson_) {
            anderson_->restart();
        }
    }

    Iterate& iterate_;
    Plan& plan_;
    Values& values_;
    GreedyPolicy policy_;
    Hierarchy hierarchy_;
    Smoother smoother_;
    Values residuals_;
    std::optional<Anderson> anderson_;
    double gain_;
    Effort effort_;
    bool has_hot_tiles_ = false;
};

}  // namespace

Attempt run_cycles(Iterate& iterate, const Axes& axes, Plan& plan, double gain, int most_cycles) {
    return Cycles(iterate, axes, plan, gain).run(most_cycles);
}

}  // namespace sojourn::multigrid
