// The threads are the library's own. OpenMP's give no say in how long they spin, nor in where they run, and they
// hang in a child that was forked from any other user of OpenMP.
#include "support/parallel.hpp"

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <memory>
#include <mutex>
#include <span>
#include <system_error>
#include <thread>
#include <vector>

#include "support/floating_point.hpp"
#include "support/system.hpp"
#include "support/team_size.hpp"
#include "support/threads.hpp"

namespace sojourn {
namespace {

using TeamBody = std::function<void(const Worker&)>;

double wall_seconds() noexcept {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

/// Whether `ready()` comes true within a millisecond. Sleeping would cost more than a short region takes, and yielding
/// would give away a whole time slice, even to a process of the lowest priority.
template <class Ready>
bool spin_until(Ready ready) {
    for (const double end = wall_seconds() + 1e-3; !ready();)
        if (wall_seconds() > end) return false;
    return true;
}

/// A count that one thread raises and another waits for.
class alignas(128) EventCount {
  public:
    void raise() {
        {
            const std::scoped_lock lock(mutex_);
            ++count_;
        }
        raised_.notify_one();
    }

    void await(Index count) {
        const auto reached = [&] { return count_ >= count; };
        if (spin_until(reached)) return;
        std::unique_lock lock(mutex_);
        raised_.wait(lock, reached);
    }

  private:
    std::atomic<Index> count_ = 0;
    std::mutex mutex_;
    std::condition_variable raised_;
};

class Pool;
/// The pool whose region this thread is in, if any.
thread_local Pool* current_pool = nullptr;

/// The threads that work for one calling thread. They last as long as it does.
class Pool {
  public:
    Pool() = default;
    Pool(const Pool&) = delete;
    Pool& operator=(const Pool&) = delete;
    ~Pool() {
        body_ = nullptr;
        for (const auto& member : members_) member->started.raise();
        for (const auto& member : members_) member->thread.join();
    }

    [[nodiscard]] int advised_size(int threads) const { return std::min(threads, size_.limit(wall_seconds())); }

    void run(int threads, const TeamBody& body) {
        team_ = grow(threads);
        body_ = &body;
        arrivals_ = 0;
        const auto others = std::span(members_).first(team_ - 1);
        callers_processor_ = current_processor();
        began_ = wall_seconds();
        for (const auto& member : others) member->started.raise();
        Timing last = work(0);
        RegionTimes times{0, last.delay, last.delay};
        for (const auto& member : others) {
            member->finished.await(++member->regions);
            last.end = std::max(last.end, member->timing.end);
            times.longest_delay = std::max(times.longest_delay, member->timing.delay);
            times.total_delay += member->timing.delay;
        }
        // The caller may also have lost its core while it waited.
        const double now = wall_seconds();
        const double late = now - last.end;
        size_.record(team_, {now - began_, times.longest_delay + late, times.total_delay + late}, now);
    }

    void barrier() noexcept {
        const Index all_arrived = (arrivals_++ / team_ + 1) * team_;
        const auto passed = [&] { return arrivals_ >= all_arrived; };
        // It never sleeps, which would count as a delay.
        if (spin_until(passed)) return;
        while (!passed()) std::this_thread::yield();
    }

  private:
    struct Timing {
        double end = 0;
        double delay = 0;
    };
    struct Member {
        EventCount started, finished;
        Index regions = 0;
        Timing timing;
        std::thread thread;
    };

    /// Returns the size of the team, which is smaller than `threads` if the system allows no more.
    int grow(int threads) {
        members_.reserve(threads);
        for (int index = static_cast<int>(members_.size()) + 1; index < threads; ++index) {
            auto member = std::make_unique<Member>();
            try {
                member->thread = std::thread(&Pool::serve, this, member.get(), index);
            } catch (const std::system_error&) {
                return index;
            }
            members_.push_back(std::move(member));
        }
        return threads;
    }

    void serve(Member* member, int index) {
        unbind_thread();
        const DefaultFloatingPoint floating_point;
        for (Index region = 1;; ++region) {
            member->started.await(region);
            if (body_ == nullptr) return;
            // The scheduler often wakes a thread on the core of its waker, and is slow to part them.
            leave_processor(callers_processor_);
            member->timing = work(index);
            member->finished.raise();
        }
    }

    Timing work(int index) noexcept {
        const double cpu_before = thread_cpu_seconds();
        current_pool = this;
        (*body_)({index, team_});
        current_pool = nullptr;
        const double used = thread_cpu_seconds() - cpu_before;
        const double end = wall_seconds();
        return {end, end - began_ - used};
    }

    std::vector<std::unique_ptr<Member>> members_;  // Workers 1 and up.
    TeamSize size_;
    const TeamBody* body_ = nullptr;
    int team_ = 1;
    int callers_processor_ = -1;
    double began_ = 0;
    std::atomic<Index> arrivals_ = 0;
};

/// The calling thread's pool; null if the work must stay on this thread.
Pool* pool_for(int threads) {
    if (threads <= 1 || current_pool != nullptr || is_forked_child()) return nullptr;
    thread_local Pool& pool = new_for_thread<Pool>();
    return &pool;
}

void run_on(Pool* pool, int threads, const TeamBody& body) {
    const DefaultFloatingPoint floating_point;
    if (pool == nullptr || threads <= 1) return body({});
    pool->run(threads, body);
}

}  // namespace

void Worker::barrier() const noexcept {
    if (team > 1) current_pool->barrier();
}

void run_team(int threads, const TeamBody& body) {
    Pool* const pool = pool_for(threads);
    run_on(pool, pool != nullptr ? pool->advised_size(threads) : 1, body);
}

void run_tasks(Context& context, int threads, Index tasks, const std::function<void(Index, int)>& body) {
    std::atomic<Index> next = 0;
    std::mutex mutex;
    std::exception_ptr error;
    Index failed_task = tasks;
    double pause_at = infinity;
    const TeamBody take_tasks = [&](const Worker& worker) {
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
            if (pause_at < infinity && wall_seconds() > pause_at) return;
        }
    };
    threads = static_cast<int>(std::min<Index>(threads, tasks));
    Pool* const pool = pool_for(threads);
    // Tasks do not wait for one another, so once the work outlasts a few time slices, even a shared core helps.
    if (pool != nullptr && pool->advised_size(threads) < threads) {
        pause_at = wall_seconds() + 0.02;
        run_team(threads, take_tasks);
        pause_at = infinity;
    }
    if (next < tasks) run_on(pool, threads, take_tasks);
    if (error) std::rethrow_exception(error);
}

}  // namespace sojourn
