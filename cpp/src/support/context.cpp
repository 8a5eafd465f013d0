#include "sojourn/support/context.hpp"

#include <algorithm>
#include <utility>

#include "support/floating_point.hpp"
#include "support/threads.hpp"

namespace sojourn {
namespace {

constexpr double seconds_between_calls = 0.1;
constexpr Index least_work_per_thread = 30'000;

}  // namespace

Context::Context(int threads, double max_seconds, Watcher watcher)
    : threads_(usable_threads(threads)),
      max_seconds_(max_seconds),
      watcher_(std::move(watcher)),
      next_call_(seconds_between_calls) {}

int Context::threads_for(Index work) const noexcept {
    return static_cast<int>(std::clamp<Index>(work / least_work_per_thread, 1, threads_));
}

double Context::seconds() const noexcept {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
}

void Context::poll() {
    if (!watcher_) return;
    const double now = seconds();
    if (now < next_call_) return;
    next_call_ = now + seconds_between_calls;
    DefaultFloatingPoint::call_back([this] { watcher_(progress_); });
}

void Context::report(const Progress& progress) {
    progress_ = progress;
    poll();
}

}  // namespace sojourn
