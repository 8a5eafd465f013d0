// The order in which to eliminate the states, and what that will cost.
#pragma once
#include <optional>

#include "linear/array.hpp"
#include "linear/grid.hpp"
#include "operator/chain.hpp"

namespace sojourn::linear {

/// Rows are grouped in blocks, as a rule the strongly connected components, that lead only to earlier ones. So fill
/// arises within blocks alone. A row's new number is its position.
struct Ordering {
    Array<std::int32_t> row_at;       ///< By position.
    Array<std::int32_t> position_of;  ///< By row.
    Array<std::int32_t> block_start;  ///< Positions, with the size at the end.
    Array<std::int32_t> parent;       ///< By position: its parent in an elimination tree of the symmetric pattern.
    double fill = 0;                  ///< At most this many entries in each factor.
};

/// A grid that is long in one coordinate only, as for a queue with phases. Taken slice by slice, its matrix is a band.
struct Strip {
    Array<std::int32_t> rows;  ///< Sorted by that coordinate. Empty if the grid is no strip.
    Index width = 0;           ///< The most rows in one slice.
};

Strip find_strip(const Grid& grid);

/// An ordering that needs no more than `max_work` multiply-adds, if one is found. The search itself costs less than
/// that.
std::optional<Ordering> find_ordering(const Chain& matrix, const Strip& strip, double max_work, Context& context);

}  // namespace sojourn::linear
