// The emergency department's simulator, against closed forms and conservation laws.
#include <algorithm>
#include <numeric>
#include <stdexcept>
#include <vector>

#include "check.hpp"
#include "emergency/simulate.hpp"
#include "sojourn/support/errors.hpp"

namespace sojourn::emergency {
namespace {

/// Small and crowded, with every feature in use.
Department crowded_department() {
    return {
        .demand = {.cycle = 24,
                   .rates = {{0, 0, 0, 0}, {0.6, 0.3, 0.5, 0.4}, {0.2, 0, 0.1, 0.3}},
                   .complex_visits = {0.5, 0, 0.5}},
        .triage = {0.1, 2, 0.1, 0.2, 0.15, 0.25},
        .care = {0.2, 0.3, 0.4, 0.5, 0.2, 0.3, {0, 1, 0, 1}, {0.5, 1, 0.5, 1}, 1.1},
        .resources = {.beds = 5, .slate = 2, .cycle = 24, .shifts = {{0, 0}, {6, 3}, {20, 1}}},
        .flow = {{0, 0, 1, 1}, {0, 0, 1, 1}, {0, 1, 0, 1}, 2, 1, true, {{Census{{{1, 0, 1, 0}, {}}}, 2}}},
    };
}

double all_classes(const ByClass<double>& amounts) { return std::accumulate(amounts.begin(), amounts.end(), 0.0); }

TEST(emergency_two_beds_wait_as_in_an_m_m_2_queue) {
    Department department;
    department.demand.rates = {{1, 0, 0, 0}};
    department.care.simple_visit = 1;
    department.resources = {.beds = 2, .slate = 1, .cycle = 24, .shifts = {{0, 2}}};
    Context context(1);
    const Tally tally = simulate(department, {100, 30'100}, 1, 0, context)[0];
    CHECK_NEAR(tally.waiting_hours[0] / 30'000, 1.0 / 3, 0.15);
    CHECK_NEAR(tally.physician_hours / 30'000, 1, 0.03);
    CHECK_NEAR(tally.bed_hours[0], tally.physician_hours, 1e-9);
}

TEST(emergency_hours_add_up_over_adjoining_windows) {
    Context context(1);
    const auto tally = [&](Window window) { return simulate(crowded_department(), window, 1, 5, context)[0]; };
    const Tally whole = tally({0, 480}), early = tally({0, 204}), late = tally({204, 480});
    CHECK(all_classes(whole.arrivals) == static_cast<double>(patients_of(crowded_department(), 480, 0, 5).size()));
    for (const auto part : {&Tally::arrivals, &Tally::waiting_hours, &Tally::bed_hours})
        CHECK_NEAR(all_classes(early.*part) + all_classes(late.*part), all_classes(whole.*part), 1e-12);
    CHECK(whole.mornings == 20 && early.clear_mornings + late.clear_mornings == whole.clear_mornings);
}

TEST(emergency_tallies_do_not_depend_on_the_threads) {
    Context one(1), three(3);
    const std::vector<Tally> tallies = simulate(crowded_department(), {24, 100}, 9, 1, one);
    CHECK(tallies == simulate(crowded_department(), {24, 100}, 9, 1, three));
    CHECK(tallies[0] != tallies[1]);
}

TEST(emergency_watcher_stops_an_endless_replication) {
    Department department = crowded_department();
    department.resources = {.beds = 20, .slate = 20, .cycle = 24, .shifts = {{0, 4}}};
    Context context(2, infinity, [](const Progress&) { throw std::runtime_error("enough"); });
    CHECK_THROWS(std::runtime_error, "enough", simulate(department, {0, 1e12}, 4, 0, context));
}

TEST(emergency_refuses_what_would_break_memory) {
    Context context(2);
    Department department = crowded_department();
    department.demand.rates = {{1e6, 0, 0, 0}};
    CHECK_THROWS(Unstable, "arrival_rate", simulate(department, {0, 1e6}, 2, 0, context));
    department.flow.rank[2] = 4;
    CHECK_THROWS(ModelError, "rank", simulate(department, {0, 1}, 1, 0, context));
}

}  // namespace
}  // namespace sojourn::emergency
