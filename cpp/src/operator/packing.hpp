// The short form of a pattern, which the kernels read. See `Word` in tile.hpp.
#pragma once
#include <vector>

#include "operator/tile.hpp"

namespace sojourn {

/// Fills `words`, or leaves it empty if the pattern has no short form.
/// Returns whether each action has one exit rate in all the lanes that can take it.
bool pack(const Pattern& pattern, std::vector<Word>& words);

}  // namespace sojourn
