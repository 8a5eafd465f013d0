// The set of states, explored one key of a layout at a time.
#pragma once
#include <functional>
#include <span>
#include <vector>

#include "model/program.hpp"
#include "sojourn/space/layout.hpp"
#include "space/intervals.hpp"
#include "space/linear_limits.hpp"

namespace sojourn {

/// The keys from `first` to `last`, both included.
struct Stretch {
    Coordinate first, last;

    [[nodiscard]] Coordinate length() const noexcept { return last - first + 1; }
};

class Region {
  public:
    using Found = std::function<void(Stretch)>;

    /// All arguments must outlive it.
    Region(const ModelSpec& spec, std::span<const Bounds> ranges, const SortedLimits& limits, const Layout& layout);

    [[nodiscard]] std::size_t dimensions() const noexcept { return ranges_.size(); }

    /// Finds, in ascending order, the values that the next key can take after `keys`. For the last key they are exactly
    /// the states, and `found` also gets an empty stretch now and then while a long search finds none; for earlier keys
    /// they may include some that lead to none. If `roughly`, a bounded effort gives about the right number of states.
    void explore(std::span<const Coordinate> keys, bool roughly, const Found& found);

    /// The state that has these keys and `last` after them.
    void state_at(std::span<const Coordinate> keys, Coordinate last, std::span<Coordinate> state) const;

  private:
    /// Sets `box_` around the states whose keys start with `keys`, and go on within `next`. False if it is empty.
    bool enclose(std::span<const Coordinate> keys, Bounds next);
    [[nodiscard]] Bounds linear_range(int variable) const;
    Bounds candidates(std::span<const Coordinate> keys);
    void test_each(std::span<const Coordinate> keys, Stretch stretch, const Found& found);

    const ModelSpec& spec_;
    std::span<const Bounds> ranges_;
    const SortedLimits& limits_;
    const Layout& layout_;
    IntervalProgram intervals_;
    Program points_;
    std::vector<Bounds> box_;
    std::vector<Coordinate> state_;
};

}  // namespace sojourn
