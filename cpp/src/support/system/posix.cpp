// What Linux and macOS share.
#include <pthread.h>

#include <ctime>
#include <utility>
#include <vector>

#include "support/system.hpp"

namespace sojourn {
namespace {

bool forked = false;
[[maybe_unused]] const int fork_handler = pthread_atfork(nullptr, nullptr, [] { forked = true; });

struct Cleanups {
    std::vector<std::function<void()>> pending;

    ~Cleanups() {
        if (forked) return;  // A child cannot join its parent's threads.
        for (const auto& cleanup : pending) cleanup();
    }
};

}  // namespace

double thread_cpu_seconds() noexcept {
    timespec used{};
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    return static_cast<double>(used.tv_sec) + 1e-9 * static_cast<double>(used.tv_nsec);
}

void reset_floating_point(std::fenv_t* before) noexcept {
    std::fegetenv(before);
    std::fesetenv(FE_DFL_ENV);
}

void restore_floating_point(const std::fenv_t* before) noexcept { std::fesetenv(before); }

bool is_forked_child() noexcept { return forked; }

void at_thread_exit(std::function<void()> cleanup) {
    thread_local Cleanups cleanups;
    cleanups.pending.push_back(std::move(cleanup));
}

}  // namespace sojourn
