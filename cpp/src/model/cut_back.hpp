// Where a random jump ends that would cross a truncation.
#pragma once
#include "model/program.hpp"
#include "sojourn/model/spec.hpp"

namespace sojourn {

class CutBack {
  public:
    /// `spec` must outlive it.
    explicit CutBack(const ModelSpec& spec);

    /// Moves `point` back towards `state`, the last variable first, each only as far as the truncations need.
    void operator()(std::span<const Coordinate> state, std::span<Coordinate> point);

  private:
    /// A condition that a truncation joins with others by `both`.
    struct Clause {
        NodeId condition;
        std::vector<int> variables;
    };

    /// By clause: by how much a point breaks it, or -1 if it holds.
    std::vector<double> excesses(std::span<const Coordinate> point);

    const ModelSpec* spec_;
    std::vector<Clause> clauses_;
    Program clause_sides_;
};

}  // namespace sojourn
