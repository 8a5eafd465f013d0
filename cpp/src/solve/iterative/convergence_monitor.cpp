#include "solve/iterative/convergence_monitor.hpp"

#include <algorithm>
#include <cmath>

#include "solve/tolerance.hpp"

namespace sojourn {

double diameter(const Mdp& mdp) {
    if (mdp.spec->arrays) return std::cbrt(static_cast<double>(mdp.size()));
    double longest = 1;
    for (const Bounds& range : mdp.space.ranges()) longest = std::max(longest, width_of(range));
    return std::min(longest, static_cast<double>(mdp.size()));
}

ConvergenceMonitor::ConvergenceMonitor(Iterate& iterate, double budget) : iterate_(iterate), budget_(budget) {
    // The bounds may stand still until the sweeps outnumber the model's diameter, and for longer if it is stiff. A
    // small model can afford to wait.
    const auto work = static_cast<double>(iterate.mdp().transitions.work());
    patience_ = std::max({1000.0, 20 * diameter(iterate.mdp()), 4e8 / (work + 4000)});
}

Status ConvergenceMonitor::judge(Bounds range, Index sweeps) {
    if (const Status status = iterate_.judge(range, sweeps); status != Status::running) return status;
    const double least_width = marks_.empty() ? infinity : marks_.back().width;
    has_diverged_ = !(width_of(range) <= 1e4 * least_width && width_of(range) < infinity);
    if (has_diverged_) return Status::stalled;
    sweeps_ += static_cast<double>(sweeps);
    const double width = std::min(least_width, width_of(range));
    // Marks a few percent apart are enough, however long the solve.
    if (marks_.size() >= 2 && sweeps_ < 1.05 * marks_[marks_.size() - 2].sweeps) marks_.pop_back();
    marks_.push_back({sweeps_, width});
    if (marks_.size() < 2) return Status::running;

    const auto after = std::ranges::upper_bound(marks_, sweeps_ / 2, {}, &Mark::sweeps);
    const Mark& halfway = after == marks_.begin() ? marks_.front() : *(after - 1);
    const double closed = std::log(halfway.width / width);
    if (sweeps_ >= patience_ && !(closed > 0.005)) return Status::stalled;
    // A forecast made after fewer sweeps than a few diameters can be far too gloomy.
    if (sweeps_ < std::min(3 * diameter(iterate_.mdp()), budget_ / 4) || budget_ == infinity || marks_.size() < 4)
        return Status::running;

    // The factors were measured on queueing networks. Until the sweeps outnumber the diameter, the span of the
    // residuals falls about linearly, and the solve takes four times as long as that line needs to reach zero. Later it
    // falls faster than geometrically.
    const double left = width / marks_.front().width;
    const double to_close = std::log(std::clamp(iterate_.gap(range) * width / width_of(range), 1.0, 1e12));
    const double needed =
        left > 0.15 ? sweeps_ * (4.3 / (1 - left) - 1) : to_close / closed * (sweeps_ - halfway.sweeps) / 2;
    return needed <= budget_ && sweeps_ < 2 * budget_ ? Status::running : Status::slow;
}

}  // namespace sojourn
