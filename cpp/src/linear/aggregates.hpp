// Grouping the rows of one level of the multigrid into those of the next.
#pragma once
#include "linear/grid.hpp"
#include "linear/level.hpp"

namespace sojourn::linear {

/// Aggregates are numbered in the order of their first members.
struct Aggregates {
    Array<std::int32_t> of;     ///< By row.
    Array<std::int32_t> start;  ///< By aggregate: its place in `members`, with the count of rows at the end.
    Array<std::int32_t> members;

    Aggregates() = default;
    Aggregates(Array<std::int32_t> aggregate_of, Index count);
    [[nodiscard]] Index size() const noexcept { return start.size() - 1; }
    [[nodiscard]] std::span<const std::int32_t> members_of(Index aggregate) const {
        return {members.data() + start[aggregate], members.data() + start[aggregate + 1]};
    }
};

/// Joins neighbours on the grid, and replaces the grid by that of the aggregates.
Aggregates aggregate_on_grid(Grid& grid, Context& context);

/// Joins about four rows that are strongly coupled.
Aggregates aggregate_by_rates(const Level& level, Context& context);

/// Joins consecutive rows, into `count` aggregates.
Aggregates aggregate_in_order(Index rows, Index count);

}  // namespace sojourn::linear
