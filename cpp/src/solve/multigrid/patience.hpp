// When to give up on cycles.
#pragma once
#include <cmath>

#include "sojourn/support/types.hpp"

namespace sojourn::multigrid {

/// Ends once `cycles` in a row have failed to halve a measure of error.
class Patience {
  public:
    explicit Patience(int cycles) : cycles_(cycles) {}

    bool lasts(double error) {
        idle_ = error < halved_ / 2 ? 0 : idle_ + 1;
        if (idle_ == 0) halved_ = error;
        return idle_ < cycles_ && std::isfinite(error);
    }

  private:
    int cycles_;
    int idle_ = 0;
    double halved_ = infinity;
};

}  // namespace sojourn::multigrid
