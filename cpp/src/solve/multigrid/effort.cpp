#include "solve/multigrid/effort.hpp"

namespace sojourn::multigrid {
namespace {

/// The share of the policy that may change before the coarse chains are made again.
constexpr double settled_share = 0.003;
/// Where actions nearly tie, the noise of each correction changes this much of the policy, and the occupation with it.
constexpr double flickering_share = 0.15;

}  // namespace

Effort::Effort(const Axes& axes, bool has_filling_queue, Plan& plan)
    : plan_(plan),
      has_filling_queue_(has_filling_queue),
      has_phases_(axes.has_short_ones()),
      front_height_(has_phases_ ? 4 : std::max(4.0, axes.longest_extent() / 8.0)) {}

void Effort::adapt(double width, double span, double changed) {
    const int cycle = cycles_++;
    contraction_ = width / width_;
    width_ = width;
    // The first correction is large, and often widens the bounds.
    if (cycle == 0) {
        first_width_ = width;
    } else {
        setbacks_ = width < least_width_ ? 0 : setbacks_ + 1;
        least_width_ = std::min(least_width_, width);
    }
    // Killing lets the values grow only a few times in a cycle. Until they have their size the bounds stay wide, and
    // mixing would only shrink the values again.
    const bool is_growing = span > 2 * greatest_span_;
    greatest_span_ = std::max(greatest_span_, span);
    if (is_growing) setbacks_ = 0;

    const bool flickers = changed > flickering_share;
    // With phases a wrong start changes as much of the policy at first, so only later changes show ties.
    const bool is_judged = !is_growing && (cycle > 2 || (cycle > 0 && flickers && !has_phases_));
    // Where a queue fills, ordinary sweeps leave steep fronts, whose false policies spoil the corrections.
    const bool has_fronts =
        is_judged ? has_phases_ && contraction_ > 0.6 : cycle == 1 && !is_growing && contraction_ > front_height_;
    const float last_variance = variance_;
    if (has_fronts && has_filling_queue_ && !plan_.sweeps_upstream)
        plan_.sweeps_upstream = true;
    else if (is_judged)
        escalate(flickers);
    // If the first correction widens the bounds without a front, the error lies on the faces along which the process
    // slides. No coarse level can see it there.
    if (cycle == 1 && !is_growing) plan_.sweeps_hot_tiles = !has_phases_ && contraction_ > 1;

    unseen_ += changed;
    // Coarse chains that keep the traps of a false policy give a wild correction once the killing rate has fallen.
    had_setback_ = had_setback_ || setbacks_ > 0;
    const bool is_wary = had_setback_ || contraction_ > 0.5;
    const bool is_stale = cycle < 2 || unseen_ > (is_wary ? settled_share / 30 : settled_share);
    rebuilds_ = 0;
    if (is_stale || variance_ != last_variance) {
        // Without a good occupation, the cycles of an evaluation diverge.
        rebuilds_ = plan_.is_cautious ? 3 : flickers ? 2 : 1;
        unseen_ = 0;
    }
    mixes_ = slow_cycles_ > 3 && !is_growing && changed < settled_share;
}

void Effort::escalate(bool flickers) {
    if (contraction_ > 0.42) is_slow_ = true;
    // A slow cycle or two are usual while the policy settles.
    if (contraction_ > 0.45) ++slow_cycles_;
    if (contraction_ > 0.6 && ++poor_cycles_ > 2) ascents_ = std::max(ascents_, 8);
    // Near full load a correction's noise can outweigh the gaps between the actions. The false policy that the sweeps
    // then follow spoils the next correction.
    if (!plan_.is_cautious && !has_overshot() && (setbacks_ >= 3 || width_ > 2 * least_width_)) {
        plan_.is_cautious = true;
        variance_ = cautious_variance;
    } else if (setbacks_ >= 3) {
        variance_ = safe_variance;
    }
    // Where actions tie, the sweeps after a correction take back part of it. A smaller variance makes the correction
    // larger, to make up for that. With phases the variance is small already.
    if (flickers && !has_phases_ && !plan_.is_cautious) variance_ = 0.37F;
    if (setbacks_ >= 5 || flickers) ascents_ = 12;
}

}  // namespace sojourn::multigrid
