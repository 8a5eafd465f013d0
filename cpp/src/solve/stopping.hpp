// A total with a terminal cost, as for the probability of reaching a goal.
#pragma once
#include "sojourn/solve/solve.hpp"

namespace sojourn {

/// The process stops for good where `until` is not 0, and then pays `terminal`, which is 0 elsewhere. It need never
/// stop. Throws ModelError if `terminal` has both signs, or the model has a signal or costs of its own.
Answer solve_stopping(const Mdp& mdp, const Values& until, const Values& terminal, const SolveOptions& options,
                      Stats& stats, Context& context);

}  // namespace sojourn
