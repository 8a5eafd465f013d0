// Which way a policy moves through the lattice. A sweep is exact where it visits each state after its successors.
#pragma once
#include <optional>

#include "sojourn/operator/mdp.hpp"
#include "solve/multigrid/lattice.hpp"

namespace sojourn::multigrid {

struct Flow {
    /// Reads the greedy policy of `values` in a sample of the states.
    static Flow of(const Mdp& mdp, const Axes& axes, const Values& values);

    /// Sorts points as their codes do, but with phases that count upwards in reverse.
    [[nodiscard]] Code rank(Code code) const noexcept { return code ^ reversed_bits; }

    Code reversed_bits = 0;
    /// Of the queues that change along a line, the one that grows fastest on average. Its server pauses, say, or has
    /// more urgent work.
    std::optional<int> filling_axis;
};

}  // namespace sojourn::multigrid
