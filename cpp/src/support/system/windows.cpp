// clang-format off: psapi.h needs windows.h first.
#include <windows.h>
#include <psapi.h>
// clang-format on

#include <algorithm>
#include <bit>
#include <chrono>
#include <cstdint>
#include <cstring>
#include <memory>
#include <thread>
#include <utility>

#include "support/system.hpp"
#include "support/system/heap.hpp"

namespace sojourn {
namespace {

/// MinGW's fesetenv leaves the SSE unit as it is, so the registers are set here. Its mathematics uses the x87 unit.
struct ControlRegisters {
    std::uint32_t sse = 0x1F80;
    std::uint16_t x87 = 0x37F;

    void read() noexcept { asm volatile("stmxcsr %0; fnstcw %1" : "=m"(sse), "=m"(x87)); }
    void write() const noexcept { asm volatile("ldmxcsr %0; fnclex; fldcw %1" : : "m"(sse), "m"(x87)); }
};
static_assert(sizeof(ControlRegisters) <= sizeof(std::fenv_t));

struct Cleanup {
    HANDLE thread;
    std::function<void()> run;
};

void CALLBACK clean_up(PTP_CALLBACK_INSTANCE /*instance*/, void* given, PTP_WAIT wait, TP_WAIT_RESULT /*result*/) {
    const std::unique_ptr<Cleanup> cleanup(static_cast<Cleanup*>(given));
    cleanup->run();
    CloseHandle(cleanup->thread);
    CloseThreadpoolWait(wait);
}

}  // namespace

double system_memory_room() {
    MEMORYSTATUSEX status{};
    status.dwLength = sizeof(status);
    if (GlobalMemoryStatusEx(&status) == 0) return infinity;
    // The second is what this process may still commit.
    return static_cast<double>(std::min(status.ullAvailPhys, status.ullAvailPageFile));
}

double resident_bytes() {
    PROCESS_MEMORY_COUNTERS counters{};
    K32GetProcessMemoryInfo(GetCurrentProcess(), &counters, sizeof(counters));
    return static_cast<double>(counters.WorkingSetSize);
}

RawMemory allocate_zeroed(std::size_t bytes) { return zeroed_from_heap(bytes); }

int processor_count() noexcept {
    DWORD_PTR own = 0;
    DWORD_PTR all = 0;
    GetProcessAffinityMask(GetCurrentProcess(), &own, &all);
    // A process that spans several groups of 64 processors has no mask.
    return own != 0 ? std::popcount(own) : std::max(1, static_cast<int>(std::thread::hardware_concurrency()));
}

double processor_quota() { return infinity; }

void bind_thread(std::span<const int> /*processors*/) noexcept {}
int current_processor() noexcept { return -1; }
void leave_processor(int /*processor*/) noexcept {}

// Windows counts a thread's time in ticks of 16 ms. With the wall clock, a team still sees the threads that start late.
double thread_cpu_seconds() noexcept {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

void reset_floating_point(std::fenv_t* before) noexcept {
    ControlRegisters registers;
    registers.read();
    std::memcpy(before, &registers, sizeof(registers));
    ControlRegisters{}.write();
}

void restore_floating_point(const std::fenv_t* before) noexcept {
    ControlRegisters registers;
    std::memcpy(static_cast<void*>(&registers), before, sizeof(registers));
    registers.write();
}

bool is_forked_child() noexcept { return false; }

void at_thread_exit(std::function<void()> cleanup) {
    auto pending = std::make_unique<Cleanup>(Cleanup{nullptr, std::move(cleanup)});
    const PTP_WAIT wait = CreateThreadpoolWait(clean_up, pending.get(), nullptr);
    if (wait == nullptr) throw std::bad_alloc();
    const HANDLE thread = pending.release()->thread = OpenThread(SYNCHRONIZE, FALSE, GetCurrentThreadId());
    SetThreadpoolWait(wait, thread, nullptr);
}

}  // namespace sojourn
