// Watches how fast a method closes the bounds, and says when it should give up.
#pragma once
#include <vector>

#include "solve/iterative/iterate.hpp"

namespace sojourn {

class ConvergenceMonitor {
  public:
    /// `budget` is the number of sweeps that another method would cost.
    ConvergenceMonitor(Iterate& iterate, double budget);

    /// Iterate::judge for the range of the residuals after `sweeps` more sweeps, which may also give `slow`.
    Status judge(Bounds range, Index sweeps);

    /// Whether it gave `stalled` because the bounds had become far wider than they once were.
    [[nodiscard]] bool has_diverged() const noexcept { return has_diverged_; }

  private:
    struct Mark {
        double sweeps;
        double width;  ///< The least so far.
    };

    Iterate& iterate_;
    double budget_;
    double patience_;
    std::vector<Mark> marks_;
    double sweeps_ = 0;
    bool has_diverged_ = false;
};

/// The length of the longest queue, give or take: about the sweeps after which every state has affected every other.
double diameter(const Mdp& mdp);

}  // namespace sojourn
