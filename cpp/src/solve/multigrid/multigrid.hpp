// Nonlinear Gauss-Seidel with a multigrid correction, for average and discounted cost on two or more long queues.
// Its work is a few hundred sweeps, whatever the size and the load. See docs/algorithms.md.
#pragma once
#include "solve/iterative/iterate.hpp"

namespace sojourn {

/// Whether the states form a lattice on which the multigrid should be the quickest method.
bool suits_multigrid(const Mdp& mdp);

/// Nothing proves that it converges. If it stalls, it leaves values that are no worse than a fresh start.
Status run_multigrid(Iterate& iterate);

}  // namespace sojourn
