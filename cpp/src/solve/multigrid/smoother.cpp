#include "solve/multigrid/smoother.hpp"

#include <utility>

#include "support/memory.hpp"

namespace sojourn::multigrid {
namespace {

/// A face of the lattice cuts across the tiles, so covering it takes many.
constexpr double hot_share = 0.1;
constexpr int hot_sweeps = 40;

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

Smoother::Smoother(const Mdp& mdp, const Axes& axes, const Level& top, Index home, const Values& values,
                   double discount, Context& context)
    : axes_(axes),
      top_(top),
      context_(context),
      flow_(Flow::of(mdp, axes, values)),
      sweeper_(mdp.transitions.sweeper(discount, 1, context)),
      home_(home != no_state ? &sweeper_.tiles().tile_of(home) : nullptr) {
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
        Slab& routes = slab_routes_.emplace_back();
        const Index first = slabs_.first(slab), end = slabs_.first(slab + 1);
        routes.lines = {planes[first].data(), std::to_address(planes[end - 1].end())};
        for (Index plane = end; plane-- > first;) extend(routes.flipped, planes[plane]);
    }

    // The wavefront takes small planes together.
    std::vector<Index> piece_sizes;
    std::vector<Reach> piece_reaches;
    for (std::size_t plane = 0; plane < planes.size(); ++plane) {
        if (pieces_.empty() || piece_sizes.back() >= block_length) {
            pieces_.emplace_back().begin = planes[plane][0].first;
            piece_sizes.emplace_back();
            piece_reaches.emplace_back();
        }
        pieces_.back().end = end_of(planes[plane]);
        extend(pieces_.back().whole, planes[plane]);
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
    const auto add = [&](Index begin, Index end) {
        if (home_ != nullptr && begin <= home_->first && home_->first < end)
            sweeper_.extend(route, std::exchange(begin, home_->first + 1), home_->first);
        sweeper_.extend(route, begin, end);
    };
    if (flow_.reversed_bits == 0) return add(lines[0].first, end_of(lines));
    for (const Line& line : in_order(lines)) add(line.first, line.first + line.length);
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
                if (&tile == home_) continue;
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
    if (slab_routes_[0].upstream.empty())
        require_memory(sizeof(TileLane) * static_cast<double>(values.size()), "the multigrid");
    slabs_.run(context_, true, [&](Index slab) {
        Slab& routes = slab_routes_[slab];
        if (routes.upstream.empty()) routes.upstream = upstream_order(routes.lines, *flow_.filling_axis);
        sweeper_.run(values, gain, routes.upstream);
    });
}

void Smoother::sweep_home(Values& values, double gain) const {
    if (home_ != nullptr) sweeper_.run(values, gain, Sweeper::Route{{home_, home_ + 1}});
}

void Smoother::ascend(Values& values, double gain, int sweeps, Sweeper::Route Piece::* route) {
    sweep_home(values, gain);
    wavefront_.run(sweeps, context_.threads_for(sweeper_.tiles().work),
                   [&](Index piece) { sweeper_.run(values, gain, pieces_[piece].*route); });
    sweep_home(values, gain);
    context_.poll();
}

void Smoother::smooth(Values& values, double gain, int ascents) {
    slabs_.run(context_, true, [&](Index slab) { sweeper_.run(values, gain, slab_routes_[slab].flipped); });
    ascend(values, gain, ascents, &Piece::whole);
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
    run_tasks(context_, context_.threads_for(top_.lattice.size), std::ssize(pieces_), [&](Index number, int) {
        Piece& piece = pieces_[number];
        piece.hot.clear();
        for (Index block = piece.begin / block_length; block * block_length < piece.end; ++block) {
            for (const Strip& strip : top_.patches[block].strips) {
                if (strip.first < piece.begin || strip.first >= piece.end || !(heat(strip) > *cut)) continue;
                const Tile* tile = &sweeper_.tiles().tile_of(strip.first);
                if (tile == home_) continue;
                if (piece.hot.empty() || piece.hot.back().second != tile) piece.hot.emplace_back(tile, tile);
                ++piece.hot.back().second;
            }
        }
    });
}

void Smoother::sweep_hot_tiles(Values& values, double gain) { ascend(values, gain, hot_sweeps, &Piece::hot); }

}  // namespace sojourn::multigrid
