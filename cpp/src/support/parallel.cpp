#include "sojourn/support/parallel.hpp"

#include <atomic>
#include <exception>
#include <mutex>

#include "support/threads.hpp"

#ifdef _OPENMP
#include <omp.h>
#include <unistd.h>
#endif

namespace sojourn {

#ifdef _OPENMP

namespace {
// OpenMP's threads do not survive a fork, and a child that waited for them would hang.
const pid_t first_process = getpid();
constexpr int most_threads = 1024;
}  // namespace

int usable_threads(int requested) noexcept {
    if (getpid() != first_process) return 1;
    return std::min(requested > 0 ? requested : omp_get_max_threads(), most_threads);
}

void Worker::barrier() const noexcept {
    if (team == 1) return;
#pragma omp barrier
}

void run_team(int threads, const std::function<void(const Worker&)>& body) {
    if (threads <= 1) {
        body({});
        return;
    }
#pragma omp parallel num_threads(threads)
    body({omp_get_thread_num(), omp_get_num_threads()});
}

#else

int usable_threads(int /*requested*/) noexcept { return 1; }
void Worker::barrier() const noexcept {}
void run_team(int /*threads*/, const std::function<void(const Worker&)>& body) { body({}); }

#endif

void run_tasks(Context& context, int threads, Index tasks, const std::function<void(Index, int)>& body) {
    std::atomic<Index> next = 0;
    std::mutex mutex;
    std::exception_ptr error;
    Index failed_task = tasks;
    run_team(static_cast<int>(std::min<Index>(threads, tasks)), [&](const Worker& worker) {
        for (Index task = next++; task < tasks; task = next++) {
            Index blamed = -1;  // An interruption outranks every error.
            try {
                if (worker.index == 0) context.poll();
                blamed = task;
                body(task, worker.index);
            } catch (...) {
                next = tasks;
                const std::scoped_lock lock(mutex);
                if (blamed < failed_task) {
                    failed_task = blamed;
                    error = std::current_exception();
                }
            }
        }
    });
    if (error) std::rethrow_exception(error);
}

}  // namespace sojourn
