#include "support/threads.hpp"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <utility>

#include "support/system.hpp"

#ifdef _OPENMP
#include <omp.h>
#endif

namespace sojourn {
namespace {

constexpr int most_threads = 1024;
thread_local int default_cap = most_threads;

int within_quota(int processors) {
    static const double quota = std::ceil(processor_quota());
    return static_cast<int>(std::min<double>(processors, quota));
}

#ifdef _OPENMP
const int threads_at_load = omp_get_max_threads();

int default_threads() {
    const int setting = omp_get_max_threads();  // Read each time, since threadpoolctl changes it.
    if (setting != threads_at_load || std::getenv("OMP_NUM_THREADS") != nullptr) return setting;
    // omp_get_num_procs follows the affinity mask, but ignores the binding that OpenMP itself made.
    return within_quota(std::min(setting, omp_get_num_procs()));
}

/// Inside a parallel region of the caller's, this follows OpenMP's rule for nesting.
int thread_limit() { return omp_get_active_level() >= omp_get_max_active_levels() ? 1 : omp_get_thread_limit(); }
#else
int default_threads() {
    const char* text = std::getenv("OMP_NUM_THREADS");
    const long long setting = text != nullptr ? std::strtoll(text, nullptr, 10) : 0;
    return setting > 0 ? static_cast<int>(std::min<long long>(setting, most_threads)) : within_quota(processor_count());
}

int thread_limit() { return most_threads; }
#endif

}  // namespace

int usable_threads(int requested) noexcept {
    if (is_forked_child()) return 1;
    return std::min(
        {requested > 0 ? requested : std::min(default_threads(), default_cap), thread_limit(), most_threads});
}

int cap_default_threads(int most) noexcept { return std::exchange(default_cap, std::max(most, 1)); }

std::vector<int> bound_processors() {
    std::vector<int> processors;
#ifdef _OPENMP
    for (int place = 0; place < omp_get_num_places(); ++place) {
        const std::size_t known = processors.size();
        processors.resize(known + omp_get_place_num_procs(place));
        omp_get_place_proc_ids(place, processors.data() + known);
    }
#endif
    return processors;
}

void unbind_thread() noexcept {
    if (const std::vector<int> processors = bound_processors(); !processors.empty()) bind_thread(processors);
}

}  // namespace sojourn
