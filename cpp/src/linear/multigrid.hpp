// The preconditioner: multigrid by weighted aggregation.
#pragma once
#include "linear/aggregates.hpp"
#include "linear/elimination.hpp"
#include "linear/smoother.hpp"

namespace sojourn::linear {

/// Each coarse level is a Markov chain on the aggregates of the one before, whose rows are averaged with a rough
/// measure of the time spent in them. Equal weights would misjudge the drift along the boundaries, where a controlled
/// queue spends its time.
class Multigrid {
  public:
    Multigrid(const RateMatrix& matrix, Grid grid, Context& context);

    /// Switches between the matrix and its transpose.
    void set_transposed(bool transposed);
    /// One W-cycle for A x = b, from zero.
    void apply(const double* b, double* x) { cycle(0, b, x, true); }

  private:
    struct Level {
        Smoother smoother;
        Aggregates aggregates;
        Array<double> weight;  // They add up to 1 in each aggregate.
        Array<double> scratch, coarse_b, coarse_x;
    };

    void cycle(std::size_t depth, const double* b, double* x, bool from_zero);

    Context& context_;
    std::vector<Level> levels_;
    RateMatrix coarsest_;
    std::optional<Elimination> elimination_;
    bool transposed_ = false;
};

}  // namespace sojourn::linear
