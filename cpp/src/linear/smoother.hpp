// One level's matrix, with its incomplete factorisation.
#pragma once
#include "linear/array.hpp"

namespace sojourn::linear {

/// Splits A = D - L - U, and approximates it by M = (P - L) P^-1 (P - U), whose diagonal is that of A. On a grid
/// without diagonal moves this is ILU(0).
class Smoother {
  public:
    explicit Smoother(const RateMatrix& matrix);
    [[nodiscard]] Smoother transposed() const;

    [[nodiscard]] Index size() const noexcept { return diagonal_.size(); }
    /// x += M^-1 (b - A x).
    void smooth(const double* b, double* x, double* scratch) const;
    /// x = M^-1 b.
    void solve(const double* b, double* x) const;
    /// Overwrites x with M^-T x.
    void solve_transposed(double* x) const;
    [[nodiscard]] double product(Index row, const double* x) const {
        return diagonal_[row] * x[row] - lower_.dot(row, x) - upper_.dot(row, x);
    }

  private:
    struct Triangle {
        Array<Index> start = Array<Index>(1);
        Array<std::int32_t> column;
        Array<double> value;

        [[nodiscard]] double dot(Index row, const double* x) const {
            double sum = 0;
            for (Index k = start[row]; k < start[row + 1]; ++k) sum += value[k] * x[column[k]];
            return sum;
        }
        void scatter(Index row, double factor, double* x) const {
            for (Index k = start[row]; k < start[row + 1]; ++k) x[column[k]] += factor * value[k];
        }
        [[nodiscard]] Triangle transposed() const;
    };

    Smoother() = default;

    Triangle lower_, upper_;
    Array<double> diagonal_;
    Array<double> inverse_pivot_;
};

}  // namespace sojourn::linear
