// Numbers of about 32 digits, as the sum of two doubles, whose arithmetic rounds down.
//
// A result is never above the exact one, and equals it whenever nothing had to be dropped. So a residual that comes out
// as at least 0 is proven to be so, and exact zeros stay exact.
#pragma once
#include <cmath>

#include "sojourn/support/types.hpp"
#include "support/system/product_error.hpp"

namespace sojourn::statewise {

class DoubleDouble {
  public:
    DoubleDouble() = default;
    DoubleDouble(double value) : high_(value) {}  // NOLINT(*-explicit-*): every double is one

    friend DoubleDouble operator-(DoubleDouble a) { return {-a.high_, -a.low_}; }
    friend DoubleDouble operator-(DoubleDouble a, DoubleDouble b) { return a + -b; }

    friend DoubleDouble operator+(DoubleDouble a, DoubleDouble b) {
        const DoubleDouble high = exact_sum(a.high_, b.high_);
        const DoubleDouble low = exact_sum(a.low_, b.low_);
        const DoubleDouble middle = exact_sum(high.low_, low.high_);
        return joined(high.high_, middle.high_, std::abs(low.low_) + std::abs(middle.low_));
    }

    friend DoubleDouble operator*(DoubleDouble a, double factor) {
        const double high = a.high_ * factor;
        const double low = a.low_ * factor;
        const DoubleDouble middle = exact_sum(product_error(a.high_, factor), low);
        const bool may_underflow = std::abs(high) < 1e-270 && a.high_ != 0 && factor != 0;
        const bool low_lost = std::abs(low) < 1e-300 && a.low_ != 0;
        const double dropped =
            std::abs(middle.low_) + epsilon * std::abs(low) + (may_underflow || low_lost ? 1e-305 : 0);
        return joined(high, middle.high_, dropped);
    }

    /// What has overflowed counts as less than everything, so that no proof can rest on it.
    friend bool operator<(DoubleDouble a, DoubleDouble b) {
        return a.high_ < b.high_ || (a.high_ == b.high_ && a.low_ < b.low_) || std::isnan(a.high_ + a.low_);
    }

    friend double to_double(DoubleDouble a) { return a.high_; }

  private:
    DoubleDouble(double high, double low) : high_(high), low_(low) {}

    static DoubleDouble exact_sum(double a, double b) {
        const double sum = a + b;
        const double from_b = sum - a;
        return {sum, (a - (sum - from_b)) + (b - from_b)};
    }

    static DoubleDouble joined(double high, double low, double dropped) {
        return exact_sum(high, dropped > 0 ? low - (2 * dropped + 2 * epsilon * std::abs(low)) : low);
    }

    double high_ = 0;
    double low_ = 0;
};

}  // namespace sojourn::statewise
