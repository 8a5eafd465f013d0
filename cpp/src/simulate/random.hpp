// Streams of random numbers, by SplitMix64 (Steele, Lea and Flood, 2014). A stream is one counter, so each event of
// each replication can have its own.
#pragma once
#include <cmath>
#include <cstdint>
#include <functional>
#include <string_view>

namespace sojourn::simulation {

constexpr std::uint64_t golden_step = 0x9E3779B97F4A7C15U;

constexpr std::uint64_t scrambled(std::uint64_t bits) noexcept {
    bits = (bits ^ (bits >> 30U)) * 0xBF58476D1CE4E5B9U;
    bits = (bits ^ (bits >> 27U)) * 0x94D049BB133111EBU;
    return bits ^ (bits >> 31U);
}

/// A key that depends on both arguments.
constexpr std::uint64_t combined(std::uint64_t key, std::uint64_t more) noexcept {
    return scrambled(scrambled(key + golden_step) ^ more);
}

constexpr std::uint64_t combined(std::uint64_t key, std::string_view text) noexcept {
    for (const char letter : text) key = combined(key, static_cast<unsigned char>(letter));
    return combined(key, text.size());
}

class Stream {
  public:
    explicit Stream(std::uint64_t key) noexcept : counter_(key) {}

    /// Strictly between 0 and 1.
    double uniform() noexcept { return fraction(counter_ += golden_step); }
    double exponential() noexcept { return -std::log(uniform()); }
    /// A second uniform number that goes with the last draw. Asking for it leaves the later draws as they are.
    [[nodiscard]] double companion() const noexcept { return fraction(scrambled(counter_)); }

  private:
    static double fraction(std::uint64_t counter) noexcept {
        return (static_cast<double>(static_cast<std::int64_t>(scrambled(counter) >> 12U)) + 0.5) * 0x1p-52;
    }

    std::uint64_t counter_;
};

/// Draws by inversion: the place at which the running sum of the items' weights first exceeds `level`. If rounding
/// leaves the sum short, that is the last place of positive weight.
template <class Items, class Weight = std::identity>
int place_at(double level, const Items& items, Weight weight_of = {}) noexcept {
    int found = 0;
    for (int place = 0; place < std::ssize(items) && level >= 0; ++place) {
        const double weight = std::invoke(weight_of, items[place]);
        if (weight > 0) found = place;
        level -= weight;
    }
    return found;
}

}  // namespace sojourn::simulation
