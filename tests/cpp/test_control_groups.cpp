#ifdef __linux__
#include <unistd.h>

#include <filesystem>
#include <fstream>

#include "check.hpp"
#include "sojourn/support/types.hpp"
#include "support/system/control_groups.hpp"

namespace sojourn {
namespace {

struct GroupLimits {
    double memory, processors;
};

/// The limits that a file system of only these files sets.
GroupLimits limits_in(std::initializer_list<std::pair<const char*, const char*>> files) {
    const auto root = std::filesystem::temp_directory_path() / ("sojourn-groups-" + std::to_string(getpid()));
    for (const auto& [name, text] : files) {
        std::filesystem::create_directories((root / name).parent_path());
        std::ofstream(root / name) << text << '\n';
    }
    const GroupLimits limits{control_group_memory(root), control_group_processors(root)};
    std::filesystem::remove_all(root);
    return limits;
}

TEST(groups_without_limits_set_none) {
    const GroupLimits limits = limits_in({{"proc/self/cgroup", "4:memory:/\n3:cpu:/\n0::/job"},
                                          {"sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712"},
                                          {"sys/fs/cgroup/cpu/cpu.cfs_quota_us", "-1"},
                                          {"sys/fs/cgroup/cpu/cpu.cfs_period_us", "100000"},
                                          {"sys/fs/cgroup/job/memory.max", "max"},
                                          {"sys/fs/cgroup/job/cpu.max", "max 100000"}});
    CHECK(limits.memory == infinity && limits.processors == infinity);
}

TEST(version_2_groups_give_the_tightest_limit_along_a_path_with_colons) {
    const GroupLimits limits = limits_in({{"proc/self/cgroup", "0::/pods/a:cri:b"},
                                          {"sys/fs/cgroup/pods/memory.max", "9000"},
                                          {"sys/fs/cgroup/pods/cpu.max", "150000 100000"},
                                          {"sys/fs/cgroup/pods/a:cri:b/cpu.max", "400000 100000"},
                                          {"sys/fs/cgroup/pods/a:cri:b/memory.max", "8000"},
                                          {"sys/fs/cgroup/pods/a:cri:b/memory.high", "5000"},
                                          {"sys/fs/cgroup/pods/a:cri:b/memory.stat", "anon 100\nfile 900\nshmem 20"}});
    CHECK(limits.memory == 4880 && limits.processors == 1.5);
}

TEST(version_1_groups_may_share_a_mount_and_hide_their_ancestors) {
    const GroupLimits limits =
        limits_in({{"proc/self/cgroup", "5:cpuset:/other\n4:hugetlb,memory:/docker/a\n3:cpu,cpuacct:/docker/a"},
                   {"sys/fs/cgroup/hugetlb,memory/memory.limit_in_bytes", "9223372036854771712"},
                   {"sys/fs/cgroup/hugetlb,memory/memory.stat",
                    "rss 1\nshmem 2\nhierarchical_memory_limit 7000\ntotal_rss 300\ntotal_shmem 50"},
                   {"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "50000"},
                   {"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000"}});
    CHECK(limits.memory == 6650 && limits.processors == 0.5);
}

TEST(a_group_is_found_wherever_part_of_its_hierarchy_is_mounted) {
    CHECK(limits_in({{"proc/self/cgroup", "0::/batch/job/step"},
                     {"proc/self/mountinfo", "40 36 0:36 /batch/job /my\\040groups rw shared:9 - cgroup2 none rw"},
                     {"my groups/step/memory.max", "1234"}})
              .memory == 1234);
}

}  // namespace
}  // namespace sojourn
#endif
