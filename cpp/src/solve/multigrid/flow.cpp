#include "solve/multigrid/flow.hpp"

#include "solve/greedy.hpp"

namespace sojourn::multigrid {

Flow Flow::of(const Mdp& mdp, const Axes& axes, const Values& values) {
    const Index samples = std::clamp<Index>(mdp.size() / 100, 50, 400);
    const std::vector<int> long_axes = axes.long_axes();
    const std::vector<int>& order = mdp.space.layout().order;
    std::array<double, max_axes> drift{};
    Row row;
    std::vector<std::int32_t> picks(mdp.transitions.pick_count());
    std::vector<Coordinate> from(order.size()), to(order.size());
    for (Index sample = 1; sample <= samples; ++sample) {
        // A prime stride does not fall in step with the lines.
        const Index state = sample * 2'654'435'761 % mdp.size();
        mdp.transitions.read(state, row);
        pick_greedily(row, values.data(), 1, 0, picks);
        mdp.space.unrank(state, from);
        row.follow(picks, [&](double rate, const Row::Branch& branch) {
            mdp.space.unrank(branch.target, to);
            const auto moves = [&](int axis) { return to[axis] != from[axis]; };
            for (const int axis : long_axes) drift[axis] += rate * static_cast<double>(to[axis] - from[axis]);
            // Of the phases that change, the first in the order decides whether the target comes earlier.
            const auto first = std::ranges::find_if(order, moves);
            if (first != order.end() && std::ranges::none_of(long_axes, moves))
                drift[*first] += to[*first] > from[*first] ? rate : -rate;
        });
    }
    Flow flow;
    for (const int axis : order) {
        if (drift[axis] <= 0) continue;
        if (!axes.is_long(axis))
            flow.reversed_bits |= axes.bits_of(axis);
        else if (axes.slope(axis) != 0 && (!flow.filling_axis || drift[axis] > drift[*flow.filling_axis]))
            flow.filling_axis = axis;
    }
    return flow;
}

}  // namespace sojourn::multigrid
