// The loops in which a solve spends its time, compiled once for each instruction set and chosen at run time.
// They neither allocate nor throw. Every vector of values needs the padding that `Values` has.
#pragma once
#include "operator/kernels/flows.hpp"
#include "operator/kernels/stencils.hpp"
#include "operator/tile.hpp"
#include "sojourn/support/types.hpp"

namespace sojourn {

/// Which way a backup errs: it moves each of its terms outward by an allowance for rounding.
enum class Side : std::uint8_t { nearest, lower, upper };

/// out[s - origin] = keep * h[s] + step * (r[s] - gain), for the Bellman residual r = min (c + Q h) - discount * h.
/// `out` does not overlap `h`.
struct Backup {
    const double* h = nullptr;
    const double* costs = nullptr;  ///< The operator fills this in, and `allowance`.
    double* out = nullptr;
    Index origin = 0;
    double keep = 0;
    double step = 1;
    double discount = 0;
    double gain = 0;
    Side side = Side::nearest;
    double allowance = 0;  ///< Relative to each term.
};

/// Gives each state in turn the h[s] that makes its Bellman residual equal to `gain`.
struct Relaxation {
    double* h = nullptr;
    const double* costs = nullptr;
    /// By pattern, for each of its actions (the last control's option varying slowest), a vector of
    /// 1 / (exit rate + discount), or one number if it has `uniform_exits`. A pattern with too many actions counts as
    /// one, with the largest exit rate.
    const double* const* reciprocals = nullptr;
    double discount = 0;
    double gain = 0;
};

/// Where a backup records its greedy policy, tile after tile, in the order of their patterns.
struct GreedyRecord {
    /// Zero at first. For each control or fork, as it begins: by alternative, the lanes in which that one wins.
    LaneMask* winners = nullptr;
    /// For each choice at a signal: the rate at which each of the pattern's lanes takes it.
    double* split_rates = nullptr;
    double max_exit_rate = 0;
};

/// A signal's number of choices, and the number of its event's first branch.
struct SignalShape {
    int choices, first_branch;
};
SignalShape shape_of(const OpenSignal& open) noexcept;
/// Signal::least for an open signal. It is scalar work, so one copy serves all instruction sets.
void expect_least(const OpenSignal& open, const double* offsets, int lanes, double allowance, double* expected,
                  double* shares) noexcept;

/// One state.
struct TileLane {
    const Tile* tile;
    int lane;
};

struct Kernels {
    const char* isa;
    void (*back_up)(const Tile* begin, const Tile* end, const Backup& backup) noexcept;
    void (*choose)(const Tile* begin, const Tile* end, const Backup& backup, GreedyRecord record) noexcept;
    void (*relax)(const Tile* begin, const Tile* end, const Relaxation& relaxation) noexcept;
    /// The least and the largest number; infinite bounds if one is not finite.
    Bounds (*range)(const double* numbers, Index count) noexcept;
    const StencilKernels* stencils;
    const FlowKernels* flows;
    void (*relax_states)(const TileLane* begin, const TileLane* end, const Relaxation& relaxation) noexcept;
};

/// The kernels of `active_isa()`.
const Kernels& active_kernels();

}  // namespace sojourn
