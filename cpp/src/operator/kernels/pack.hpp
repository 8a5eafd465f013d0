// A few SIMD registers of doubles, used as one number. Each instruction set has its own namespace, and nothing here
// calls a template of the standard library, so that the linker cannot mix the code of two sets.
#pragma once
#include <cstdint>

#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

// With the sanitizers' checks in every copy, inlining everything takes minutes to compile.
#ifdef SOJOURN_SANITIZE
#define SOJOURN_INLINE inline
#else
#define SOJOURN_INLINE [[gnu::always_inline]] inline
#endif

namespace sojourn::SOJOURN_ISA {

inline constexpr int register_lanes = SOJOURN_LANES;
using Register = double __attribute__((vector_size(register_lanes * sizeof(double))));

SOJOURN_INLINE double least(double a, double b) { return a < b ? a : b; }
SOJOURN_INLINE double most(double a, double b) { return a > b ? a : b; }

// NOLINTBEGIN(portability-simd-intrinsics): compilers turn the portable form into a comparison and a blend.
#if defined(__AVX__) && SOJOURN_LANES == 4
SOJOURN_INLINE Register least(Register a, Register b) { return _mm256_min_pd(a, b); }
#elif defined(__SSE2__) && SOJOURN_LANES == 2
SOJOURN_INLINE Register least(Register a, Register b) { return _mm_min_pd(a, b); }
#elif defined(__aarch64__) && SOJOURN_LANES == 2
SOJOURN_INLINE Register least(Register a, Register b) { return vminq_f64(a, b); }
#else
SOJOURN_INLINE Register least(Register a, Register b) { return a < b ? a : b; }
#endif
#if defined(__aarch64__) && SOJOURN_LANES == 2
SOJOURN_INLINE Register most(Register a, Register b) { return vmaxq_f64(a, b); }
#else
SOJOURN_INLINE Register most(Register a, Register b) { return a > b ? a : b; }
#endif
// NOLINTEND(portability-simd-intrinsics)

/// A bit for each lane in which `a < b`.
SOJOURN_INLINE unsigned below(double a, double b) { return static_cast<unsigned>(a < b); }
SOJOURN_INLINE unsigned below(Register a, Register b) {
// NOLINTBEGIN(portability-simd-intrinsics)
#if defined(__AVX512F__) && SOJOURN_LANES == 8
    return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ);
#elif defined(__AVX__) && SOJOURN_LANES == 4
    return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LT_OQ));
#elif defined(__aarch64__) && SOJOURN_LANES == 2
    return static_cast<unsigned>(vaddvq_u64(vandq_u64(vcltq_f64(a, b), uint64x2_t{1, 2})));
#else
    unsigned bits = 0;
    for (int lane = 0; lane < register_lanes; ++lane) bits |= below(a[lane], b[lane]) << lane;
    return bits;
#endif
}

/// Stores some lanes of a register, but not all.
SOJOURN_INLINE void store_first(double* numbers, Register whole, int count) {
#if defined(__AVX512F__) && SOJOURN_LANES == 8
    _mm512_mask_storeu_pd(numbers, static_cast<__mmask8>((1U << count) - 1), whole);
#else
    // Without a loop: the spare lanes land on the last real one, which is written after them.
#pragma GCC unroll 8
    for (int lane = register_lanes - 2; lane >= 0; --lane) numbers[lane < count ? lane : count - 1] = whole[lane];
#endif
    // NOLINTEND(portability-simd-intrinsics)
}

/// `Part` is Register, or double for one state at a time.
template <class Part, int parts>
struct Pack {
    static constexpr int part_lanes = sizeof(Part) / sizeof(double);  // NOLINT(*-sizeof-expression): may be 1
    static constexpr int lanes = parts * part_lanes;

    Part part[parts];  // NOLINT(*-avoid-c-arrays)

    template <class Make>
    SOJOURN_INLINE static Pack from(Make make) {
        Pack pack;
#pragma GCC unroll 8
        for (int i = 0; i < parts; ++i) pack.part[i] = make(i);
        return pack;
    }

    SOJOURN_INLINE static Pack load(const double* numbers) {
        return from([&](int i) {
            Part loaded;
            __builtin_memcpy(&loaded, numbers + i * part_lanes, sizeof(loaded));
            return loaded;
        });
    }

    SOJOURN_INLINE static Pack all(double number) {
        return from([&](int) { return number - Part{}; });
    }

    SOJOURN_INLINE static Pack gather(const double* numbers, const std::int32_t* places) {
        Pack pack;
#pragma GCC unroll 8
        for (int i = 0; i < parts; ++i, places += part_lanes) {
            const auto at = [&](int lane) { return numbers[places[lane]]; };
            if constexpr (part_lanes == 1) pack.part[i] = at(0);
            if constexpr (part_lanes == 2) pack.part[i] = Part{at(0), at(1)};
            if constexpr (part_lanes == 4) pack.part[i] = Part{at(0), at(1), at(2), at(3)};
            if constexpr (part_lanes == 8) pack.part[i] = Part{at(0), at(1), at(2), at(3), at(4), at(5), at(6), at(7)};
        }
        return pack;
    }

    /// Stores the first `count` lanes, or all if there are fewer.
    SOJOURN_INLINE void store(double* numbers, int count) const {
#pragma GCC unroll 8
        for (int i = 0; i < parts; ++i, numbers += part_lanes, count -= part_lanes) {
            const Part whole = part[i];
            if constexpr (part_lanes > 1) {
                if (count < part_lanes) {
                    if (count > 0) store_first(numbers, whole, count);
                    return;
                }
            }
            __builtin_memcpy(numbers, &whole, sizeof(Part));
        }
    }

    SOJOURN_INLINE friend Pack operator+(const Pack& a, const Pack& b) {
        return from([&](int i) { return a.part[i] + b.part[i]; });
    }
    SOJOURN_INLINE friend Pack operator-(const Pack& a, const Pack& b) {
        return from([&](int i) { return a.part[i] - b.part[i]; });
    }
    SOJOURN_INLINE friend Pack operator*(const Pack& a, const Pack& b) {
        return from([&](int i) { return a.part[i] * b.part[i]; });
    }
    SOJOURN_INLINE friend Pack operator-(const Pack& a, double b) {
        return from([&](int i) { return a.part[i] - b; });
    }
    SOJOURN_INLINE friend Pack operator*(double a, const Pack& b) {
        return from([&](int i) { return a * b.part[i]; });
    }
    SOJOURN_INLINE friend Pack minimum(const Pack& a, const Pack& b) {
        return from([&](int i) { return least(a.part[i], b.part[i]); });
    }
    SOJOURN_INLINE friend unsigned lanes_below(const Pack& a, const Pack& b) {
        unsigned bits = 0;
#pragma GCC unroll 8
        for (int i = 0; i < parts; ++i) bits |= below(a.part[i], b.part[i]) << (i * part_lanes);
        return bits;
    }
    SOJOURN_INLINE friend Pack maximum(const Pack& a, const Pack& b) {
        return from([&](int i) { return most(a.part[i], b.part[i]); });
    }
};

}  // namespace sojourn::SOJOURN_ISA
