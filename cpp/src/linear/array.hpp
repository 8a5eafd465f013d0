// A vector for the inner loops of the linear solver.
#pragma once
#include <vector>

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

}  // namespace sojourn::linear
