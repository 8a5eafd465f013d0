// Whether a point is a state, and if not, what keeps it out. It needs no state space.
#pragma once
#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

#include "model/program.hpp"
#include "sojourn/model/spec.hpp"

namespace sojourn {

inline std::vector<Coordinate> start_state(const ModelSpec& spec) {
    std::vector<Coordinate> state(spec.variables.size());
    std::ranges::transform(spec.variables, state.begin(), &Variable::start);
    return state;
}

inline bool is_within(const Variable& variable, Coordinate value) {
    return value >= variable.min && value <= variable.max.value_or(value);
}

[[noreturn]] void refuse_undefined_limit(const ModelSpec& spec, NodeId condition, std::span<const Coordinate> point);

/// The limits that a point breaks.
struct Breach {
    bool real = false;  ///< A variable's bounds, or a `require`.
    /// Bit k stands for the k-th artificial limit, and bit 63 also for all later ones. None if `real`.
    std::uint64_t truncations = 0;

    [[nodiscard]] bool any() const noexcept { return real || truncations != 0; }
};

class LimitCheck {
  public:
    /// `spec` must outlive it.
    explicit LimitCheck(const ModelSpec& spec)
        : spec_(&spec), limits_(spec.graph, limit_conditions(spec), spec.variables.size(), 1) {}

    /// Throws ModelError if the answer hangs on a limit that is undefined there.
    Breach operator()(std::span<const Coordinate> point);
    /// Whether the point is a state. Here a limit that is undefined counts as broken.
    bool admits(std::span<const Coordinate> point);

  private:
    /// Evaluates the limits, unless the point breaks a variable's bounds. Says whether it did.
    bool load(std::span<const Coordinate> point);

    const ModelSpec* spec_;
    Program limits_;
};

}  // namespace sojourn
