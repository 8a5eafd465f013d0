// The size of a region, by sampling.
#pragma once
#include <functional>

#include "space/region.hpp"

namespace sojourn {

struct Census {
    double states = 0;
    double runs = 0;
};

/// Estimates the size of a region from `sample` prefixes of each length, without walking all of it. `poll` is
/// called after each prefix.
Census survey(Region& region, std::size_t sample, const std::function<void()>& poll = {});

}  // namespace sojourn
