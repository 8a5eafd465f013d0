// Sorts the limits into linear ones, whose ranges can be solved for, and the rest, which must be searched.
#pragma once
#include <span>
#include <vector>

#include "sojourn/model/spec.hpp"

namespace sojourn {

/// The sum of coefficient * variable is at most `bound`. All are whole numbers, small enough to be exact.
struct Inequality {
    struct Term {
        int variable;
        double coefficient;  ///< Not 0.
    };
    std::vector<Term> terms;
    double bound = 0;
};

struct SortedLimits {
    std::vector<Inequality> linear;
    std::vector<NodeId> other;
};

SortedLimits sort_limits(const ModelSpec& spec, std::span<const Bounds> ranges);

}  // namespace sojourn
