#include "support/system/control_groups.hpp"

#include <algorithm>
#include <cstdlib>
#include <fstream>
#include <set>
#include <sstream>
#include <vector>

#include "sojourn/support/types.hpp"

namespace sojourn {
namespace {

bool lists(const std::string& names, const std::string& name) {
    return ("," + names + ",").find("," + name + ",") != std::string::npos;
}

/// mountinfo writes a space or a backslash as a backslash and three octal digits.
std::string unescaped(std::string path) {
    for (auto place = path.find('\\'); place != std::string::npos; place = path.find('\\', place + 1))
        path.replace(place, 4, 1, static_cast<char>(std::strtol(path.substr(place + 1, 3).c_str(), nullptr, 8)));
    return path;
}

struct Mount {
    std::string folder;
    std::string top_group;  ///< The group that `folder` shows; empty for the root of the hierarchy.
};

/// The usual place of a hierarchy, and those where it is mounted. Version 2 has an empty list of `controllers`.
std::vector<Mount> mounts_of(const std::string& root, const std::string& controllers, const std::string& controller) {
    std::vector<Mount> mounts{{"/sys/fs/cgroup/" + controllers, ""}};
    if (!controllers.empty()) mounts.push_back({"/sys/fs/cgroup/" + controller, ""});
    std::ifstream table(root + "/proc/self/mountinfo");
    for (std::string line; std::getline(table, line);) {
        const std::size_t dash = line.find(controllers.empty() ? " - cgroup2 " : " - cgroup ");
        if (dash == std::string::npos) continue;
        if (!controllers.empty() && !lists(line.substr(line.rfind(' ') + 1), controller)) continue;
        std::string skipped;
        Mount mount;
        std::istringstream(line) >> skipped >> skipped >> skipped >> mount.top_group >> mount.folder;
        mounts.push_back({unescaped(mount.folder), mount.top_group == "/" ? "" : unescaped(mount.top_group)});
    }
    return mounts;
}

/// The folders of this process's group and of its ancestors, whose limits also bind. Not all need exist.
std::set<std::string> group_folders(const std::string& root, const std::string& controller) {
    std::set<std::string> folders;
    std::ifstream groups(root + "/proc/self/cgroup");
    // Each line is "number:controllers:path", and the path may hold more colons.
    for (std::string number, controllers, path;
         std::getline(groups, number, ':') && std::getline(groups, controllers, ':') && std::getline(groups, path);) {
        if (!controllers.empty() && !lists(controllers, controller)) continue;
        path += '/';
        for (const auto& [folder, top] : mounts_of(root, controllers, controller)) {
            if (!path.starts_with(top + '/')) continue;
            for (std::size_t end = top.size(); end != std::string::npos; end = path.find('/', end + 1))
                folders.insert(root + folder + path.substr(top.size(), end + 1 - top.size()));
        }
    }
    return folders;
}

}  // namespace

std::optional<double> read_kernel_number(const std::string& path, const std::string& label) {
    std::ifstream file(path);
    for (std::string word; word != label;)
        if (!(file >> word)) return {};
    double number = 0;
    return file >> number ? std::optional(number) : std::nullopt;
}

double control_group_memory(const std::string& root) {
    double room = infinity;
    for (const std::string& folder : group_folders(root, "memory")) {
        const auto statistic = [&](const char* label) { return read_kernel_number(folder + "memory.stat", label); };
        // In version 1 this covers the ancestors that a container cannot see.
        double limit = statistic("hierarchical_memory_limit").value_or(infinity);
        // Beyond memory.high a process is not killed, but throttled almost to a halt.
        for (const char* file : {"memory.max", "memory.high", "memory.limit_in_bytes"})
            limit = std::min(limit, read_kernel_number(folder + file).value_or(infinity));
        if (limit > 1e18) continue;
        // Cached files can be dropped, so only anonymous and shared memory count as taken.
        const auto version_1 = statistic("total_rss");
        const double anonymous = version_1 ? *version_1 : statistic("anon").value_or(0);
        room = std::min(room, limit - anonymous - statistic(version_1 ? "total_shmem" : "shmem").value_or(0));
    }
    return room;
}

double control_group_processors(const std::string& root) {
    double processors = infinity;
    for (const std::string& folder : group_folders(root, "cpu")) {
        // Without a quota, version 1 says -1 and version 2 says "max".
        double quota = read_kernel_number(folder + "cpu.cfs_quota_us").value_or(0);
        double period = read_kernel_number(folder + "cpu.cfs_period_us").value_or(0);
        std::ifstream(folder + "cpu.max") >> quota >> period;
        if (quota > 0 && period > 0) processors = std::min(processors, quota / period);
    }
    return processors;
}

}  // namespace sojourn
