// The patients of one replication. Each carries the random numbers of the whole stay, so that every design meets the
// same people with the same needs.
#pragma once
#include <cstdint>
#include <vector>

#include "emergency/department.hpp"
#include "simulate/random.hpp"

namespace sojourn::emergency {

struct Patient {
    double arrival = 0;
    int kind = 0;  ///< The true class.
    int label = 0;
    int visits = 1;
    int steps_begun = 0;
    simulation::Stream random{0};

    /// The steps are preparation, a visit, a test, ..., the last visit, and then its test and the discharge as one.
    [[nodiscard]] bool in_visit() const noexcept { return steps_begun % 2 == 0; }
    [[nodiscard]] bool in_last_visit() const noexcept { return steps_begun == 2 * visits; }
    [[nodiscard]] bool in_last_step() const noexcept { return steps_begun > 2 * visits; }
    /// Begins the next step, and returns its length.
    double begin_step(const Care& care) noexcept;
};

/// A Poisson process with a stepwise rate, drawn by inverting the expected number of arrivals.
class Arrivals {
  public:
    Arrivals(const Department& department, std::uint64_t key);

    /// Patients come in order of time.
    Patient next() noexcept;

  private:
    [[nodiscard]] int label_of(Patient& patient) const noexcept;

    const Demand& demand_;
    const Triage& triage_;
    std::vector<double> expected_by_block_;  ///< Arrivals in a cycle before each block, and last in all of it.
    std::uint64_t key_;
    simulation::Stream gaps_;
    std::uint64_t count_ = 0;
    double expected_ = 0;
};

}  // namespace sojourn::emergency
