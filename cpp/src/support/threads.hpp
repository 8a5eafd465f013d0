#pragma once

namespace sojourn {

/// The threads that may run now, of those asked for; 0 asks for OpenMP's current setting.
int usable_threads(int requested) noexcept;

}  // namespace sojourn
