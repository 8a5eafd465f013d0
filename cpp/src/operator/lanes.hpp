// One number for each state of a tile.
#pragma once
#include <array>
#include <bit>

#include "operator/tile.hpp"

namespace sojourn {

using Lanes = std::array<double, tile_width>;

constexpr bool has_lane(LaneMask mask, int lane) noexcept { return ((static_cast<unsigned>(mask) >> lane) & 1U) != 0; }

/// The lanes of `mask` whose number passes `test`.
template <class Test>
LaneMask lanes_with(const double* numbers, LaneMask mask, Test test) {
    unsigned passed = 0;
    for (int lane = std::bit_width(mask); lane-- > 0;) passed = 2 * passed + static_cast<unsigned>(test(numbers[lane]));
    return static_cast<LaneMask>(passed & mask);
}

}  // namespace sojourn
