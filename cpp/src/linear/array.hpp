// A vector for the inner loops of the linear solvers.
#pragma once
#include <span>
#include <vector>

#include "sojourn/linear/linear_solver.hpp"

namespace sojourn::linear {

/// A std::vector with signed sizes and indices.
template <class T>
class Array : public std::vector<T> {
  public:
    Array() = default;
    explicit Array(Index size, T value = {}) : std::vector<T>(static_cast<std::size_t>(size), value) {}

    [[nodiscard]] Index size() const noexcept { return static_cast<Index>(std::vector<T>::size()); }
    T& operator[](Index i) noexcept { return this->data()[i]; }
    const T& operator[](Index i) const noexcept { return this->data()[i]; }
};

/// Calls `visit(target, rate)` for each entry of a row.
template <class Visit>
void for_each_rate(const RateMatrix& matrix, Index row, Visit visit) {
    const Index* start = matrix.row_start.data();
    const std::int32_t* target = matrix.target.data();
    const double* rate = matrix.rate.data();
    for (Index k = start[row], end = start[row + 1]; k < end; ++k) visit(target[k], rate[k]);
}

inline double leak_of(const RateMatrix& matrix, Index row) { return matrix.leak[static_cast<std::size_t>(row)]; }
inline Index entry_count(const RateMatrix& matrix) { return matrix.row_start.back(); }

/// Polls on every 65,536th row of a loop.
inline void poll_at(Index row, Context& context) {
    constexpr Index period = Index{1} << 16;
    if (row % period == period - 1) context.poll();
}

}  // namespace sojourn::linear
