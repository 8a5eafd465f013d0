#include "support/memory.hpp"

#include <algorithm>
#include <array>
#include <cstdio>
#include <cstdlib>

#include "sojourn/support/errors.hpp"
#include "support/system.hpp"

namespace sojourn {
namespace {

std::string format(const char* pattern, double number) {
    std::array<char, 48> text{};
    std::snprintf(text.data(), text.size(), pattern, number);
    return text.data();
}

std::string show_bytes(double bytes) {
    if (bytes < 1e9) return format("%.0f MB", bytes / 1e6);
    return bytes < 1e12 ? format("%.1f GB", bytes / 1e9) : show_count(bytes / 1e9) + " GB";
}

}  // namespace

double available_memory() {
    double room = system_memory_room();
    if (const char* text = std::getenv("SOJOURN_MAX_MEMORY"); text != nullptr && *text != '\0') {
        char* rest = nullptr;
        const double limit = std::strtod(text, &rest);
        if (*rest != '\0' || !(limit > 0))
            throw ModelError("SOJOURN_MAX_MEMORY is '" + std::string(text) + "'; give a number of bytes, such as 4e9.");
        room = std::min(room, limit - resident_bytes());
    }
    return std::max(room, 0.0);
}

bool fits_in_memory(double bytes) { return bytes < 16e6 || bytes <= available_memory(); }

void require_memory(double bytes, const std::string& what) {
    if (fits_in_memory(bytes)) return;
    throw TooLarge(what + " needs about " + show_bytes(bytes) + " of memory, but " + show_bytes(available_memory()) +
                   " are available.");
}

std::string show_count(double count) {
    if (!(count < 1e15)) return format("%.2g", count);
    std::string digits = format("%.0f", count);
    for (auto place = std::ssize(digits) - 3; place > 0; place -= 3) digits.insert(digits.begin() + place, ',');
    return digits;
}

}  // namespace sojourn
