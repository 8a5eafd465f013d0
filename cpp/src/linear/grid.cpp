#include "linear/grid.hpp"

#include "support/memory.hpp"

namespace sojourn {

Grid grid_of(const Mdp& mdp, std::span<const Id> states) {
    if (mdp.spec->arrays) return {};
    std::vector<Coordinate> point(mdp.space.dimensions());
    require_memory(static_cast<double>(states.size() * point.size() * sizeof(std::int32_t)), "the multigrid");
    Grid grid{static_cast<int>(point.size()), {}};
    grid.coordinates.reserve(states.size() * point.size());
    for (const Id state : states) {
        mdp.space.unrank(state, point);
        for (const Coordinate x : point) grid.coordinates.push_back(static_cast<std::int32_t>(x));
    }
    return grid;
}

}  // namespace sojourn
