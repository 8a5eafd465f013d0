#include "solve/multigrid/lattice.hpp"

#include <algorithm>
#include <bit>

#include "operator/tile.hpp"
#include "sojourn/support/errors.hpp"

namespace sojourn::multigrid {
namespace {

constexpr int longest_short_axis = 8;

}  // namespace

std::optional<Axes> Axes::of(const StateSpace& space) {
    if (space.dimensions() > max_axes) return {};
    Axes axes;
    const Layout& layout = axes.layout_ = space.layout();
    for (const int axis : layout.order) {
        const double extent = space.ranges()[axis].upper - space.ranges()[axis].lower + 1;
        if (!(extent < 1e8)) return {};
        axes.extents_[axis] = static_cast<int>(extent);
    }
    int total = 0;
    for (auto axis = layout.order.rbegin(); axis != layout.order.rend(); ++axis) {
        if (axes.is_long(*axis)) axes.plane_shift_ = total;
        const int sheared = *axis == layout.sheared ? layout.shear * axes.extent(layout.along()) : 0;
        // One more bit holds a step's sign.
        total += axes.bits_[*axis] = std::bit_width(static_cast<unsigned>(axes.extent(*axis) - 1 + sheared)) + 1;
    }
    if (total > 62) return {};
    return axes;
}

bool Axes::is_long(int axis) const {
    // The axes that make the lines are halved together, or the coarse lines would run another way.
    return extent(axis) > longest_short_axis || axis == layout_.along() || axis == layout_.sheared;
}

std::vector<int> Axes::long_axes() const {
    std::vector<int> found = layout_.order;
    std::erase_if(found, [&](int axis) { return !is_long(axis); });
    return found;
}

Code Axes::pack(const Point& point) const {
    Code code = 0;
    for (const int axis : layout_.order) {
        const int sheared = axis == layout_.sheared ? layout_.shear * point[layout_.along()] : 0;
        code = code * (Code{1} << bits_[axis]) + point[axis] + sheared;
    }
    return code;
}

Code Axes::bits_of(int axis) const {
    Point point{};
    point[axis] = (1 << (bits_[axis] - 1)) - 1;
    return pack(point);
}

int Axes::lowest_field(Code code, int axis) const {
    const Code half = Code{1} << (bits_[axis] - 1);
    return static_cast<int>(((code + half) & (2 * half - 1)) - half);
}

Point Axes::unpack(Code code) const {
    Point point{};
    for (auto axis = layout_.order.rbegin(); axis != layout_.order.rend(); ++axis) {
        point[*axis] = lowest_field(code, *axis);
        code = (code - point[*axis]) >> bits_[*axis];
    }
    if (layout_.sheared >= 0) point[layout_.sheared] -= layout_.shear * point[layout_.along()];
    return point;
}

Lattice Lattice::of(const StateSpace& space, const Axes& axes) {
    Lattice lattice{.lines = {}, .size = space.size(), .points = space.size()};
    lattice.lines.reserve(space.run_count());
    std::vector<Coordinate> state(space.dimensions());
    Point point{};
    for (Index run = 0; run < space.run_count(); ++run) {
        space.state_in_run(run, 0, state);
        for (int axis = 0; axis < axes.count(); ++axis)
            point[axis] = static_cast<int>(state[axis] - static_cast<Coordinate>(space.ranges()[axis].lower));
        const auto first = static_cast<std::int32_t>(space.run_begin(run));
        lattice.lines.push_back({axes.pack(point), first, static_cast<std::int32_t>(space.run_begin(run + 1) - first)});
    }
    return lattice;
}

Lattice Lattice::coarser(const Axes& axes, std::span<const Coarsening> coarsening, std::int32_t* cells) const {
    // Every other point of a line falls on consecutive coarse points. These pieces have a coarse code and a fine first.
    std::vector<Line> pieces;
    pieces.reserve(2 * lines.size());
    for (const Line& line : lines) {
        for (int parity = 0; parity < std::min(2, line.length); ++parity) {
            Point point = axes.unpack(line.code + parity);
            for (int axis = 0; axis < axes.count(); ++axis)
                if (coarsening[axis] != Coarsening::kept)
                    point[axis] = coarsening[axis] == Coarsening::halved ? point[axis] / 2 : 0;
            pieces.push_back({axes.pack(point), line.first + parity, (line.length - parity + 1) / 2});
        }
    }
    std::ranges::stable_sort(pieces, {}, &Line::code);

    Lattice coarse;
    for (auto piece = pieces.begin(); piece != pieces.end();) {
        Line line{piece->code, static_cast<std::int32_t>(coarse.size), 0};
        const Code key = line.code - axes.along(line.code);
        for (; piece != pieces.end() && piece->code - axes.along(piece->code) == key; ++piece) {
            const auto place = static_cast<std::int32_t>(piece->code - line.code);
            line.length = std::max(line.length, place + piece->length);
            std::int32_t* members = cells + piece->first;
            for (int each = 0, length = piece->length; each < length; ++each)
                members[2 * each] = line.first + place + each;
        }
        coarse.lines.push_back(line);
        coarse.points += line.length;
        if (coarse.points > 2 * points) throw TooLarge("the states lie too far apart for the multigrid.");
        coarse.size += (line.length + tile_width - 1) / tile_width * tile_width;
    }
    return coarse;
}

}  // namespace sojourn::multigrid
