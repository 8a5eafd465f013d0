// Watches how fast a method closes the bounds, and says when it should give up.
#pragma once
#include <vector>

#include "solve/iterative/iterate.hpp"

namespace sojourn {

class ConvergenceMonitor {
  public:
    /// `budget` is the number of sweeps that another method would cost.
    ConvergenceMonitor(const Iterate& iterate, double budget);

    /// Takes the range of the residuals after `sweeps` more sweeps. Returns `running`, `stalled` or `slow`.
    Status note(Bounds range, Index sweeps);

    [[nodiscard]] double least_width() const noexcept { return marks_.empty() ? infinity : marks_.back().width; }

  private:
    struct Mark {
        double sweeps;
        double width;  ///< The least so far.
    };

    const Iterate& iterate_;
    double budget_;
    double patience_;
    std::vector<Mark> marks_;
    double sweeps_ = 0;
};

/// The length of the longest queue, give or take: about the sweeps after which every state has affected every other.
double diameter(const Mdp& mdp);

}  // namespace sojourn
