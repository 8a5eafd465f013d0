// What the simulators share.
#include <algorithm>
#include <array>
#include <vector>

#include "check.hpp"
#include "simulate/calendar.hpp"
#include "simulate/random.hpp"

namespace sojourn::simulation {
namespace {

TEST(the_calendar_gives_the_earliest_timer_while_it_grows) {
    EventCalendar calendar;
    std::vector<double> times;
    Stream random(1);
    for (int step = 0; step < 600; ++step) {
        if (step % 30 == 0) times.push_back(infinity);
        calendar.reserve(times.size());
        const auto timer = static_cast<int>(random.uniform() * static_cast<double>(times.size()));
        CHECK(calendar.time_of(timer) == times[timer]);
        times[timer] = step % 3 == 0 ? infinity : random.exponential();
        calendar.set(timer, times[timer]);
        CHECK(calendar.next_time() == std::ranges::min(times));
        CHECK(times[calendar.next()] == calendar.next_time());
    }
}

TEST(the_calendar_breaks_a_tie_by_rank) {
    EventCalendar calendar;
    calendar.reserve(3);
    for (const int timer : {0, 1, 2}) calendar.set(timer, 1.5, timer == 1 ? 2 : 7);
    CHECK(calendar.next() == 1);
}

TEST(a_draw_never_picks_a_place_of_weight_zero) {
    const std::array weights{0.0, 0.25, 0.0, 0.5, 0.0};
    CHECK(place_at(0, weights) == 1 && place_at(0.25, weights) == 3 && place_at(0.8, weights) == 3);
}

}  // namespace
}  // namespace sojourn::simulation
