// Drawing the times of services and patience.
#pragma once
#include <algorithm>
#include <cmath>

#include "simulate/customers/network.hpp"
#include "simulate/random.hpp"

namespace sojourn::customers {

/// Of scale 1, by Marsaglia and Tsang (2000).
inline double draw_gamma(double shape, simulation::Stream& stream) {
    // A sum of a few exponential times needs one logarithm, and rejects nothing.
    if (const auto phases = static_cast<int>(std::min(shape, 9.0)); phases == shape) {
        double product = 1;
        for (int phase = 0; phase < phases; ++phase) product *= stream.uniform();
        return -std::log(product);
    }
    const double boost = shape < 1 ? std::pow(stream.uniform(), 1 / shape) : 1;
    const double d = shape + (shape < 1 ? 1 : 0) - 1.0 / 3;
    while (true) {
        const double x = 2 * stream.uniform() - 1;
        const double y = 2 * stream.uniform() - 1;
        const double square = x * x + y * y;
        if (square >= 1) continue;
        const double normal = x * std::sqrt(-2 * std::log(square) / square);
        const double root = 1 + normal / std::sqrt(9 * d);
        const double cube = root * root * root;
        const double chi = normal * normal;
        const double uniform = stream.uniform();
        if (root > 0 &&
            (uniform < 1 - 0.0331 * chi * chi || std::log(uniform) < chi / 2 + d * (1 - cube + std::log(cube))))
            return d * cube * boost;
    }
}

inline double draw(const Time& time, simulation::Stream& stream) {
    constexpr double widest_log_odds = 37;
    constexpr double least_cv = 1e-7;  // The gamma's test loses its digits below this.
    if (time.kind == Time::Kind::gamma) {
        if (time.cv == 1) return time.mean * stream.exponential();
        const double scv = time.cv * time.cv;
        return time.cv < least_cv ? time.mean : time.mean * scv * draw_gamma(1 / scv, stream);
    }
    const double uniform = stream.uniform();
    const std::size_t last = time.values.size() - 1;
    if (time.kind == Time::Kind::sample)
        return time.values[std::min(static_cast<std::size_t>(uniform * static_cast<double>(last + 1)), last)];
    const double place = (std::log(uniform / (1 - uniform)) / widest_log_odds + 1) / 2 * static_cast<double>(last);
    const auto below = std::min(static_cast<std::size_t>(place), last - 1);
    return std::lerp(time.values[below], time.values[below + 1], place - static_cast<double>(below));
}

}  // namespace sojourn::customers
