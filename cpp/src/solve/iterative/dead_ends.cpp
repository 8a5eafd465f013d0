#include "solve/iterative/dead_ends.hpp"

#include <bit>
#include <utility>

#include "operator/kernels/kernels.hpp"
#include "operator/tiles.hpp"
#include "solve/greedy.hpp"
#include "solve/tolerance.hpp"

namespace sojourn {

DeadEnds::DeadEnds(const Mdp& mdp, Context& context) : mdp_(mdp), context_(context) {
    const Tiles& tiles = mdp.transitions.tiles(context);
    std::vector<LaneMask> leaving;
    leaving.reserve(tiles.patterns.size());
    for (const Pattern* pattern : tiles.patterns) {
        LaneMask& lanes = leaving.emplace_back();
        for (const Step& step : std::span(pattern->steps, pattern->length)) lanes |= step.leaves;
    }
    const Values zeros(mdp.size());
    std::vector<std::int32_t> picks(mdp.transitions.pick_count());
    Row row;
    for (const Block& block : tiles.blocks) {
        for (const Tile& tile : block.tiles) {
            for (unsigned lanes = ((1U << tile.count) - 1) & ~leaving[tile.pattern->number]; lanes != 0;
                 lanes &= lanes - 1) {
                mdp.transitions.read(tile.first + std::countr_zero(lanes), row);
                ends_.push_back({row.state, pick_greedily(row, zeros.data(), 1, 0, picks)});
            }
        }
    }
    if (ends_.empty()) return;
    if (std::ranges::binary_search(ends_, mdp.start, {}, &DeadEnd::state) || !(bound(zeros).upper < 1e80))
        ends_.clear();
}

void DeadEnds::hold(Values& values) const {
    const Bounds range = range_elsewhere(values);
    for (const DeadEnd& end : ends_) values[end.state] = range.upper + width_of(range);
}

Bounds DeadEnds::range_elsewhere(const Values& numbers) const {
    Bounds all{infinity, -infinity};
    Index begin = 0;
    const auto add_until = [&](Index end) {
        const Bounds part = active_kernels().range(numbers.data() + begin, end - begin);
        all = {std::min(all.lower, part.lower), std::max(all.upper, part.upper)};
        begin = end + 1;
    };
    for (const DeadEnd& end : ends_) add_until(end.state);
    add_until(mdp_.size());
    return all;
}

std::optional<Bounds> DeadEnds::set_aside(Values& values, Values& residuals, double gain) {
    const Bounds range = range_elsewhere(residuals);
    if (std::ranges::min(ends_, {}, &DeadEnd::cost).cost <= range.lower) {
        const double least = range_elsewhere(values).lower;
        for (const DeadEnd& end : std::exchange(ends_, {})) values[end.state] = least;
        return {};
    }
    hold(values);
    for (const DeadEnd& end : ends_) residuals[end.state] = gain;
    return range;
}

/// No action that enters a dead end can be greedy for these values and leave a narrow range, at any rate above 1e-200.
Values DeadEnds::barred(const Values& values) const {
    Values raised = values.copy();
    for (const DeadEnd& end : ends_) raised[end.state] = 1e280;
    return raised;
}

Bounds DeadEnds::bound(const Values& values) const {
    const Values raised = barred(values);
    Values residuals(mdp_.size());
    const Operator& transitions = mdp_.transitions;
    transitions.backup({.h = raised.data(), .out = residuals.data(), .side = Side::upper}, context_);
    return {transitions.backup({.h = raised.data(), .side = Side::lower}, context_).lower,
            range_elsewhere(residuals).upper};
}

void DeadEnds::complete(Answer& answer) const {
    answer.picks = greedy_picks(mdp_.transitions, barred(answer.values).data(), 1, answer.tie_slack, context_);
    answer.gains = Values(mdp_.size());
    std::ranges::fill(answer.gains.span(), answer.headline);
    for (const DeadEnd& end : ends_) answer.gains[end.state] = end.cost;
}

}  // namespace sojourn
