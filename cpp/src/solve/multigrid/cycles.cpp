#include "solve/multigrid/cycles.hpp"

#include "solve/iterative/anderson.hpp"
#include "solve/multigrid/hierarchy.hpp"
#include "solve/multigrid/patience.hpp"
#include "solve/multigrid/smoother.hpp"
#include "solve/tolerance.hpp"
#include "support/memory.hpp"

namespace sojourn::multigrid {
namespace {

/// The share of the policy that may change before the coarse chains are made again.
constexpr double settled_share = 0.003;
/// Where actions nearly tie, the noise of each correction changes this much of the policy, and the occupation with it.
constexpr double flickering_share = 0.15;
constexpr float safe_variance = 0.8F;

/// What a cycle does beyond the least. Each measure costs time, so it starts only once the bounds close too slowly.
struct Effort {
    bool is_slow = false;   ///< Then hot tiles get extra sweeps, and a settled policy gets Anderson mixing.
    int ascents = 3;        ///< Sweeps in each smoothing.
    float variance = 0.6F;  ///< See Stencil::fit. More makes the corrections shorter and safer.
    int poor_cycles = 0;

    /// `contraction` is that of the last cycle. `setbacks` have passed since the bounds were narrowest.
    void adapt(double contraction, int setbacks, bool flickers, bool has_phases) {
        is_slow = is_slow || contraction > 0.33;
        // A poor cycle or two are usual while the policy settles.
        if (contraction > 0.6 && ++poor_cycles > 2) ascents = std::max(ascents, 7);
        if (setbacks >= 3) variance = safe_variance;
        // Among ties, sweeps level a correction down to its lowest parts, so it must be longer. With phases the
        // variance is small already.
        if (flickers && !has_phases) variance = 0.37F;
        if (setbacks >= 5 || flickers) ascents = 15;
    }
};

class Cycles {
  public:
    Cycles(Iterate& iterate, const Axes& axes, Plan& plan, double gain)
        : iterate_(iterate),
          plan_(plan),
          values_(iterate.values()),
          policy_(iterate.mdp().transitions.greedy(iterate.context())),
          hierarchy_(iterate.mdp(), policy_.blocks(), axes, plan.merging, iterate.context()),
          smoother_(iterate.mdp(), axes, hierarchy_.top(), values_, iterate.discount(), iterate.context()),
          residuals_(values_.size()),
          gain_(gain),
          has_phases_(std::ssize(axes.long_axes()) < axes.count()),
          front_height_(has_phases_ ? 4 : std::max(4.0, axes.longest_extent() / 8.0)) {}

    Attempt run(int most_cycles) {
        // Interpolated values are rough, and their greedy policy has traps.
        if (plan_.sweeps_upstream) smoother_.sweep_upstream(values_, gain_);
        smooth();
        smooth();
        gain_ = iterate_.residual(0);
        smooth();
        double first_width = 0, last_width = infinity, least_width = infinity;
        double greatest_span = 0;
        int setbacks = 0;
        Patience patience(plan_.patience);
        for (int cycle = 0;; ++cycle) {
            const auto [whole_range, changes] = policy_.improve(values_, iterate_.discount(), residuals_);
            const Bounds range = iterate_.set_dead_ends_aside(whole_range, residuals_, gain_);
            if (const Status status = iterate_.judge(range, 1); status != Status::running) return {status, cycle};
            const double width = width_of(range);
            const double span = width_of(active_kernels().range(values_.data(), values_.size()));
            const double noise = 16 * epsilon * iterate_.timed_exit_rate() * span;
            if (width <= noise && width < 1e-6 * first_width && width > last_width / 2)
                return {Status::stalled, cycle, true};
            const float variance = effort_.variance;
            // The first correction is large, and often widens the bounds.
            if (cycle == 0) first_width = width;
            if (cycle > 0) {
                setbacks = width < least_width ? 0 : setbacks + 1;
                least_width = std::min(least_width, width);
                if (!patience.lasts(width)) return {Status::stalled, cycle};
            }
            const bool flickers = share_of(changes) > flickering_share;
            // Killing lets the values grow only a few times in a cycle. Until they have their size the bounds stay
            // wide, and mixing would only shrink the values again.
            const bool is_growing = span > 2 * greatest_span;
            greatest_span = std::max(greatest_span, span);
            if (is_growing) setbacks = 0;
            const bool is_judged = cycle > 2 && !is_growing;
            // Where a queue fills, ordinary sweeps leave steep fronts, whose false policies spoil the corrections.
            const bool has_fronts = is_judged ? has_phases_ && width > 0.6 * last_width
                                              : cycle == 1 && !is_growing && width > front_height_ * first_width;
            if (has_fronts && !plan_.sweeps_upstream && smoother_.has_filling_queue())
                plan_.sweeps_upstream = true;
            else if (is_judged)
                effort_.adapt(width / last_width, setbacks, flickers, has_phases_);
            if (!(width > 0 && width < 1e4 * first_width) || cycle == most_cycles) return {Status::stalled, cycle};

            const double killing_rate = killing_rate_for(width, span);
            unseen_ += share_of(changes);
            const bool is_stale = unseen_ > settled_share || (unseen_ > settled_share / 30 && width > last_width / 2);
            if (cycle < 2 || is_stale || variance != effort_.variance)
                if (!rebuild(killing_rate, effort_.variance, flickers ? 2 : 1)) return {Status::stalled, cycle};
            step(width, killing_rate, effort_.is_slow && !is_growing && share_of(changes) < settled_share);
            last_width = width;
        }
    }

  private:
    [[nodiscard]] double share_of(Index states) const {
        return static_cast<double>(states) / static_cast<double>(values_.size());
    }
    void smooth() { smoother_.smooth(values_, gain_, effort_.ascents); }

    /// Killing on the coarse levels keeps a correction within a few times the values' span, however poor the policy.
    [[nodiscard]] double killing_rate_for(double width, double span) const {
        return std::max(iterate_.discount(), std::min(0.3 * width / span, 1e3 * hierarchy_.crossing_rate()));
    }

    bool rebuild(double killing_rate, float variance, int rounds) {
        unseen_ = 0;
        has_hot_tiles_ = false;
        if (anderson_) anderson_->restart();
        if (!hierarchy_.load(std::bind_front(&GreedyPolicy::for_each_tile, &policy_))) return false;
        for (; rounds > 0; --rounds)
            if (!hierarchy_.rebuild(killing_rate, variance)) return false;
        return true;
    }

    void step(double width, double killing_rate, bool mixes) {
        if (mixes && !anderson_) anderson_.emplace(values_.size(), 0, 3, iterate_.context());
        if (mixes) anderson_->before(values_);
        std::optional<double> change = hierarchy_.correct(residuals_, gain_, width, killing_rate, values_);
        if (!change && rebuild(killing_rate, safe_variance, 1))
            change = hierarchy_.correct(residuals_, gain_, width, killing_rate, values_);
        gain_ += change.value_or(0);
        smooth();
        if (plan_.sweeps_upstream) smoother_.sweep_upstream(values_, gain_);
        if (effort_.is_slow) {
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
    bool has_phases_;
    double front_height_;  // How many times the first correction must widen the bounds to show a front.
    Effort effort_;
    double unseen_ = 0;  // The share of the policy that has changed since the coarse chains were made.
    bool has_hot_tiles_ = false;
};

}  // namespace

Attempt run_cycles(Iterate& iterate, const Axes& axes, Plan& plan, double gain, int most_cycles) {
    return Cycles(iterate, axes, plan, gain).run(most_cycles);
}

}  // namespace sojourn::multigrid
