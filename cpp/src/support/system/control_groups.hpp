// The limits that a Linux container or batch job sets, read from control groups of version 1 or 2.
#pragma once
#include <optional>
#include <string>

namespace sojourn {

/// The number after `label` in a file of the kernel's; with no label, the file's first word.
std::optional<double> read_kernel_number(const std::string& path, const std::string& label = "");

// Both are infinite where no limit is set. `root` stands for the root of the file system, so that tests can fake it.

/// The bytes that can still be taken under the tightest memory limit.
double control_group_memory(const std::string& root = "");
/// The tightest CPU quota, in processors. It may be a fraction.
double control_group_processors(const std::string& root = "");

}  // namespace sojourn
