// What each operation of an expression does to numbers.
#pragma once
#include <algorithm>
#include <cmath>
#include <limits>

#include "sojourn/model/graph.hpp"

namespace sojourn {

inline constexpr double undefined = std::numeric_limits<double>::quiet_NaN();

/// The remainder with the sign of `b`.
inline double floored_modulo(double a, double b) noexcept {
    const double remainder = std::fmod(a, b);
    return remainder != 0 && (remainder < 0) != (b < 0) ? remainder + b : remainder;
}

constexpr bool is_comparison(Op op) noexcept { return op >= Op::less && op <= Op::not_equal; }

/// Arithmetic such as 0.1 * 30 may miss an integer by rounding.
inline bool is_near_integer(double value) noexcept { return std::abs(value - std::round(value)) <= 1e-9; }

inline bool is_index(double a, double size) noexcept { return a >= 0 && a < size && a == std::floor(a); }

/// `table` holds ascending x, then as many y. Beyond the ends, the nearest y holds.
inline double interpolated(std::span<const double> table, double a) noexcept {
    const std::span<const double> x = table.first(table.size() / 2);
    const std::span<const double> y = table.last(x.size());
    if (x.empty() || std::isnan(a)) return undefined;
    const auto after = static_cast<std::size_t>(std::ranges::upper_bound(x, a) - x.begin());
    if (after == 0) return y.front();
    if (after == x.size() || a == x[after - 1]) return y[after - 1];
    return std::lerp(y[after - 1], y[after], (a - x[after - 1]) / (x[after] - x[after - 1]));
}

/// Calls `use(f)`, where `f(a, b, c)` computes an operation that has operands. Choosing the operation outside the
/// caller's loop lets that loop vectorise.
template <class Use>
decltype(auto) with_operation(const Graph& graph, const Node& node, Use use) {
    const auto test = [](double a, double b, bool holds) {
        return std::isunordered(a, b) ? undefined : static_cast<double>(holds);
    };
    switch (node.op) {
        case Op::negate: return use([](double a, double, double) { return -a; });
        case Op::abs: return use([](double a, double, double) { return std::abs(a); });
        case Op::exp: return use([](double a, double, double) { return std::exp(a); });
        case Op::log: return use([](double a, double, double) { return std::log(a); });
        case Op::sqrt: return use([](double a, double, double) { return std::sqrt(a); });
        case Op::invert: return use([=](double a, double, double) { return test(a, a, a == 0); });
        case Op::index:
            return use([size = node.value](double a, double, double) { return is_index(a, size) ? a : undefined; });
        case Op::lookup:
            return use([&table = graph.tables[static_cast<std::size_t>(node.value)]](double a, double, double) {
                return is_index(a, static_cast<double>(table.size())) ? table[static_cast<std::size_t>(a)] : undefined;
            });
        case Op::interpolate:
            return use([&table = graph.tables[static_cast<std::size_t>(node.value)]](double a, double, double) {
                return interpolated(table, a);
            });
        case Op::add: return use([](double a, double b, double) { return a + b; });
        case Op::subtract: return use([](double a, double b, double) { return a - b; });
        case Op::multiply: return use([](double a, double b, double) { return a * b; });
        case Op::divide: return use([](double a, double b, double) { return a / b; });
        case Op::floor_divide:
            return use([](double a, double b, double) { return std::round((a - floored_modulo(a, b)) / b); });
        case Op::modulo: return use([](double a, double b, double) { return floored_modulo(a, b); });
        case Op::power:
            return use([](double a, double b, double) {
                if (std::isunordered(a, b)) return undefined;
                return b == 2 ? a * a : std::pow(a, b);
            });
        case Op::minimum: return use([](double a, double b, double) { return a < b || std::isnan(a) ? a : b; });
        case Op::maximum: return use([](double a, double b, double) { return a > b || std::isnan(a) ? a : b; });
        case Op::less: return use([=](double a, double b, double) { return test(a, b, a < b); });
        case Op::less_equal: return use([=](double a, double b, double) { return test(a, b, a <= b); });
        case Op::equal: return use([=](double a, double b, double) { return test(a, b, a == b); });
        case Op::not_equal: return use([=](double a, double b, double) { return test(a, b, a != b); });
        case Op::both: return use([=](double a, double b, double) { return a == 0 || b == 0 ? 0 : test(a, b, true); });
        case Op::either:
            return use(
                [=](double a, double b, double) { return std::abs(a) > 0 || std::abs(b) > 0 ? 1 : test(a, b, false); });
        default:
            return use([](double a, double b, double c) {
                if (std::isnan(a)) return undefined;
                return a != 0 ? b : c;
            });
    }
}

/// The value of a node that has operands, given theirs.
inline double compute(const Graph& graph, const Node& node, double a, double b, double c) {
    return with_operation(graph, node, [&](auto operation) -> double { return operation(a, b, c); });
}

}  // namespace sojourn
