// Many replications of the department, on several threads.
#pragma once
#include <cstdint>
#include <vector>

#include "emergency/patients.hpp"
#include "sojourn/support/context.hpp"

namespace sojourn::emergency {

/// The time that is measured. What comes before it is the warm-up.
struct Window {
    double start = 0;
    double end = 0;
};

/// What a replication saw within its window, by true class.
struct Tally {
    ByClass<double> arrivals{};
    ByClass<double> waiting_hours{};
    ByClass<double> bed_hours{};
    double physician_hours = 0;
    double mornings = 0;        ///< Those, from 04:00 to 10:00, that lie wholly in the window.
    double clear_mornings = 0;  ///< Those of them in which the waiting room was empty at some time.

    bool operator==(const Tally&) const = default;
};

/// A tally for each replication, which depends on the seed and its own number alone.
/// Throws Unstable if the waiting room grows without bound.
std::vector<Tally> simulate(const Department& department, Window window, Index replications, std::uint64_t seed,
                            Context& context);

/// The patients who come to one replication before `end`.
std::vector<Patient> patients_of(const Department& department, double end, Index replication, std::uint64_t seed);

}  // namespace sojourn::emergency
