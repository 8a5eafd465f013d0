// All that the engine asks of the operating system. The folder `system` has a file for each, which also holds
// `allocate_zeroed`.
#pragma once
#include <cfenv>
#include <functional>
#include <span>

namespace sojourn {

/// The bytes that this process can still take, by the system's free memory and the limits set on the process.
double system_memory_room();
/// The bytes of this process that are in memory.
double resident_bytes();

/// The processors that the calling thread may use.
int processor_count() noexcept;
/// The tightest CPU quota, in processors. It may be a fraction, and is infinite if there is none.
double processor_quota();

// Only Linux needs the next three. Elsewhere the scheduler is left to place the threads.

/// Lets the calling thread run on these processors, and no others.
void bind_thread(std::span<const int> processors) noexcept;
/// The processor that runs the calling thread, or -1 if that is unknown.
int current_processor() noexcept;
/// If the calling thread is on this processor, moves it to any other that it may use.
void leave_processor(int processor) noexcept;

/// A clock that stands still while the calling thread has no processor, if the system has a fine enough one.
double thread_cpu_seconds() noexcept;

/// Gives the calling thread IEEE 754's defaults, and writes what it had to `before`, for `restore_floating_point` only.
void reset_floating_point(std::fenv_t* before) noexcept;
void restore_floating_point(const std::fenv_t* before) noexcept;

/// Whether this process was forked after the library was loaded. Its parent's threads do not exist in it.
bool is_forked_child() noexcept;

/// Calls `cleanup` when the calling thread has ended, perhaps on another thread, and never in a forked child.
void at_thread_exit(std::function<void()> cleanup);

/// A new object that lasts as long as the calling thread: `thread_local Row& row = new_for_thread<Row>();`.
/// A plain `thread_local` must have no destructor. Windows runs those under a lock that ending threads also need, and
/// MinGW may have freed the object by then.
template <class Object>
Object& new_for_thread() {
    auto* const object = new Object;
    at_thread_exit([object] { delete object; });
    return *object;
}

}  // namespace sojourn
