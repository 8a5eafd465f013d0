// Expressions evaluated over a whole box of states at once, which lets enumeration skip what holds no state.
#pragma once
#include <cmath>
#include <span>
#include <vector>

#include "sojourn/model/graph.hpp"
#include "sojourn/support/types.hpp"

namespace sojourn {

enum class Truth : std::uint8_t { never, sometimes, always };

/// How much room the limit `difference <= 0` has left, from 0 to 1. It is concave, so that the scores of an equation's
/// two inequalities do not add up to a constant.
inline double slack_score(Bounds difference) {
    const double share = -difference.lower / (difference.upper - difference.lower);
    return difference.upper > 0 && share >= 0 ? std::sqrt(share) : 1;
}

/// Encloses what the bytecode computes, rounding included, at every integer point of a box.
class IntervalProgram {
  public:
    struct Interval {
        double lower, upper;
        bool may_be_undefined = false;
    };

    IntervalProgram(const Graph& graph, std::vector<NodeId> roots);

    /// Evaluates only what depends on the ranges that have changed since the last run.
    void run(std::span<const Bounds> box);
    [[nodiscard]] const Interval& operator[](NodeId root) const { return values_[root]; }

    /// Whether all roots are true in the box. "Sometimes" includes "cannot tell".
    Truth all_hold(std::span<const Bounds> box);

    /// The sum of `slack_score` over the comparisons, in the box of the last run.
    [[nodiscard]] double slack() const;
    [[nodiscard]] std::span<const NodeId> nodes() const noexcept { return nodes_; }

  private:
    Interval evaluate(const Node& node, std::span<const Bounds> box);

    const Graph* graph_;
    std::vector<NodeId> roots_;
    std::vector<NodeId> nodes_;
    std::vector<Interval> values_;
    std::vector<char> changed_;  // By node, in the last run.
    bool has_run_ = false;
    std::vector<std::vector<Bounds>> pages_;  // By table, made on first use.
};

}  // namespace sojourn
