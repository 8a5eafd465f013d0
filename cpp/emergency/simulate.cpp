#include "emergency/simulate.hpp"

#include <algorithm>
#include <chrono>
#include <future>

#include "sojourn/support/errors.hpp"
#include "support/floating_point.hpp"
#include "support/threads.hpp"

namespace sojourn::emergency {
namespace {

constexpr std::chrono::milliseconds time_between_polls{20};

void check(const Department& department) {
    const auto require = [](bool holds, const char* message) {
        if (!holds) throw ModelError(message);
    };
    const auto below = [](int limit) { return [limit](int value) { return 0 <= value && value < limit; }; };
    const auto& shifts = department.resources.shifts;
    require(!department.demand.rates.empty(), "the arrival curve needs at least one block");
    require(department.resources.beds > 0, "the department needs at least one bed");
    require(!shifts.empty(), "the department needs at least one shift");
    require(std::ranges::min(shifts, {}, &Shift::physicians).physicians >= 0, "physicians cannot be negative");
    require(std::ranges::all_of(department.flow.rank, below(classes)), "a rank must be from 0 to 3");
    require(std::ranges::all_of(department.flow.visit_rank, below(classes)), "a rank must be from 0 to 3");
    require(std::ranges::all_of(department.flow.stream, below(2)), "a stream must be 0 or 1");
}

std::uint64_t key_of(std::uint64_t seed, Index replication) noexcept {
    return simulation::combined(seed, static_cast<std::uint64_t>(replication));
}

}  // namespace

// Unlike `run_tasks`, this leaves the caller free to poll during a long replication.
std::vector<Tally> simulate(const Department& department, Window window, Index replications, std::uint64_t seed,
                            Context& context) {
    check(department);
    std::vector<Tally> tallies(replications);
    std::atomic<Index> next = 0;
    alignas(128) std::atomic<bool> stop = false;
    const auto work = [&] {
        unbind_thread();
        const DefaultFloatingPoint floating_point;
        try {
            for (Index number = next++; number < replications && !stop; number = next++)
                tallies[number] = replicate(department, window, key_of(seed, number), stop);
        } catch (...) {
            stop = true;
            throw;
        }
    };

    std::vector<std::future<void>> workers;  // Each waits for its thread as it is destroyed.
    try {
        while (std::ssize(workers) < std::min<Index>(context.threads(), replications))
            workers.push_back(std::async(std::launch::async, work));
        for (std::future<void>& worker : workers) {
            while (worker.wait_for(time_between_polls) == std::future_status::timeout) context.poll();
            worker.get();
        }
    } catch (...) {
        stop = true;
        throw;
    }
    return tallies;
}

std::vector<Patient> patients_of(const Department& department, double end, Index replication, std::uint64_t seed) {
    const DefaultFloatingPoint floating_point;
    check(department);
    Arrivals arrivals(department, key_of(seed, replication));
    std::vector<Patient> patients;
    for (Patient patient = arrivals.next(); patient.arrival < end; patient = arrivals.next())
        patients.push_back(patient);
    return patients;
}

}  // namespace sojourn::emergency
