// How many threads to run, and where. The threads are the library's own: OpenMP, if it is linked, gives only settings.
#pragma once
#include <vector>

namespace sojourn {

/// The threads that may run now, of those asked for. 0 asks for OpenMP's setting if the user made one, and otherwise
/// for the processors that the affinity mask and the CPU quota allow.
int usable_threads(int requested) noexcept;
/// Limits what 0 stands for on the calling thread, and returns the limit before.
int cap_default_threads(int most) noexcept;

/// The processors of all of OpenMP's places; none unless OMP_PROC_BIND or OMP_PLACES is set.
std::vector<int> bound_processors();
/// Lets a new thread run on all of those. Under OMP_PROC_BIND it inherits its creator's single one.
void unbind_thread() noexcept;

}  // namespace sojourn
