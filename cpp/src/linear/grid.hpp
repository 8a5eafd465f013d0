// The geometry that guides the multigrid.
#pragma once
#include "sojourn/operator/mdp.hpp"
#include "support/ids.hpp"

namespace sojourn {

/// Where the rows of a matrix lie on the integer grid. Empty if that is not known.
struct Grid {
    int dimensions = 0;
    std::vector<std::int32_t> coordinates;  ///< `dimensions` numbers for each row.
};

/// The coordinates of the listed states, in that order; empty for a model of arrays.
Grid grid_of(const Mdp& mdp, std::span<const Id> states);

}  // namespace sojourn
