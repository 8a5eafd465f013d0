#include "support/floating_point.hpp"

#include "support/system.hpp"

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || defined(_M_FP_FAST) || \
    __FINITE_MATH_ONLY__
#error "Sojourn's bounds need IEEE arithmetic: compile it without -ffast-math, -Ofast and their parts."
#endif

namespace sojourn {
namespace {

/// Where the caller's environment is kept while this thread is in the engine; otherwise null.
thread_local std::fenv_t* kept_environment = nullptr;

void enter_engine(std::fenv_t* callers) noexcept {
    reset_floating_point(callers);
    kept_environment = callers;
}

void leave_engine() noexcept {
    restore_floating_point(kept_environment);
    kept_environment = nullptr;
}

}  // namespace

DefaultFloatingPoint::DefaultFloatingPoint() noexcept {
    if (kept_environment == nullptr) enter_engine(&callers_);
}

DefaultFloatingPoint::~DefaultFloatingPoint() {
    if (kept_environment == &callers_) leave_engine();
}

void DefaultFloatingPoint::call_back(const std::function<void()>& callback) {
    std::fenv_t* const callers = kept_environment;
    if (callers == nullptr) return callback();
    leave_engine();
    try {
        callback();
    } catch (...) {
        enter_engine(callers);
        throw;
    }
    enter_engine(callers);
}

}  // namespace sojourn
