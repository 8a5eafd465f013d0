// The distribution of the number N of ticks of a clock in one span of time.
#pragma once
#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "sojourn/support/types.hpp"

namespace sojourn {

class TickWeights {
  public:
    /// A steady clock, for which N is Poisson. As in Fox and Glynn (1988), the terms are found outward from the mode
    /// and then normalised, so that none that matters underflows.
    void set_poisson(double mean) {
        constexpr double negligible = 1e-100;
        const auto mode = static_cast<Index>(mean);
        at_.assign(mode + 1, 0.0);
        at_[mode] = 1;
        for (Index n = mode; n > 0 && at_[n] > negligible; --n) at_[n - 1] = at_[n] * (static_cast<double>(n) / mean);
        do at_.push_back(at_.back() * (mean / static_cast<double>(at_.size())));
        while (at_.back() > negligible);
        speeds_.assign(1, 1.0);
        normalise_and_sum();
        roundings_ = mean + 12 * std::sqrt(mean) + 20;  // No later term is large enough to be rounded.
    }

    /// A clock that starts like a steady one of this mean, and whose speed each of its first `slowings` ticks
    /// multiplies by `factor`. It takes each tick of the steady clock with a probability equal to its speed.
    void set_slowing(double mean, double factor, Index slowings) {
        set_poisson(mean);
        while (std::ssize(speeds_) <= slowings) speeds_.push_back(factor * speeds_.back());
        std::vector<double> mixed(at_.size(), 0.0);
        for (Index steady = last(); steady >= 0; --steady) {  // Horner's rule, in the matrix of one steady tick.
            for (Index n = last() - steady; n > 0; --n)
                mixed[n] = (1 - speed(n)) * mixed[n] + speed(n - 1) * mixed[n - 1];
            mixed[0] = at_[steady];
        }
        at_ = std::move(mixed);
        normalise_and_sum();
        // One for each term that is large enough to be rounded, and two for each steady tick in the loop above.
        const auto terms = std::ranges::count_if(above_, [](double share) { return share > epsilon / 16; }) + 1;
        roundings_ = static_cast<double>(terms) + 2 * mean;
    }

    [[nodiscard]] bool empty() const noexcept { return at_.empty(); }
    /// The clock's rate after n ticks, over its first rate.
    [[nodiscard]] double speed(Index n) const noexcept { return speeds_[std::min(n, std::ssize(speeds_) - 1)]; }
    /// P(N = n)
    [[nodiscard]] double at(Index n) const noexcept { return at_[n]; }
    /// P(N > n)
    [[nodiscard]] double above(Index n) const noexcept { return above_[n]; }
    /// The expected time after the n-th tick, times the first rate. For a steady clock that is E max(N - n, 0).
    [[nodiscard]] double excess(Index n) const noexcept { return excess_[n]; }

    /// Allows for the roundings of the weights, and of a sum of terms with them, in units of `epsilon`.
    [[nodiscard]] double roundings() const noexcept { return roundings_; }

  private:
    /// N is taken never to exceed this.
    [[nodiscard]] Index last() const noexcept { return std::ssize(at_) - 1; }

    void normalise_and_sum() {
        const double scale = 1 / std::accumulate(at_.begin(), at_.end(), 0.0);
        for (double& term : at_) term *= scale;
        above_.assign(at_.size(), 0.0);
        excess_.assign(at_.size(), 0.0);
        for (Index n = last() - 1; n >= 0; --n) {
            above_[n] = above_[n + 1] + at_[n + 1];
            excess_[n] = excess_[n + 1] + above_[n] / speed(n);
        }
    }

    std::vector<double> speeds_, at_, above_, excess_;
    double roundings_ = 0;
};

}  // namespace sojourn
