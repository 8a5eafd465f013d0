#pragma once
#include <cmath>

namespace sojourn {

/// What rounding takes from `a * b`. It is exact unless it underflows, or the product is not finite.
inline double product_error(double a, double b) noexcept {
#ifndef _WIN32
    return std::fma(a, b, -(a * b));
#else
    // MinGW's fma rounds more than once. This is Dekker's product, whose halves have 26 bits and multiply exactly.
    const auto dekker = [](double x, double y) {
        const auto high_half = [](double whole) {
            const double spread = (0x1p27 + 1) * whole;
            return spread - (spread - whole);
        };
        const double x_high = high_half(x);
        const double y_high = high_half(y);
        const double x_low = x - x_high;
        const double y_low = y - y_high;
        return ((x_high * y_high - x * y) + x_high * y_low + x_low * y_high) + x_low * y_low;
    };
    const auto is_moderate = [](double x) { return x == 0 || (std::abs(x) > 0x1p-450 && std::abs(x) < 0x1p450); };
    if (is_moderate(a) && is_moderate(b)) return dekker(a, b);
    int a_exponent = 0;
    int b_exponent = 0;
    const double error = dekker(std::frexp(a, &a_exponent), std::frexp(b, &b_exponent));
    return std::ldexp(error, a_exponent + b_exponent);
#endif
}

}  // namespace sojourn
