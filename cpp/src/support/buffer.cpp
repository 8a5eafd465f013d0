#include "sojourn/support/buffer.hpp"

#include <algorithm>
#include <cstring>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace sojourn {

RawMemory allocate_zeroed(std::size_t bytes) {
#ifdef MADV_HUGEPAGE
    // Small pages take longer to fault in than many sweeps, and scattered reads miss the page table's cache.
    constexpr std::size_t huge_page = std::size_t{1} << 21;
    if (bytes >= 2 * huge_page) {
        bytes += (huge_page - bytes % huge_page) % huge_page;
        RawMemory pages(std::aligned_alloc(huge_page, bytes));
        if (!pages) throw std::bad_alloc();
        // Pages that are given back return as zeros.
        if (madvise(pages.get(), bytes, MADV_DONTNEED) != 0) std::memset(pages.get(), 0, bytes);
        madvise(pages.get(), bytes, MADV_HUGEPAGE);
        return pages;
    }
#endif
    RawMemory memory(std::calloc(std::max<std::size_t>(bytes, 1), 1));
    if (!memory) throw std::bad_alloc();
    return memory;
}

Values Values::copy() const {
    if (empty()) return {};
    Values result(size_);
    std::ranges::copy(span(), result.data());
    return result;
}

}  // namespace sojourn
