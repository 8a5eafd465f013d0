// Signals for the statewise solver, which knows only ordinary choices.
#pragma once
#include <functional>

#include "solve/statewise/statewise.hpp"

namespace sojourn {

using StatewiseSolver = std::function<Answer(const Mdp&, const StatewiseOptions&, Stats&, Context&)>;

/// The vector of an answer that its convergence speaks of.
enum class Proven : std::uint8_t { gains, values };

/// Calls `solver` on the model itself if it has no signal to optimise over, and else on a series of coarser models.
Answer solve_in_rounds(const Mdp& mdp, Proven proven, const StatewiseOptions& options, Stats& stats, Context& context,
                       const StatewiseSolver& solver);

}  // namespace sojourn
