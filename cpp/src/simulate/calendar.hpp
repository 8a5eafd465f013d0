// The event calendar: numbered timers in a tournament tree. Unlike a heap, it is updated without a branch to
// mispredict.
#pragma once
#include <bit>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "sojourn/support/types.hpp"

namespace sojourn::simulation {

class EventCalendar {
  public:
    /// Makes room for the timers below this number. New ones are stopped.
    void reserve(std::size_t timers) {
        if (timers <= leaves_) return;
        const std::size_t before = std::exchange(leaves_, std::bit_ceil(timers));
        const std::vector<Entry> old = std::exchange(nodes_, std::vector<Entry>(2 * leaves_));
        for (std::size_t timer = 0; timer < before; ++timer) put(timer, old[before + timer]);
    }

    /// Infinite if no timer runs.
    [[nodiscard]] double next_time() const noexcept { return std::bit_cast<double>(nodes_[1].time); }
    [[nodiscard]] int next() const noexcept { return static_cast<int>(nodes_[1].order & 0xFFFF'FFFFU); }
    [[nodiscard]] double time_of(int timer) const noexcept {
        return std::bit_cast<double>(nodes_[leaves_ + timer].time);
    }

    /// `time` is not negative, and an infinite one stops the timer. At a tie the lowest `rank` is next, and then the
    /// lowest number.
    void set(int timer, double time, std::uint64_t rank = 0) noexcept {
        put(timer, {std::bit_cast<std::uint64_t>(time), rank << 32U | static_cast<std::uint32_t>(timer)});
    }

  private:
    struct Entry {
        std::uint64_t time = std::bit_cast<std::uint64_t>(infinity);  // These bits sort as the times do.
        std::uint64_t order = 0;

        [[nodiscard]] __uint128_t key() const noexcept { return __uint128_t{time} << 64U | order; }
    };

    void put(std::size_t timer, Entry winner) noexcept {
        std::size_t node = leaves_ + timer;
        for (; node > 1; node /= 2) {
            nodes_[node] = winner;
            const Entry rival = nodes_[node ^ 1U];
            const std::uint64_t beaten = -static_cast<std::uint64_t>(rival.key() < winner.key());
            winner.time ^= (winner.time ^ rival.time) & beaten;
            winner.order ^= (winner.order ^ rival.order) & beaten;
        }
        nodes_[node] = winner;
    }

    std::size_t leaves_ = 1;
    std::vector<Entry> nodes_ = std::vector<Entry>(2);  ///< Node n holds the earlier of nodes 2n and 2n + 1.
};

}  // namespace sojourn::simulation
