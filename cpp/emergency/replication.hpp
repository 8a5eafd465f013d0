// One run of the department, from empty.
#pragma once
#include <atomic>
#include <cstdint>

#include "emergency/department.hpp"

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

/// `key` fixes all the random numbers. Once `stop` is set, it returns at once, and the tally is of no use.
/// Throws Unstable if the waiting room grows beyond all reason.
Tally replicate(const Department& department, Window window, std::uint64_t key, const std::atomic<bool>& stop);

}  // namespace sojourn::emergency
