// Many replications of the department, on several threads.
#pragma once
#include <cstdint>
#include <vector>

#include "emergency/patients.hpp"
#include "emergency/replication.hpp"
#include "sojourn/support/context.hpp"

namespace sojourn::emergency {

/// A tally for each replication, which depends on the seed and its own number alone.
/// Only what memory safety needs is checked. The caller sees to it that rates and times are finite and not negative.
std::vector<Tally> simulate(const Department& department, Window window, Index replications, std::uint64_t seed,
                            Context& context);

/// The patients who come to one replication before `end`.
std::vector<Patient> patients_of(const Department& department, double end, Index replication, std::uint64_t seed);

}  // namespace sojourn::emergency
