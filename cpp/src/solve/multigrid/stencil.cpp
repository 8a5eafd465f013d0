#include "solve/multigrid/stencil.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

namespace sojourn::multigrid {

Stencil::Stencil(const Axes& axes, std::span<const Coarsening> coarsening, std::span<const Code> fine_steps,
                 const PhaseOffsets& offsets)
    : long_axes_(axes.long_axes()),
      dimensions_(static_cast<int>(long_axes_.size())),
      has_phases_(std::ranges::count(coarsening, Coarsening::merged) > 0) {
    for (int d = 0; d < dimensions_; ++d) {
        for (const int up : {0, 1}) {
            Point unit{};
            unit[long_axes_[d]] = 2 * up - 1;
            units_[d][up] = add_step(axes, unit);
        }
    }
    for (const Code fine : fine_steps) {
        if (fine == reset_step) {
            // It keeps its rate, as a change of mode does.
            const auto number = static_cast<int>(steps_.size());
            slot_of_.emplace_back(fine, slot_count());
            slots_.push_back({.shift = {}, .halves = {number, number}, .weight = 1, .is_unit = false});
            codes_.push_back(fine);
            steps_.push_back({.size = {}, .without = {}, .shorter = number, .changes_mode = true});
            continue;
        }
        Point step = axes.unpack(fine);
        Slot slot{.shift = {}, .halves = {}, .weight = 1, .is_unit = false};
        bool changes_phase = false, changes_mode = false;
        for (int d = 0; d < dimensions_; ++d) slot.shift[d] = static_cast<float>(step[long_axes_[d]]);
        for (int axis = 0; axis < axes.count(); ++axis) {
            if (step[axis] == 0 || coarsening[axis] == Coarsening::halved) continue;
            (coarsening[axis] == Coarsening::merged ? changes_phase : changes_mode) = true;
            for (int d = 0; d < dimensions_; ++d) slot.shift[d] += offsets[axis][d] * static_cast<float>(step[axis]);
            if (coarsening[axis] == Coarsening::merged) step[axis] = 0;
        }
        if (changes_phase && !changes_mode) step = align(slot, axes, fine_steps);
        Point down = step;
        for (const int axis : long_axes_) step[axis] -= down[axis] /= 2;
        slot.halves = {add_step(axes, down), add_step(axes, step)};
        slot.is_unit = slot.halves[0] == no_step;
        slot_of_.emplace_back(fine, slot.halves[1] == no_step ? no_step : slot_count());
        if (slot.halves[1] != no_step) slots_.push_back(slot);
    }
}

/// Gives a change of phase the direction in which jobs move that is nearest to its shift, and sets its weight.
Point Stencil::align(Slot& slot, const Axes& axes, std::span<const Code> fine_steps) const {
    Point nearest{};
    float best = 0;
    for (const Code fine : fine_steps) {
        const Point step = axes.unpack(fine);
        Point direction{};
        float product = 0, square = 0;
        for (int d = 0; d < dimensions_; ++d) {
            const int size = direction[long_axes_[d]] = std::clamp(step[long_axes_[d]], -1, 1);
            product += slot.shift[d] * static_cast<float>(size);
            square += static_cast<float>(size * size);
        }
        if (product * product <= best * square) continue;
        best = product * product / square;
        // With all the regularity of the fine chain, a coarse one could hardly meet its drift, and would overcorrect.
        slot.weight = std::max(best / square, std::pow(best / square, 0.75F));
        for (const int axis : long_axes_) nearest[axis] = product > 0 ? direction[axis] : -direction[axis];
    }
    return nearest;
}

/// Adds a step, and all that a wall can leave of it.
int Stencil::add_step(const Axes& axes, const Point& step) {  // NOLINT(misc-no-recursion): the steps get shorter
    const Code code = axes.pack(step);
    if (code == 0 || codes_.size() > max_steps) return no_step;
    const auto number = static_cast<int>(std::ranges::find(codes_, code) - codes_.begin());
    if (number < std::ssize(codes_)) return number;
    codes_.push_back(code);
    steps_.emplace_back();
    Step added{};
    Point shorter = step;
    Point modes = step;
    for (int d = 0; d < dimensions_; ++d) {
        const int axis = long_axes_[d];
        Point part = step;
        part[axis] = modes[axis] = 0;
        added.size[d] = step[axis];
        added.without[d] = add_step(axes, part);
        if (std::abs(step[axis]) > 1) shorter[axis] -= step[axis] > 0 ? 1 : -1;
    }
    added.shorter = add_step(axes, shorter);
    added.changes_mode = modes != Point{};
    steps_[number] = added;
    return number;
}

int Stencil::slot_of(Code fine_step) const {
    return std::ranges::find(slot_of_, fine_step, &std::pair<Code, int>::first)->second;
}

void Stencil::fit(const Rates* means, const LaneMask* open, float variance, Rates* rates) const {
    const auto add = [](Rates& sum, float factor, const Rates term) {
        for (int lane = 0; lane < tile_width; ++lane) sum[lane] += factor * term[lane];
    };
    std::fill_n(rates, steps_.size(), Rates{});
    std::array<Rates, max_long_axes> drift{};
    for (const Slot& slot : slots_) {
        for (const int half : slot.halves)
            if (half != no_step) add(rates[half], slot.weight * (slot.is_unit ? variance / 2 : 0.5F), *means);
        for (int d = 0; d < dimensions_; ++d)
            if (slot.shift[d] != 0) add(drift[d], slot.shift[d] / 2, *means);
        ++means;
    }
    unsigned at_wall = 0;
    for (std::size_t step = 0; step < steps_.size(); ++step)
        for (unsigned closed = LaneMask(~open[step]) & ~at_wall; closed != 0; closed &= closed - 1)
            if (rates[step][std::countr_zero(closed)] > 0) at_wall |= closed & -closed;
    for (; at_wall != 0; at_wall &= at_wall - 1) meet_walls(std::countr_zero(at_wall), open, rates);
    tilt(drift, rates);
    // Small rates need a steep tilt, whose limits leave some of the drift unmet.
    if (has_phases_) tilt(drift, rates);
}

/// A move that would leave the lattice loses its blocked components, and the opposite moves give up as much of theirs.
void Stencil::meet_walls(int lane, const LaneMask* open, Rates* rates) const {
    const auto is_open = [&](int step) { return step == no_step || has_lane(open[step], lane); };
    const auto move = [&](int from, int to, float share) {
        if (to != no_step && is_open(to)) rates[to][lane] += share * rates[from][lane];
        rates[from][lane] *= 1 - share;
    };
    const auto count = static_cast<int>(steps_.size());
    std::array<float, max_long_axes> lost{};
    for (int step = 0; step < count; ++step) {
        if (is_open(step) || rates[step][lane] == 0) continue;
        int rest = step;
        for (int d = 0; d < dimensions_; ++d) {
            const int size = steps_[step].size[d];
            if (size == 0 || is_open(units_[d][size > 0 ? 1 : 0])) continue;
            lost[d] += rates[step][lane] * static_cast<float>(size);
            rest = steps_[rest].without[d];
        }
        while (!is_open(rest) && steps_[rest].shorter != rest) rest = steps_[rest].shorter;
        move(step, rest, 1);
    }
    for (int d = 0; d < dimensions_; ++d) {
        if (lost[d] == 0) continue;
        const auto opposes = [&](int step) {
            return static_cast<float>(steps_[step].size[d]) * lost[d] < 0 && is_open(steps_[step].without[d]);
        };
        float available = 0;
        for (int step = 0; step < count; ++step)
            if (opposes(step)) available += rates[step][lane] * static_cast<float>(std::abs(steps_[step].size[d]));
        // Some must remain, or the point could not leave the wall.
        const float share = std::min(0.9F, std::abs(lost[d]) / available);
        for (int step = 0; step < count; ++step)
            if (opposes(step)) move(step, steps_[step].without[d], share);
    }
}

/// Multiplies each rate q by 1 + t . s, where (sum of q s s') t = drift - (sum of q s). The modes keep their rates.
void Stencil::tilt(std::array<Rates, max_long_axes> drift, Rates* rates) const {
    const int n = dimensions_;
    const auto for_lanes = [](auto body) {
#pragma omp simd
        for (int lane = 0; lane < tile_width; ++lane) body(lane);
    };
    std::array<std::array<Rates, max_long_axes>, max_long_axes> matrix;  // NOLINT(*-member-init): its upper triangle
    for (int a = 0; a < n; ++a) std::fill_n(matrix[a].begin(), n, Rates{});
    Rates total{};
    for (std::size_t number = 0; number < steps_.size(); ++number) {
        const Step& step = steps_[number];
        const Rates rate = rates[number];
        for_lanes([&](int i) { total[i] += rate[i]; });
        for (int a = 0; a < n; ++a) {
            if (step.size[a] == 0) continue;
            for_lanes([&, size = static_cast<float>(step.size[a])](int i) { drift[a][i] -= size * rate[i]; });
            for (int b = a; b < n && !step.changes_mode; ++b)
                if (const auto product = static_cast<float>(step.size[a] * step.size[b]); product != 0)
                    for_lanes([&](int i) { matrix[a][b][i] += product * rate[i]; });
        }
    }
    // Gaussian elimination, with a little on the diagonal for the directions in which nothing moves.
    for (int a = 0; a < n; ++a) {
        Rates& pivot = matrix[a][a];
        for_lanes([&](int i) { pivot[i] = 1 / (std::abs(pivot[i]) + 1e-5F * total[i] + 1e-25F); });
        for (int b = a + 1; b < n; ++b) {
            Rates factor;
            for_lanes([&](int i) { factor[i] = matrix[a][b][i] * pivot[i]; });
            for (int c = b; c < n; ++c) for_lanes([&](int i) { matrix[b][c][i] -= factor[i] * matrix[a][c][i]; });
            for_lanes([&](int i) { drift[b][i] -= factor[i] * drift[a][i]; });
        }
    }
    for (int a = n - 1; a >= 0; --a) {
        for (int b = a + 1; b < n; ++b) for_lanes([&](int i) { drift[a][i] -= matrix[a][b][i] * drift[b][i]; });
        for_lanes([&](int i) { drift[a][i] *= matrix[a][a][i]; });
    }
    for (std::size_t number = 0; number < steps_.size(); ++number) {
        if (steps_[number].changes_mode) continue;
        Rates factor;
        factor.fill(1);
        for (int a = 0; a < n; ++a)
            if (const auto size = static_cast<float>(steps_[number].size[a]); size != 0)
                for_lanes([&](int i) { factor[i] += size * drift[a][i]; });
        for_lanes([&](int i) {
            const float floored = factor[i] > 0.17F ? factor[i] : 0.17F;
            rates[number][i] *= floored < 27 ? floored : 27;
        });
    }
}

}  // namespace sojourn::multigrid
