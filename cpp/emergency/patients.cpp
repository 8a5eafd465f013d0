#include "emergency/patients.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <span>

#include "sojourn/support/types.hpp"

namespace sojourn::emergency {
namespace {

double total_of(std::span<const double> weights) noexcept {
    return std::accumulate(weights.begin(), weights.end(), 0.0);
}

/// A place in `weights`, with a chance in proportion to its weight.
int draw(std::span<const double> weights, simulation::Stream& random) noexcept {
    return simulation::place_at(random.uniform() * total_of(weights), weights);
}

}  // namespace

double Patient::begin_step(const Care& care) noexcept {
    const int step = ++steps_begun;
    const double length = random.exponential();
    const bool complex = is_complex(kind);
    if (step == 1) return length * care.preparation;
    if (in_last_step()) return length * care.last_test[kind] + random.exponential() * care.discharge;
    if (!in_visit()) return length * care.test[kind];
    if (!complex) return length * care.simple_visit / (is_complex(label) ? 1 : care.lean);
    if (step == 2) return length * care.first_visit;
    return length * (in_last_visit() ? care.last_visit : care.middle_visit);
}

Arrivals::Arrivals(const Department& department, std::uint64_t key)
    : demand_(department.demand), triage_(department.triage), expected_by_block_{0}, key_(key), gaps_(key) {
    const double block = demand_.cycle / static_cast<double>(demand_.rates.size());
    for (const ByClass<double>& rates : demand_.rates)
        expected_by_block_.push_back(expected_by_block_.back() + block * total_of(rates));
}

Patient Arrivals::next() noexcept {
    Patient patient{.arrival = infinity, .random = simulation::Stream(simulation::combined(key_, count_++))};
    expected_ += gaps_.exponential();
    const double per_cycle = expected_by_block_.back();
    const double cycles = expected_ / per_cycle;
    if (!std::isfinite(cycles)) return patient;

    const double whole = std::floor(cycles);
    const double within = std::min((cycles - whole) * per_cycle, std::nextafter(per_cycle, 0.0));
    const auto after = std::upper_bound(expected_by_block_.begin() + 1, expected_by_block_.end() - 1, within);
    const Index block = after - expected_by_block_.begin() - 1;
    const double blocks = static_cast<double>(block) + (within - after[-1]) / (after[0] - after[-1]);
    patient.arrival = demand_.cycle * (whole + blocks / static_cast<double>(demand_.rates.size()));

    patient.kind = draw(demand_.rates[block], patient.random);
    if (is_complex(patient.kind)) patient.visits = 2 + draw(demand_.complex_visits, patient.random);
    patient.label = label_of(patient);
    return patient;
}

int Arrivals::label_of(Patient& patient) const noexcept {
    const bool urgent = is_urgent(patient.kind);
    const bool complex = patient.visits >= triage_.threshold;
    const bool wrong_urgency = patient.random.uniform() < (urgent ? triage_.urgent_error : triage_.nonurgent_error);
    const bool wrong_complexity = patient.random.uniform() < (complex ? triage_.complex_error : triage_.simple_error);
    return class_of(urgent != wrong_urgency, complex != wrong_complexity);
}

}  // namespace sojourn::emergency
