// Compact numbers and flags for states and their parts, where many are stored.
#pragma once
#include <cstdint>
#include <vector>

namespace sojourn {

using Id = std::int32_t;
inline constexpr Id none = -1;

template <class Item>
Id count_of(const std::vector<Item>& items) {
    return static_cast<Id>(items.size());
}

/// One flag for each state, option or branch.
using Flags = std::vector<std::uint8_t>;

}  // namespace sojourn
