#include "solve/multigrid/phase_offsets.hpp"

#include <cmath>
#include <map>

namespace sojourn::multigrid {
namespace {

using Drift = std::array<double, max_axes>;

std::bitset<max_axes> changed_axes(const Axes& axes, Code code) {
    const Point step = axes.unpack(code);
    std::bitset<max_axes> changed;
    for (int axis = 0; axis < axes.count(); ++axis) changed[axis] = step[axis] != 0;
    return changed;
}

class Drifts {
  public:
    Drifts(const Level& level, const Axes& axes) : level_(level), axes_(axes) {}

    const Point& step_of(Code code) {
        const auto [place, is_new] = steps_.try_emplace(code);
        if (is_new) place->second = axes_.unpack(code);
        return place->second;
    }

    Drift at(Index point) {
        const Patch& patch = *std::prev(std::ranges::upper_bound(level_.patches, point, {}, &Patch::begin));
        const Strip& strip = *std::prev(std::ranges::upper_bound(patch.strips, point, {}, &Strip::first));
        Drift drift{};
        for (const Arc& arc : patch.arcs_of(strip)) {
            const double rate = arc.rates[point - strip.first];
            if (rate == 0) continue;
            const Point& step = step_of(patch.steps[arc.step]);
            for (int axis = 0; axis < axes_.count(); ++axis) drift[axis] += rate * step[axis];
        }
        return drift;
    }

  private:
    const Level& level_;
    const Axes& axes_;
    std::map<Code, Point> steps_;
};

}  // namespace

std::bitset<max_axes> phase_axes(const Axes& axes, std::span<const Code> steps) {
    std::bitset<max_axes> queues;
    for (const int axis : axes.long_axes()) queues.set(axis);
    std::bitset<max_axes> linked = queues;
    for (std::bitset<max_axes> before; before != linked;) {
        before = linked;
        for (const Code step : steps)
            if (const auto changed = changed_axes(axes, step); (changed & linked).any()) linked |= changed;
    }
    return linked & ~queues;
}

PhaseOffsets fit_phase_offsets(const Level& level, const Axes& axes, std::span<const Coarsening> coarsening,
                               std::span<const Code> steps) {
    std::bitset<max_axes> changing;
    for (const Code step : steps) changing |= changed_axes(axes, step);
    std::vector<int> merged;
    for (int axis = 0; axis < axes.count(); ++axis)
        if (coarsening[axis] == Coarsening::merged && changing[axis]) merged.push_back(axis);
    if (merged.empty()) return {};

    // The normal equations, by merged axis. A phase that moves only on a face of the lattice must be in the sample too.
    std::array<Drift, max_axes> sums{};
    Drifts drifts(level, axes);
    Index count = 0;
    for (const Patch& patch : level.patches) {
        for (const Strip& strip : patch.strips) {
            if (++count % 3 != 0 && level.lattice.size > 20'000) continue;
            const auto lane = static_cast<int>(count / 3 % strip.count);
            const Drift before = drifts.at(strip.first + lane);
            for (const Arc& arc : patch.arcs_of(strip)) {
                if (arc.rates[lane] == 0) continue;
                const Point& step = drifts.step_of(patch.steps[arc.step]);
                if (std::ranges::all_of(merged, [&](int axis) { return step[axis] == 0; })) continue;
                const Drift after = drifts.at(strip.first + lane + arc.offset);
                for (const int row : merged)
                    for (int axis = 0; axis < axes.count(); ++axis)
                        sums[row][axis] += (after[row] - before[row]) * (after[axis] - before[axis]);
            }
        }
    }

    // Gauss-Jordan elimination. The ridge serves phases whose sum never changes.
    for (const int row : merged) sums[row][row] = sums[row][row] * 1.001 + 1e-30;
    for (const int pivot : merged) {
        for (const int row : merged) {
            const double factor = row == pivot ? 0 : sums[row][pivot] / sums[pivot][pivot];
            for (int axis = 0; axis < axes.count(); ++axis) sums[row][axis] -= factor * sums[pivot][axis];
        }
    }
    PhaseOffsets offsets{};
    const std::vector<int> long_axes = axes.long_axes();
    for (const int row : merged)
        for (std::size_t d = 0; d < long_axes.size(); ++d)
            offsets[row][d] = static_cast<float>(-sums[row][long_axes[d]] / sums[row][row]);
    return offsets;
}

}  // namespace sojourn::multigrid
