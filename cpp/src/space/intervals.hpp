// Expressions evaluated over a whole box of states at once, which lets enumeration skip what holds no state.
#pragma once
#include <span>
#include <vector>

#include "sojourn/model/graph.hpp"
#include "sojourn/support/types.hpp"

namespace sojourn {

enum class Truth : std::uint8_t { never, sometimes, always };

/// Encloses what the bytecode computes, rounding included, at every integer point of a box.
class IntervalProgram {
  public:
    struct Interval {
        double lower, upper;
        bool may_be_undefined = false;
    };

    IntervalProgram(const Graph& graph, std::vector<NodeId> roots);

    void run(std::span<const Bounds> box);
    [[nodiscard]] const Interval& operator[](NodeId root) const { return values_[root]; }

    /// Whether all roots are true in the box. "Sometimes" includes "cannot tell".
    Truth all_hold(std::span<const Bounds> box);

  private:
    const Graph* graph_;
    std::vector<NodeId> roots_;
    std::vector<NodeId> nodes_;
    std::vector<Interval> values_;
    std::vector<std::vector<Bounds>> pages_;  // By table, made on first use.
};

}  // namespace sojourn
