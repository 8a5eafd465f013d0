#include "sojourn/support/memory.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <optional>

#include "sojourn/support/errors.hpp"
#include "sojourn/support/types.hpp"

namespace sojourn {
namespace {

/// The number after `label` in a file of the kernel's; with no label, the file's first.
std::optional<double> read_number(const std::string& path, const std::string& label = "") {
    std::ifstream file(path);
    for (std::string word; word != label;)
        if (!(file >> word)) return {};
    double number = 0;
    return file >> number ? std::optional(number) : std::nullopt;
}

double process_bytes(const char* label) { return read_number("/proc/self/status", label).value_or(0) * 1024; }

double system_room() {
    if (const auto kibibytes = read_number("/proc/meminfo", "MemAvailable:")) return *kibibytes * 1024;
    return static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
}

/// The room under each limit from this process's control group up to the root. Cached files can be dropped, so only
/// anonymous memory counts as taken.
double group_room(const std::string& root, std::string group, const char* limit_file, const char* taken_label) {
    double room = infinity;
    while (true) {
        if (const auto limit = read_number(root + group + limit_file))
            room = std::min(room, *limit - read_number(root + group + "/memory.stat", taken_label).value_or(0));
        const std::size_t slash = group.rfind('/');
        if (slash == std::string::npos) return room;
        group.resize(slash);
    }
}

double control_group_room() {
    double room = infinity;
    std::ifstream groups("/proc/self/cgroup");
    for (std::string line; std::getline(groups, line);) {
        const std::string group = line.substr(line.rfind(':') + 1);
        if (line.starts_with("0::"))
            room = std::min(room, group_room("/sys/fs/cgroup", group, "/memory.max", "anon"));
        else if (line.find(":memory:") != std::string::npos)
            room = std::min(room, group_room("/sys/fs/cgroup/memory", group, "/memory.limit_in_bytes", "total_rss"));
    }
    return room;
}

std::string format(const char* pattern, double number) {
    std::array<char, 48> text{};
    std::snprintf(text.data(), text.size(), pattern, number);
    return text.data();
}

std::string show_bytes(double bytes) {
    return bytes < 1e9 ? format("%.0f MB", bytes / 1e6) : format(bytes < 1e12 ? "%.1f GB" : "%.3g GB", bytes / 1e9);
}

}  // namespace

double available_memory() {
    double room = std::min(system_room(), control_group_room());
    rlimit address_space{};
    if (getrlimit(RLIMIT_AS, &address_space) == 0 && address_space.rlim_cur != RLIM_INFINITY)
        room = std::min(room, static_cast<double>(address_space.rlim_cur) - process_bytes("VmSize:"));
    if (const char* text = std::getenv("SOJOURN_MAX_MEMORY"); text != nullptr && *text != '\0') {
        char* rest = nullptr;
        const double limit = std::strtod(text, &rest);
        if (*rest != '\0' || !(limit > 0))
            throw ModelError("SOJOURN_MAX_MEMORY is '" + std::string(text) + "'; give a number of bytes, such as 4e9.");
        room = std::min(room, limit - process_bytes("VmRSS:"));
    }
    return std::max(room, 0.0);
}

bool fits_in_memory(double bytes) { return bytes < 16e6 || bytes <= available_memory(); }

void require_memory(double bytes, const std::string& what) {
    if (fits_in_memory(bytes)) return;
    throw TooLarge(what + " needs about " + show_bytes(bytes) + " of memory, but " + show_bytes(available_memory()) +
                   " are available.");
}

std::string show_count(double count) {
    if (!(count < 1e15)) return format("%.2g", count);
    std::string digits = format("%.0f", count);
    for (auto place = std::ssize(digits) - 3; place > 0; place -= 3) digits.insert(digits.begin() + place, ',');
    return digits;
}

}  // namespace sojourn
