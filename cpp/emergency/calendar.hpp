// When each bed's present step ends, as a tournament. Unlike a heap, it is updated without a branch to mispredict.
#pragma once
#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "sojourn/support/types.hpp"

namespace sojourn::emergency {

class Calendar {
  public:
    explicit Calendar(int beds) : leaves_(std::bit_ceil(static_cast<std::size_t>(beds))), nodes_(2 * leaves_) {}

    /// Infinite if nothing is due.
    [[nodiscard]] double first_time() const noexcept { return std::bit_cast<double>(nodes_[1].time); }
    [[nodiscard]] int first_bed() const noexcept { return static_cast<int>(nodes_[1].bed); }

    /// `time` is not negative, and infinite for a bed in which nothing is due.
    void set(int bed, double time) noexcept {
        Entry winner{std::bit_cast<std::uint64_t>(time), static_cast<std::uint64_t>(bed)};
        std::size_t node = leaves_ + bed;
        for (; node > 1; node /= 2) {
            nodes_[node] = winner;
            const Entry rival = nodes_[node ^ 1U];
            const std::uint64_t beaten = -static_cast<std::uint64_t>(rival.time < winner.time);
            winner.time ^= (winner.time ^ rival.time) & beaten;
            winner.bed ^= (winner.bed ^ rival.bed) & beaten;
        }
        nodes_[node] = winner;
    }

  private:
    struct Entry {
        std::uint64_t time = std::bit_cast<std::uint64_t>(infinity);  // These bits sort as the times do.
        std::uint64_t bed = 0;
    };

    std::size_t leaves_;
    std::vector<Entry> nodes_;  ///< Node n holds the earlier of nodes 2n and 2n + 1.
};

}  // namespace sojourn::emergency
