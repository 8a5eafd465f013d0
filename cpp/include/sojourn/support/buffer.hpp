// Vectors over the states, laid out for the kernels.
#pragma once
#include <cstdlib>
#include <memory>
#include <span>

#include "sojourn/support/types.hpp"

namespace sojourn {

struct FreeMemory {
    void operator()(void* memory) const noexcept { std::free(memory); }  // NOLINT(*-no-malloc,*-owning-memory)
};
using RawMemory = std::unique_ptr<void, FreeMemory>;

/// Zeroed memory that takes no room until it is written, in huge pages where it is large.
RawMemory allocate_zeroed(std::size_t bytes);

/// One number a state, zero at first. The kernels load whole vectors, so zeros lie before and after it.
class Values {
  public:
    static constexpr Index padding = 32;

    Values() = default;
    explicit Values(Index size)
        : memory_(allocate_zeroed(static_cast<std::size_t>(size + 2 * padding) * sizeof(double))), size_(size) {}

    [[nodiscard]] Values copy() const;

    [[nodiscard]] bool empty() const noexcept { return !memory_; }
    [[nodiscard]] Index size() const noexcept { return empty() ? 0 : size_; }
    [[nodiscard]] double* data() noexcept { return empty() ? nullptr : static_cast<double*>(memory_.get()) + padding; }
    [[nodiscard]] const double* data() const noexcept {
        return empty() ? nullptr : static_cast<const double*>(memory_.get()) + padding;
    }
    [[nodiscard]] double& operator[](Index state) noexcept {
        return static_cast<double*>(memory_.get())[padding + state];
    }
    [[nodiscard]] double operator[](Index state) const noexcept {
        return static_cast<const double*>(memory_.get())[padding + state];
    }
    [[nodiscard]] std::span<double> span() noexcept { return {data(), static_cast<std::size_t>(size())}; }
    [[nodiscard]] std::span<const double> span() const noexcept { return {data(), static_cast<std::size_t>(size())}; }

  private:
    RawMemory memory_;
    Index size_ = 0;
};

}  // namespace sojourn
