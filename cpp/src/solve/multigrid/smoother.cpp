#include "solve/multigrid/smoother.hpp"

#include <utility>

#include "support/memory.hpp"

namespace sojourn::multigrid {
namespace {

/// A face of the lattice cuts across the tiles, so covering it takes many.
constexpr double hot_share = 0.1;
constexpr int hot_rounds = 5, hot_sweeps_per_round = 8;

/// The upstream sweep takes this many values of its queue together, so that they share the tiles' cache lines.
constexpr int levels_at_once = 16;

struct RankedState {
    Code rank;  ///< Of its point with the filling queue empty.
    TileLane place;
};

/// Merges lists of states, each of which waits for its neighbour in the list before. It waits one turn longer than it
/// must, so that the processor can overlap consecutive updates.
void interleave(std::span<const std::vector<RankedState>> lists, std::vector<TileLane>& order) {
    std::vector<std::span<const RankedState>> rests(lists.begin(), lists.end());
    for (bool moved = true; std::exchange(moved, false);) {
        for (std::size_t list = rests.size(); list-- > 0;) {
            std::span<const RankedState>& rest = rests[list];
            if (rest.empty()) continue;
            if (list > 0 && !rests[list - 1].empty() && rests[list - 1].front().rank <= rest.front().rank) continue;
            order.push_back(rest.front().place);
            rest = rest.subspan(1);
            moved = true;
        }
    }
}

Index end_of(std::span<const Line> lines) { return lines.back().first + lines.back().length; }

}  // namespace

Smoother::Smoother(const Mdp& mdp, const Axes& axes, const Level& top, const Values& values, double discount,
                   Context& context)
    : axes_(axes),
      top_(top),
      context_(context),
      flow_(Flow::of(mdp, axes, values)),
      sweeper_(mdp.transitions.sweeper(discount, 1, context)) {
    std::vector<std::span<const Line>> planes;
    std::vector<Index> sizes;
    std::vector<Reach> reaches;
    for (std::span<const Line> rest = top.lattice.lines; !rest.empty(); rest = rest.subspan(planes.back().size())) {
        const auto is_beyond = [&](const Line& line) { return axes.plane(line.code) != axes.plane(rest[0].code); };
        const std::span plane = planes.emplace_back(rest.begin(), std::ranges::find_if(rest, is_beyond));
        sizes.push_back(end_of(plane) - plane[0].first);
        Reach& reach = reaches.emplace_back();
        for (Index block = plane[0].first / block_length; block * block_length < end_of(plane); ++block)
            reach.add(top.patches[block].reach);
    }
    slabs_ = Slabs(sizes, reaches);
    for (Index slab = 0; slab < slabs_.count(); ++slab) {
        Routes& routes = routes_.emplace_back();
        const Index first = slabs_.first(slab), end = slabs_.first(slab + 1);
        routes.lines = {planes[first].data(), std::to_address(planes[end - 1].end())};
        for (Index plane = end; plane-- > first;) extend(routes.flipped, planes[plane]);
    }

    // The wavefront takes small planes together.
    std::vector<Index> piece_sizes;
    std::vector<Reach> piece_reaches;
    for (std::size_t plane = 0; plane < planes.size(); ++plane) {
        if (ascents_.empty() || piece_sizes.back() >= block_length) {
            ascents_.emplace_back();
            piece_sizes.emplace_back();
            piece_reaches.emplace_back();
        }
        extend(ascents_.back(), planes[plane]);
        piece_sizes.back() += sizes[plane];
        piece_reaches.back().add(reaches[plane]);
    }
    wavefront_ = Wavefront(piece_sizes, piece_reaches);
}

std::vector<Line> Smoother::in_order(std::span<const Line> lines) const {
    std::vector<Line> sorted(lines.begin(), lines.end());
    std::ranges::sort(sorted, {}, [&](const Line& line) { return flow_.rank(line.code); });
    return sorted;
}

void Smoother::extend(Sweeper::Route& route, std::span<const Line> lines) const {
    if (flow_.reversed_bits == 0) return sweeper_.extend(route, lines[0].first, end_of(lines));
    for (const Line& line : in_order(lines)) sweeper_.extend(route, line.first, line.first + line.length);
}

std::vector<TileLane> Smoother::upstream_order(std::span<const Line> lines, int axis) const {
    Point unit{};
    unit[axis] = 1;
    const Code one_more = axes_.pack(unit);
    const int slope = axes_.slope(axis);
    std::vector<std::pair<Line, int>> sorted;  // With the level of the first point.
    for (const Line& line : in_order(lines)) sorted.emplace_back(line, axes_.unpack(line.code)[axis]);
    std::vector<TileLane> order;
    order.reserve(end_of(lines) - lines[0].first);
    std::vector<std::vector<RankedState>> lists(levels_at_once);
    for (int top = axes_.extent(axis) - 1; top >= 0; top -= levels_at_once) {
        for (const auto& [line, first_level] : sorted) {
            const int near = (top - first_level) / slope, far = (top - levels_at_once - first_level) / slope;
            for (int place = std::max(0, std::min(near, far)); place <= std::max(near, far) && place < line.length;
                 ++place) {
                const int state = line.first + place, level = first_level + slope * place;
                if (level > top || level <= top - levels_at_once) continue;
                const Tile& tile = sweeper_.tiles().tile_of(state);
                lists[top - level].push_back(
                    {flow_.rank(line.code + place - level * one_more), {&tile, state - tile.first}});
            }
        }
        interleave(lists, order);
        for (std::vector<RankedState>& list : lists) list.clear();
    }
    return order;
}

void Smoother::sweep_upstream(Values& values, double gain) {
    if (!flow_.filling_axis) return;
    if (routes_[0].upstream.empty())
        require_memory(sizeof(TileLane) * static_cast<double>(values.size()), "the multigrid");
    slabs_.run(context_, true, [&](Index slab) {
        Routes& routes = routes_[slab];
        if (routes.upstream.empty()) routes.upstream = upstream_order(routes.lines, *flow_.filling_axis);
        sweeper_.run(values, gain, routes.upstream);
    });
}

void Smoother::smooth(Values& values, double gain, int ascents) {
    slabs_.run(context_, true, [&](Index slab) { sweeper_.run(values, gain, routes_[slab].flipped); });
    wavefront_.run(ascents, context_.threads_for(sweeper_.tiles().work),
                   [&](Index piece) { sweeper_.run(values, gain, ascents_[piece]); });
    context_.poll();
}

void Smoother::find_hot_tiles() {
    // The middle and the ends of a tile tell enough.
    const auto heat = [&](const Strip& strip) {
        const float* occupation = &top_.occupation[strip.first];
        return std::max({occupation[0], occupation[strip.count / 2], occupation[strip.count - 1]});
    };
    std::vector<float> sample;
    for (const Patch& patch : top_.patches)
        for (std::size_t strip = sample.size() % 7; strip < patch.strips.size(); strip += 7)
            sample.push_back(heat(patch.strips[strip]));
    const auto cut = sample.begin() + static_cast<Index>(hot_share * static_cast<double>(sample.size()));
    std::ranges::nth_element(sample, cut, std::greater{});
    slabs_.run(context_, false, [&](Index slab) {
        Routes& routes = routes_[slab];
        routes.hot.clear();
        const Index begin = routes.lines[0].first, end = end_of(routes.lines);
        for (Index block = begin / block_length; block * block_length < end; ++block)
            for (const Strip& strip : top_.patches[block].strips)
                if (strip.first >= begin && strip.first < end && heat(strip) > *cut)
                    sweeper_.extend(routes.hot, strip.first, strip.first + 1);
    });
}

void Smoother::sweep_hot_tiles(Values& values, double gain) {
    for (int round = 0; round < hot_rounds; ++round) {
        slabs_.run(context_, false, [&](Index slab) {
            for (int sweep = 0; sweep < hot_sweeps_per_round; ++sweep) sweeper_.run(values, gain, routes_[slab].hot);
        });
    }
}

}  // namespace sojourn::multigrid
