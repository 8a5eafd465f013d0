// What the phases are worth in jobs.
//
// A service that is half done stands for half a job. Counted so, a queue has the same drift in every phase, and its
// steps have the variance that it shows over many services. A coarse chain without phases must match those two. The
// plain means would give it the variance of exponential times, and a drift that is as wrong as the weights are. This is
// the corrector of homogenisation theory, taken linear in the phases' variables.
#pragma once
#include <bitset>

#include "solve/multigrid/level.hpp"

namespace sojourn::multigrid {

/// The short axes that hold phases of services: some step changes them together with a queue, or with another phase.
std::bitset<max_axes> phase_axes(const Axes& axes, std::span<const Code> steps);

/// By axis: what one unit of it adds to each long axis. Zero for the axes that are not merged.
using PhaseOffsets = std::array<std::array<float, max_long_axes>, max_axes>;

/// Finds the offsets under which the drift changes least, in squares, over a sample of the changes of phase.
PhaseOffsets fit_phase_offsets(const Level& level, const Axes& axes, std::span<const Coarsening> coarsening,
                               std::span<const Code> steps);

}  // namespace sojourn::multigrid
