#include <algorithm>
#include <atomic>
#include <cfenv>
#include <future>
#include <thread>

#include "check.hpp"
#include "models.hpp"
#include "sojourn/sojourn.hpp"
#include "support/floating_point.hpp"
#include "support/memory.hpp"
#include "support/parallel.hpp"
#include "support/system.hpp"
#include "support/team_size.hpp"
#include "support/threads.hpp"

namespace sojourn {
namespace {

TEST(the_system_tells_how_much_memory_is_free_and_how_much_is_taken) {
    CHECK(system_memory_room() > 1e7 && system_memory_room() < 1e15);
    Values values(4'000'000);
    CHECK(std::ranges::count(values.span(), 0.0) == values.size());
    std::ranges::fill(values.span(), 1.0);
    CHECK(resident_bytes() > 32e6 && resident_bytes() < 1e11);
    CHECK_THROWS(TooLarge, "needs about 1,000,000 GB of memory, but", require_memory(1e15, "a model"));
}

TEST(there_are_several_threads_with_or_without_openmp_and_a_cap_binds_only_its_threads_default) {
    CHECK(processor_count() >= 1 && processor_quota() > 0);
    const int usual = usable_threads(0);
    const int before = cap_default_threads(1);
    const int capped = usable_threads(0);
    const int asked = usable_threads(3);
    const int elsewhere = std::async(std::launch::async, usable_threads, 0).get();
    cap_default_threads(before);
    CHECK(capped == 1 && asked == 3 && elsewhere == usual && usable_threads(0) == usual);
}

TEST(the_threads_of_a_team_end_with_their_caller) {
    std::promise<void> ended;
    std::thread([&] {
        run_team(2, [&](const Worker& worker) {
            if (worker.index == 1) at_thread_exit([&] { ended.set_value(); });
        });
    }).join();
    CHECK(ended.get_future().wait_for(std::chrono::minutes(1)) == std::future_status::ready);
}

TEST(a_team_shrinks_while_a_thread_is_descheduled_and_then_tries_again) {
    TeamSize size;
    for (int region = 0; region < 1000; ++region) size.record(4, {1e-4, 5e-5, 1.5e-4}, region * 1e-4);
    CHECK(size.limit(0.1) >= 4);
    size.record(4, {0.05, 0.025, 0.025}, 1);
    CHECK(size.limit(1.01) == 3);
    CHECK(size.limit(2) >= 4);
}

TEST(no_worker_passes_a_barrier_early_whatever_the_size_of_the_team) {
    for (const int threads : {3, 2, 4, 1}) {
        // A new calling thread gets a team that has not shrunk.
        std::atomic<int> early = 0;
        std::thread([&] {
            for (int region = 0; region < 3; ++region) {
                std::atomic<int> arrived = 0;
                run_team(threads, [&](const Worker& worker) {
                    for (int round = 1; round <= 5; ++round) {
                        ++arrived;
                        if (worker.team > 1) run_team(2, [&](const Worker& nested) { early += nested.team - 1; });
                        worker.barrier();
                        if (arrived < round * worker.team) ++early;
                    }
                });
            }
        }).join();
        CHECK(early == 0);
    }
}

TEST(the_callers_rounding_reaches_neither_bounds_nor_threads_and_is_kept) {
    const auto spec = samples::triage(12);
    const auto bounds = [&] {
        Context context(2);
        return solve(build(spec, context), Average{}, {}, context).bounds;
    };
    const Bounds expected = bounds();
    std::fesetround(FE_UPWARD);
    const Bounds found = bounds();
    std::atomic<int> wrong = 0;
    std::thread([&] {
        run_team(2, [&](const Worker&) { wrong += static_cast<int>(std::fegetround() != FE_TONEAREST); });
    }).join();
    {
        const DefaultFloatingPoint floating_point;
        DefaultFloatingPoint::call_back([&] {
            wrong += static_cast<int>(std::fegetround() != FE_UPWARD);
            std::fesetround(FE_DOWNWARD);
        });
        wrong += static_cast<int>(std::fegetround() != FE_TONEAREST);
    }
    const int afterwards = std::fegetround();
    std::fesetround(FE_TONEAREST);
    CHECK(found.lower == expected.lower && found.upper == expected.upper);
    CHECK(wrong == 0 && afterwards == FE_DOWNWARD);
}

}  // namespace
}  // namespace sojourn
