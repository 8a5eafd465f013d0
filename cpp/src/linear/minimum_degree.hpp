// Eigen's minimum degree ordering, behind a header that needs no Eigen.
#pragma once
#include "linear/array.hpp"

namespace sojourn::linear {

/// An undirected graph, each edge stored at its later end, perhaps more than once.
struct LowerPattern {
    Array<std::int32_t> start;
    Array<std::int32_t> earlier;

    [[nodiscard]] Index size() const noexcept { return start.size() - 1; }
};

/// The vertices in approximate minimum degree order.
Array<std::int32_t> minimum_degree_order(const LowerPattern& pattern);

}  // namespace sojourn::linear
