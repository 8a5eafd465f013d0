// How a rule tests its event's signal: enough to find every point at which its pick can change.
//
// A position along a signal counts bins, so 2.25 lies a quarter of the way through the third bin's probability.
#pragma once
#include <cstdint>
#include <vector>

#include "sojourn/model/spec.hpp"

namespace sojourn {

/// A comparison of a function of the signal with a function of the state.
struct Crossing {
    std::vector<double> shape;        ///< By knot.
    std::vector<std::int32_t> turns;  ///< Knots, from the first to the last, between which the shape is monotone.
    std::vector<NodeId> levels;       ///< What it is compared with.
};

struct SignalTests {
    std::vector<double> values;  ///< By bin.
    /// A continuous signal is linear between knots, with these positions and values. A discrete signal has none here:
    /// its bins are its knots, and are never split.
    std::vector<double> positions, quantiles;
    std::vector<Crossing> crossings;
    std::vector<NodeId> differences;  ///< Of the sides of the other comparisons, which are tried at every knot.
    bool smooth = false;              ///< Probabilities vary with the signal, so each bin is read by itself.

    [[nodiscard]] bool is_discrete() const noexcept { return positions.empty(); }
    [[nodiscard]] const std::vector<double>& knots() const noexcept { return is_discrete() ? values : quantiles; }
    /// The levels of all crossings.
    [[nodiscard]] std::vector<NodeId> levels() const;
};

/// How an event's signal, or the tests of it, do not fit the model; null if they do.
const char* signal_fault(const ModelSpec& spec, const Event& event);

}  // namespace sojourn
