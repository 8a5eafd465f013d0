#include "sojourn/support/errors.hpp"

#include <array>
#include <charconv>
#include <cmath>

namespace sojourn {

std::string show(double value) {
    if (std::isnan(value)) return "NaN";
    std::array<char, 32> text{};
    return {text.data(), std::to_chars(text.data(), text.data() + text.size(), value).ptr};
}

}  // namespace sojourn
