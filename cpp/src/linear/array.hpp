// What the parts of the linear solver share: a vector for their inner loops, and access to the matrix.
#pragma once
#include <vector>

#include "linear/linear_solver.hpp"
#include "sojourn/support/buffer.hpp"
#include "support/polling.hpp"

namespace sojourn::linear {

/// Gives huge pages to large arrays, whose page faults would otherwise take as long as several cycles.
template <class T>
struct PageAllocator {
    using value_type = T;

    PageAllocator() = default;
    template <class Other>
    explicit PageAllocator(const PageAllocator<Other>& /*other*/) noexcept {}

    T* allocate(std::size_t count) { return static_cast<T*>(allocate_zeroed(count * sizeof(T)).release()); }
    void deallocate(T* memory, std::size_t /*count*/) noexcept { FreeMemory()(memory); }
    bool operator==(const PageAllocator&) const = default;
};

/// A std::vector with signed sizes and indices.
template <class T>
class Array : public std::vector<T, PageAllocator<T>> {
    using Base = std::vector<T, PageAllocator<T>>;

  public:
    Array() = default;
    explicit Array(Index size, T value = {}) : Base(size, value) {}

    [[nodiscard]] Index size() const noexcept { return static_cast<Index>(Base::size()); }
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

}  // namespace sojourn::linear
