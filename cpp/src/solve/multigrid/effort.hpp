// What a cycle does beyond the least. Each measure costs time, so it starts only once the bounds close too slowly.
#pragma once
#include "solve/multigrid/lattice.hpp"

namespace sojourn::multigrid {

/// What the halved models have shown to work.
struct Plan {
    Merging merging = Merging::phases;
    bool sweeps_upstream = false;
    bool sweeps_hot_tiles = false;  ///< From the first cycle on.
    bool is_cautious = false;       ///< It evaluates each policy by several shorter corrections before it sweeps.
    int patience = 15;              ///< See Patience.
};

class Effort {
  public:
    /// See Stencil::fit. It makes the corrections short, but they do not diverge.
    static constexpr float safe_variance = 0.8F;

    /// It may turn on the measures of `plan`, which must outlive it.
    Effort(const Axes& axes, bool has_filling_queue, Plan& plan);

    /// Takes the state before a cycle: the `width` of the bounds, the `span` of the values, and the share of the policy
    /// that `changed`.
    void adapt(double width, double span, double changed);

    /// Whether the bounds are not numbers, or have grown beyond what any first correction does.
    [[nodiscard]] bool has_diverged() const noexcept { return !(width_ > 0 && width_ < 1e4 * first_width_); }
    /// Whether a bold correction has widened the bounds tenfold. The false policy that this leaves, such as one that
    /// seeks the limits, recedes by only a few states in a cycle, so it is quicker to start again.
    [[nodiscard]] bool has_overshot() const noexcept { return !plan_.is_cautious && width_ > 10 * least_width_; }
    /// Whether the bounds have closed far, and now rest within `noise`.
    [[nodiscard]] bool rests_within(double noise) const noexcept {
        return width_ <= noise && width_ < 1e-6 * first_width_ && contraction_ > 0.5;
    }

    /// How many times over to make the coarse chains again: 0 if they are still good.
    [[nodiscard]] int rebuilds() const noexcept { return rebuilds_; }
    [[nodiscard]] float variance() const noexcept { return variance_; }
    /// The ascending sweeps in each smoothing.
    [[nodiscard]] int ascents() const noexcept { return ascents_; }
    [[nodiscard]] bool sweeps_hot_tiles() const noexcept {
        return is_slow_ || (plan_.sweeps_hot_tiles && !plan_.sweeps_upstream);
    }
    /// Whether to use Anderson mixing.
    [[nodiscard]] bool mixes() const noexcept { return mixes_; }

  private:
    static constexpr float cautious_variance = 0.62F;

    void escalate(bool flickers);

    Plan& plan_;
    bool has_filling_queue_;
    bool has_phases_;
    double front_height_;  // How many times the first correction must widen the bounds to show a front.

    int cycles_ = 0;
    double first_width_ = 0, width_ = infinity, least_width_ = infinity;
    double contraction_ = 0;
    double greatest_span_ = 0;
    int setbacks_ = 0;  // The cycles since the bounds were narrowest.
    bool had_setback_ = false;
    int slow_cycles_ = 0, poor_cycles_ = 0;
    double unseen_ = 0;  // The share of the policy that has changed since the coarse chains were made.

    int rebuilds_ = 0;
    float variance_ = plan_.is_cautious ? cautious_variance : 0.52F;
    int ascents_ = 4;
    bool is_slow_ = false;
    bool mixes_ = false;
};

}  // namespace sojourn::multigrid
