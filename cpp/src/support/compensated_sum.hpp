// A sum with about twice the digits of a double, after Ogita, Rump and Oishi (2005). `long double` would not serve:
// on Apple's processors it is a double.
#pragma once
#include <cmath>

#include "support/system/product_error.hpp"

namespace sojourn {

class CompensatedSum {
  public:
    void add(double term) noexcept {
        const double sum = sum_ + term;
        const double from_term = sum - sum_;
        error_ += (sum_ - (sum - from_term)) + (term - from_term);
        sum_ = sum;
    }

    void add_product(double a, double b) noexcept {
        add(a * b);
        error_ += product_error(a, b);
    }

    [[nodiscard]] double value() const noexcept { return sum_ + error_; }

    /// Neither sum is rounded first, so the weighted mean of equal numbers is that number.
    [[nodiscard]] double over(const CompensatedSum& divisor) const noexcept {
        const double rough = value() / divisor.value();
        CompensatedSum remainder = *this;
        remainder.add_product(-rough, divisor.sum_);
        remainder.add_product(-rough, divisor.error_);
        const double correction = remainder.value() / divisor.value();
        return std::isfinite(correction) ? rough + correction : rough;
    }

  private:
    double sum_ = 0;
    double error_ = 0;
};

}  // namespace sojourn
