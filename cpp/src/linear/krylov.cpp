#include "linear/krylov.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace sojourn::linear {
namespace {

void multiply(const RateMatrix& matrix, bool transposed, const Array<double>& x, Array<double>& y) {
    for (Index i = 0; i < x.size(); ++i) y[i] = leak_of(matrix, i) * x[i];
    for (Index i = 0; i < x.size(); ++i)
        for_each_rate(matrix, i, [&](std::int32_t j, double rate) {
            y[i] += rate * (transposed ? x[i] : x[i] - x[j]);
            if (transposed) y[j] -= rate * x[i];
        });
}

double dot(const Array<double>& x, const Array<double>& y) {
    return std::inner_product(x.begin(), x.end(), y.begin(), 0.0);
}

void add(Array<double>& y, double factor, const Array<double>& x) {
    for (Index i = 0; i < x.size(); ++i) y[i] += factor * x[i];
}

}  // namespace

bool iterate(const RateMatrix& matrix, bool transposed, Multigrid& multigrid, std::span<const double> b,
             std::span<double> x, double reduction, Context& context) {
    constexpr int steps_between_restarts = 40;
    const Index size = matrix.size();
    std::ranges::fill(x, 0);
    double scale = 0;
    for (const double entry : b) scale = std::max(scale, std::abs(entry));
    if (scale == 0) return true;
    multigrid.set_transposed(transposed);
    Array<double> r(size), p(size), v(size), t(size), z(size), y(size);
    const auto true_residual = [&] {
        multiply(matrix, transposed, y, r);
        for (Index i = 0; i < size; ++i) r[i] = b[static_cast<std::size_t>(i)] / scale - r[i];
        return std::sqrt(dot(r, r));
    };
    const double first = true_residual();
    double best = first;
    for (int failures = 0; failures < 3 && !context.out_of_time();) {
        const Array<double> shadow = p = r;
        double rho = dot(r, r);
        for (int step = 0; step < steps_between_restarts && !context.out_of_time(); ++step) {
            multigrid.apply(p.data(), z.data());
            multiply(matrix, transposed, z, v);
            const double alpha = rho / dot(shadow, v);
            if (!std::isfinite(alpha)) break;
            add(y, alpha, z);
            add(r, -alpha, v);
            if (std::sqrt(dot(r, r)) <= reduction * first) break;
            multigrid.apply(r.data(), z.data());
            multiply(matrix, transposed, z, t);
            const double omega = dot(t, r) / dot(t, t);
            if (!std::isfinite(omega)) break;
            add(y, omega, z);
            add(r, -omega, t);
            if (std::sqrt(dot(r, r)) <= reduction * first) break;
            const double next = dot(shadow, r);
            const double beta = next / rho * alpha / omega;
            rho = next;
            for (Index i = 0; i < size; ++i) p[i] = r[i] + beta * (p[i] - omega * v[i]);
        }
        const double norm = true_residual();
        if (!(norm < best / 2)) ++failures;
        if (norm < best) {
            best = norm;
            std::ranges::transform(y, x.begin(), [&](double entry) { return entry * scale; });
        }
        if (best <= reduction * first) return true;
        double noise = 0;
        for (Index i = 0; i < size; ++i)
            for_each_rate(matrix, i, [&](std::int32_t, double rate) { noise += rate * y[i] * rate * y[i]; });
        if (norm <= 8 * epsilon * std::sqrt(noise)) return norm <= 1e-6 * first;
    }
    return false;
}

}  // namespace sojourn::linear
