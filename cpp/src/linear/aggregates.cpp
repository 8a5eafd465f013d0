#include "linear/aggregates.hpp"

#include <algorithm>
#include <numeric>

#include "support/row_set.hpp"

namespace sojourn::linear {
namespace {

struct Axis {
    Index least = std::numeric_limits<std::int32_t>::max();
    Index most = std::numeric_limits<std::int32_t>::min();
    int halvings = 0;

    [[nodiscard]] Index extent() const { return ((most - least) >> halvings) + 1; }
};

/// A short axis is a phase or a mode rather than a queue, and may change slowly. It stays while two long ones remain.
void halve(Array<Axis>& axes) {
    constexpr Index short_extent = 4;
    const bool keep_short =
        std::ranges::count_if(axes, [](const Axis& a) { return a.extent() > 2 * short_extent; }) >= 2;
    for (Axis& axis : axes)
        if (axis.extent() > (keep_short ? short_extent : 1)) ++axis.halvings;
}

}  // namespace

Aggregates::Aggregates(Array<std::int32_t> aggregate_of, Index count)
    : of(std::move(aggregate_of)), start(count + 1), members(of.size()) {
    for (const std::int32_t aggregate : of) ++start[aggregate];
    std::partial_sum(start.begin(), start.end(), start.begin());
    for (auto row = static_cast<std::int32_t>(of.size()); row-- > 0;) members[--start[of[row]]] = row;
}

Aggregates aggregate_on_grid(Grid& grid, Context& context) {
    const Index dimensions = grid.dimensions;
    const Index rows = std::ssize(grid.coordinates) / dimensions;
    const std::int32_t* coordinates = grid.coordinates.data();
    Array<Axis> axes(dimensions);
    for (Index row = 0; row < rows; ++row)
        for (Index d = 0; d < dimensions; ++d) {
            axes[d].least = std::min<Index>(axes[d].least, coordinates[row * dimensions + d]);
            axes[d].most = std::max<Index>(axes[d].most, coordinates[row * dimensions + d]);
        }

    // A W-cycle takes linear time only if each level is well under half of the one before.
    const Index max_count = std::max<Index>(1, rows * 2 / 5);
    Array<std::int32_t> of(rows);
    std::vector<Coordinate> point(dimensions);
    while (true) {
        halve(axes);
        RowSet<std::int32_t> cells(dimensions);
        for (Index row = 0; row < rows && cells.size() <= max_count; ++row) {
            for (Index d = 0; d < dimensions; ++d)
                point[d] = (coordinates[row * dimensions + d] - axes[d].least) >> axes[d].halvings;
            of[row] = cells.insert(point);
            poll_at(context, row);
        }
        if (cells.size() > max_count) continue;
        grid.coordinates = {cells.rows().begin(), cells.rows().end()};
        return {std::move(of), cells.size()};
    }
}

Aggregates aggregate_by_rates(const Level& level, Context& context) {
    constexpr Index wanted = 4;
    constexpr double strong_share = 0.25;
    Array<std::int32_t> of(level.size(), -1);
    Array<std::int32_t> members;
    std::int32_t count = 0;
    std::int32_t dead_ends = -1;  // Rows that lead nowhere share one aggregate.
    for (std::int32_t root = 0; root < level.size(); ++root) {
        poll_at(context, root);
        if (of[root] >= 0) continue;
        members.assign(1, root);
        of[root] = count;
        std::int32_t nearest = -1;
        for (Index k = 0; k < members.size() && members.size() < wanted; ++k) {
            double largest = 0;
            level.for_each_rate(members[k], [&](std::int32_t target, double rate) {
                if (rate > largest) nearest = target;
                largest = std::max(largest, rate);
            });
            level.for_each_rate(members[k], [&](std::int32_t target, double rate) {
                if (of[target] >= 0 || rate < strong_share * largest || members.size() == wanted) return;
                of[target] = count;
                members.push_back(target);
            });
        }
        if (members.size() > 1) {
            ++count;
        } else if (nearest >= 0) {
            of[root] = of[nearest];
        } else {
            if (dead_ends < 0) dead_ends = count++;
            of[root] = dead_ends;
        }
    }
    return {std::move(of), count};
}

Aggregates aggregate_in_order(Index rows, Index count) {
    Array<std::int32_t> of(rows);
    for (Index row = 0; row < rows; ++row) of[row] = static_cast<std::int32_t>(row * count / rows);
    return {std::move(of), count};
}

}  // namespace sojourn::linear
