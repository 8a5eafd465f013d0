#include <mach/mach.h>
#include <sys/sysctl.h>

#include <algorithm>
#include <thread>

#include "support/system.hpp"
#include "support/system/heap.hpp"

namespace sojourn {

double system_memory_room() {
    static const mach_port_t host = mach_host_self();
    vm_statistics64_data_t pages{};
    mach_msg_type_number_t count = HOST_VM_INFO64_COUNT;
    if (host_statistics64(host, HOST_VM_INFO64, reinterpret_cast<host_info64_t>(&pages), &count) != KERN_SUCCESS)
        return infinity;
    // macOS keeps few pages free. It drops or compresses the inactive and purgeable ones on demand.
    const double spare = static_cast<double>(pages.free_count) + pages.inactive_count + pages.purgeable_count;
    return spare * static_cast<double>(vm_kernel_page_size);
}

double resident_bytes() {
    mach_task_basic_info_data_t task{};
    mach_msg_type_number_t count = MACH_TASK_BASIC_INFO_COUNT;
    task_info(mach_task_self(), MACH_TASK_BASIC_INFO, reinterpret_cast<task_info_t>(&task), &count);
    return static_cast<double>(task.resident_size);
}

RawMemory allocate_zeroed(std::size_t bytes) { return zeroed_from_heap(bytes); }

int processor_count() noexcept {
    // Only the performance cores: a team runs at the pace of its slowest thread.
    int cores = 0;
    std::size_t size = sizeof(cores);
    if (sysctlbyname("hw.perflevel0.logicalcpu", &cores, &size, nullptr, 0) != 0)
        cores = static_cast<int>(std::thread::hardware_concurrency());
    return std::max(cores, 1);
}

double processor_quota() { return infinity; }

void bind_thread(std::span<const int> /*processors*/) noexcept {}
int current_processor() noexcept { return -1; }
void leave_processor(int /*processor*/) noexcept {}

}  // namespace sojourn
