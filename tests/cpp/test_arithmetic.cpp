// What the proofs assume of the compiler, the processor and the C library.
#include <cfenv>
#include <cmath>
#include <cstdint>
#include <limits>
#include <random>

#include "check.hpp"
#include "solve/statewise/big_float.hpp"
#include "support/compensated_sum.hpp"
#include "support/floating_point.hpp"
#include "support/system.hpp"
#include "support/system/product_error.hpp"

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

namespace sojourn {
namespace {

/// Between 2^-40 and 2^13, with up to 53 digits.
double random_number(std::mt19937_64& random) {
    const auto digits = static_cast<double>(random() >> 11U);
    return std::ldexp(digits, -40 - static_cast<int>(random() % 53));
}

TEST(the_error_of_a_product_is_exact_at_any_scale) {
    using statewise::BigFloat;
    std::mt19937_64 random(1);
    for (int trial = 0; trial < 20'000; ++trial) {
        const int scale = trial % 2 == 0 ? 0 : trial % 1010;
        const double a = std::ldexp(random_number(random), scale);
        const double b = std::ldexp(-random_number(random), -scale);
        CHECK(product_error(a, b) == to_double(BigFloat(a) * b - a * b));
    }
}

TEST(outside_the_kernels_a_product_is_rounded_before_it_is_added) {
    const volatile double factor = 1 + 0x1p-30;
    CHECK(factor * factor - (1 + 0x1p-29) == 0);
}

TEST(a_compensated_sum_keeps_small_terms_and_the_mean_of_equal_numbers) {
    CompensatedSum sum;
    for (const double term : {1.0, 1e-20, -1.0}) sum.add(term);
    CHECK(sum.value() == 1e-20);
    std::mt19937_64 random(2);
    for (int trial = 0; trial < 1000; ++trial) {
        const double number = random_number(random);
        CompensatedSum weights;
        CompensatedSum weighted;
        for (int term = 0; term <= trial % 50; ++term) {
            const double weight = random_number(random);
            weights.add(weight);
            weighted.add_product(weight, number);
        }
        CHECK(weighted.over(weights) == number);
    }
}

void flush_subnormals_to_zero() {
#ifdef __x86_64__
    _mm_setcsr(_mm_getcsr() | 0x8040U);
#else
    asm volatile("msr fpcr, %0" : : "r"(std::uint64_t{1} << 24U));
#endif
}

TEST(the_engine_keeps_subnormals_and_rounds_to_nearest_whatever_its_caller_does) {
    const volatile double least_normal = std::numeric_limits<double>::min();
    const volatile double one = 1;
    const auto flushes = [&] {
        const volatile double half = least_normal / 2;
        return half * 2 != least_normal;
    };
    const auto rounds_up = [&] {
        const volatile double sum = one + 1e-30;
        return sum > 1;
    };
    std::fenv_t usual;
    reset_floating_point(&usual);
    flush_subnormals_to_zero();
    std::fesetround(FE_UPWARD);
    bool is_default_inside = false;
    {
        const DefaultFloatingPoint floating_point;
        is_default_inside = !flushes() && !rounds_up();
    }
    const bool is_restored = flushes() && rounds_up();
    restore_floating_point(&usual);
    CHECK(is_default_inside);
    CHECK(is_restored);
}

}  // namespace
}  // namespace sojourn
