#pragma once
#include <algorithm>
#include <cstdlib>
#include <new>

#include "sojourn/support/buffer.hpp"

namespace sojourn {

/// `allocate_zeroed` in ordinary pages. The kernels' loads need no alignment.
inline RawMemory zeroed_from_heap(std::size_t bytes) {
    RawMemory memory(std::calloc(std::max<std::size_t>(bytes, 1), 1));
    if (!memory) throw std::bad_alloc();
    return memory;
}

}  // namespace sojourn
