#include "sojourn/support/buffer.hpp"

#include <algorithm>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace sojourn {

RawMemory allocate_zeroed(std::size_t bytes) {
    RawMemory memory(std::calloc(std::max<std::size_t>(bytes, 1), 1));
    if (!memory) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
    // Faulting in small pages one by one would take longer than many sweeps.
    constexpr std::size_t huge_page = std::size_t{1} << 21;
    void* aligned = memory.get();
    if (bytes >= 2 * huge_page && std::align(huge_page, huge_page, aligned, bytes) != nullptr)
        madvise(aligned, bytes - (bytes % huge_page), MADV_HUGEPAGE);
#endif
    return memory;
}

Values Values::copy() const {
    if (empty()) return {};
    Values result(size_);
    std::ranges::copy(span(), result.data());
    return result;
}

}  // namespace sojourn
