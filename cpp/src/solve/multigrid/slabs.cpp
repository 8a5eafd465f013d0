#include "solve/multigrid/slabs.hpp"

#include <bit>
#include <numeric>

namespace sojourn::multigrid {
namespace {

/// Whether each slab touches only entries above those of all slabs that lie two or more before it.
bool are_apart(std::span<const Index> first, std::span<const Reach> reaches) {
    std::vector<Reach> slabs(first.size() - 1);
    Reach behind;
    for (std::size_t slab = 0; slab < slabs.size(); ++slab) {
        for (Index piece = first[slab]; piece < first[slab + 1]; ++piece) slabs[slab].add(reaches[piece]);
        if (slab >= 2) behind.add(slabs[slab - 2]);
        if (slabs[slab].lowest <= behind.highest) return false;
    }
    return true;
}

}  // namespace

Slabs::Slabs(std::span<const Index> sizes, std::span<const Reach> reaches) {
    const Index total = std::reduce(sizes.begin(), sizes.end());
    // Every cut weakens the sweep a little, and a thin slab is not worth a thread.
    constexpr Index least_size = 4000;
    const Index most = std::clamp<Index>(std::max(std::min<Index>(total / 250'000, 8), total / 1'000'000), 4, 64);
    for (auto count = static_cast<Index>(std::bit_floor<std::size_t>(std::min(most, total / least_size))); count >= 4;
         count /= 2) {
        first_.clear();
        Index passed = 0;
        for (Index piece = 0; piece < std::ssize(sizes); passed += sizes[piece++])
            if (passed * count >= total * std::ssize(first_)) first_.push_back(piece);
        first_.push_back(std::ssize(sizes));
        if (are_apart(first_, reaches)) return;
    }
    first_ = {0, std::ssize(sizes)};
}

}  // namespace sojourn::multigrid
