#include <sched.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <new>
#include <thread>

#include "support/system.hpp"
#include "support/system/control_groups.hpp"
#include "support/system/heap.hpp"

namespace sojourn {
namespace {

double process_bytes(const char* label) { return read_kernel_number("/proc/self/status", label).value_or(0) * 1024; }

double free_bytes() {
    if (const auto kibibytes = read_kernel_number("/proc/meminfo", "MemAvailable:")) return *kibibytes * 1024;
    return static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
}

}  // namespace

double system_memory_room() {
    double room = std::min(free_bytes(), control_group_memory());
    rlimit address_space{};
    if (getrlimit(RLIMIT_AS, &address_space) == 0 && address_space.rlim_cur != RLIM_INFINITY)
        room = std::min(room, static_cast<double>(address_space.rlim_cur) - process_bytes("VmSize:"));
    return room;
}

double resident_bytes() { return process_bytes("VmRSS:"); }

RawMemory allocate_zeroed(std::size_t bytes) {
    // Faulting in small pages takes longer than many sweeps, and scattered reads of them miss the TLB.
    constexpr std::size_t huge_page = std::size_t{1} << 21;
    if (bytes < 2 * huge_page) return zeroed_from_heap(bytes);
    bytes += (huge_page - bytes % huge_page) % huge_page;
    RawMemory pages(std::aligned_alloc(huge_page, bytes));
    if (!pages) throw std::bad_alloc();
    // Linux zeroes discarded pages when they are next touched.
    if (madvise(pages.get(), bytes, MADV_DONTNEED) != 0) std::memset(pages.get(), 0, bytes);
    madvise(pages.get(), bytes, MADV_HUGEPAGE);
    return pages;
}

int processor_count() noexcept {
    cpu_set_t allowed{};
    if (sched_getaffinity(0, sizeof(allowed), &allowed) == 0) return CPU_COUNT(&allowed);
    return std::max(1, static_cast<int>(std::thread::hardware_concurrency()));  // There are more than the set holds.
}

double processor_quota() { return control_group_processors(); }

void bind_thread(std::span<const int> processors) noexcept {
    cpu_set_t allowed{};
    for (const int processor : processors) CPU_SET(processor, &allowed);
    sched_setaffinity(0, sizeof(allowed), &allowed);
}

int current_processor() noexcept { return sched_getcpu(); }

void leave_processor(int processor) noexcept {
    cpu_set_t allowed{};
    if (processor < 0 || processor != sched_getcpu() || sched_getaffinity(0, sizeof(allowed), &allowed) != 0) return;
    cpu_set_t others = allowed;
    CPU_CLR(processor, &others);
    if (sched_setaffinity(0, sizeof(others), &others) == 0) sched_setaffinity(0, sizeof(allowed), &allowed);
}

}  // namespace sojourn
