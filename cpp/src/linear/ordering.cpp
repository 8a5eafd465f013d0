#include "linear/ordering.hpp"

#include <algorithm>
#include <limits>
#include <numeric>

#include "graph/classes.hpp"
#include "linear/minimum_degree.hpp"
#include "support/memory.hpp"

namespace sojourn::linear {
namespace {

/// What a minimum degree ordering costs for each edge, in multiply-adds of the elimination.
constexpr double ordering_work_per_edge = 100;

/// The given order, as one block, if no row leads further than a few rows. That needs no search.
std::optional<Ordering> order_as_band(const Chain& matrix) {
    constexpr Index max_width = 4;
    const Index size = matrix.size();
    Index width = 0;
    for (Index row = 0; row < size; ++row) {
        matrix.for_moves(row, [&](Index target, double) { width = std::max(width, std::abs(target - row)); });
        if (width > max_width) return {};
    }
    Ordering ordering;
    ordering.row_at = ordering.parent = Array<std::int32_t>(size);
    std::iota(ordering.row_at.begin(), ordering.row_at.end(), 0);
    std::iota(ordering.parent.begin(), ordering.parent.end(), 1);
    ordering.position_of = ordering.row_at;
    ordering.block_start.assign({0, static_cast<std::int32_t>(size)});
    ordering.fill = static_cast<double>(width * size);
    return ordering;
}

/// Sorts `rows` by block, and otherwise keeps their order.
Ordering group_by_block(const Array<std::int32_t>& rows, const Classes& blocks) {
    Ordering ordering;
    ordering.block_start = Array<std::int32_t>(blocks.count() + 1);
    for (const std::int32_t row : rows) ++ordering.block_start[blocks.of(row) + 1];
    std::partial_sum(ordering.block_start.begin(), ordering.block_start.end(), ordering.block_start.begin());
    ordering.row_at = ordering.position_of = Array<std::int32_t>(rows.size());
    Array<std::int32_t> next = ordering.block_start;
    for (const std::int32_t row : rows) {
        const std::int32_t position = next[blocks.of(row)]++;
        ordering.row_at[position] = row;
        ordering.position_of[row] = position;
    }
    return ordering;
}

/// The edges within blocks, between positions.
LowerPattern inner_pattern(const Chain& matrix, const Classes& blocks, const Ordering& ordering, Context& context) {
    const auto for_each_edge = [&](auto visit) {
        for (Id row = 0; row < matrix.size(); ++row) {
            poll_at(context, row);
            matrix.for_moves(row, [&](std::int32_t target, double) {
                const auto [early, late] = std::minmax(ordering.position_of[row], ordering.position_of[target]);
                if (blocks.of(row) == blocks.of(target)) visit(early, late);
            });
        }
    };
    LowerPattern pattern{Array<std::int32_t>(matrix.size() + 1), {}};
    for_each_edge([&](std::int32_t, std::int32_t late) { ++pattern.start[late]; });
    std::partial_sum(pattern.start.begin(), pattern.start.end(), pattern.start.begin());
    pattern.earlier = Array<std::int32_t>(pattern.start.back());
    for_each_edge([&](std::int32_t early, std::int32_t late) { pattern.earlier[--pattern.start[late]] = early; });
    return pattern;
}

/// Fills in the tree and the fill, unless the work would pass `max_work`.
bool count_fill(const LowerPattern& pattern, double max_work, Ordering& ordering, Context& context) {
    ordering.parent = Array<std::int32_t>(pattern.size(), -1);
    Array<std::int32_t> seen(pattern.size(), -1);
    Array<std::int32_t> column_count(pattern.size());
    Index fill = 0;
    Index work = 0;
    for (std::int32_t i = 0; i < pattern.size(); ++i) {
        seen[i] = i;
        for (Index k = pattern.start[i]; k < pattern.start[i + 1]; ++k)
            for (std::int32_t j = pattern.earlier[k]; seen[j] != i; j = ordering.parent[j]) {
                if (ordering.parent[j] < 0) ordering.parent[j] = i;
                seen[j] = i;
                work += 2 * Index{column_count[j]++} + 1;
                ++fill;
            }
        if (static_cast<double>(work) > max_work) return false;
        poll_at(context, i);
    }
    ordering.fill = static_cast<double>(fill);
    return true;
}

/// Eigen's ordering cannot be interrupted, so it must take no more than about a second. It is ten times as slow on a
/// graph whose edges go anywhere as on a grid.
bool is_quick_to_order(const LowerPattern& pattern) {
    const Index edges = pattern.earlier.size();
    if (edges > 3'000'000) return false;
    Index total_length = 0;
    for (Index i = 0; i < pattern.size(); ++i)
        for (Index k = pattern.start[i]; k < pattern.start[i + 1]; ++k) total_length += i - pattern.earlier[k];
    return edges <= 300'000 || 16 * total_length < edges * pattern.size();
}

}  // namespace

Strip find_strip(const Grid& grid) {
    // At twice this width the multigrid is about as fast, and takes less memory.
    constexpr Index max_width = 16;
    if (grid.dimensions < 2 || grid.coordinates.empty()) return {};
    const Index size = std::ssize(grid.coordinates) / grid.dimensions;
    const auto at = [&](Index row, int axis) -> Index { return grid.coordinates[row * grid.dimensions + axis]; };
    int along = 0;
    Index length = 0;
    for (int axis = 0; axis < grid.dimensions; ++axis) {
        Index least = at(0, axis);
        Index most = least;
        for (Index row = 1; row < size; ++row) {
            least = std::min(least, at(row, axis));
            most = std::max(most, at(row, axis));
        }
        if (most - least < length) continue;
        along = axis;
        length = most - least + 1;
    }
    if (length <= max_width || size > max_width * length || !fits_in_memory(8 * static_cast<double>(size))) return {};

    Strip strip{Array<std::int32_t>(size)};
    std::iota(strip.rows.begin(), strip.rows.end(), 0);
    std::ranges::stable_sort(strip.rows, {}, [&](Index row) { return at(row, along); });
    for (Index first = 0, place = 0; place < size; ++place) {
        if (at(strip.rows[place], along) != at(strip.rows[first], along)) first = place;
        strip.width = std::max(strip.width, place - first + 1);
    }
    if (strip.width > max_width) return {};
    return strip;
}

std::optional<Ordering> find_ordering(const Chain& matrix, const Strip& strip, double max_work, Context& context) {
    const auto size = static_cast<double>(matrix.size());
    if (matrix.entry_count() > std::numeric_limits<std::int32_t>::max() ||
        !fits_in_memory(56 * size + 8 * static_cast<double>(matrix.entry_count())))
        return {};
    if (std::optional<Ordering> band = order_as_band(matrix)) return band;
    const Classes blocks(matrix, context);
    Array<std::int32_t> rows(matrix.size());
    std::iota(rows.begin(), rows.end(), 0);
    if (!strip.rows.empty()) rows = strip.rows;

    // The given order serves for chains and narrow bands.
    Ordering given = group_by_block(rows, blocks);
    const LowerPattern pattern = inner_pattern(matrix, blocks, given, context);
    const double ordering_work = ordering_work_per_edge * static_cast<double>(pattern.earlier.size());
    const bool may_reorder = 2 * ordering_work < max_work && is_quick_to_order(pattern);
    if (count_fill(pattern, may_reorder ? ordering_work : max_work, given, context)) return given;
    if (!may_reorder) return {};

    rows = minimum_degree_order(pattern);
    for (std::int32_t& row : rows) row = given.row_at[row];
    Ordering sparse = group_by_block(rows, blocks);
    if (count_fill(inner_pattern(matrix, blocks, sparse, context), max_work, sparse, context)) return sparse;
    return {};
}

}  // namespace sojourn::linear
