#include "solve/iterative/anderson.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <array>

#include "operator/sweep.hpp"
#include "support/memory.hpp"

namespace sojourn {
namespace {

constexpr Index sample_size = 2048;
constexpr Index piece = 512;  // Stays in the first cache while the history passes by.

Eigen::Map<const Eigen::VectorXd> as_vector(const std::vector<double>& numbers) {
    return {numbers.data(), std::ssize(numbers)};
}

}  // namespace

Anderson::Anderson(Index states, Index origin, int depth, const Context& context)
    : states_(states), origin_(origin), stride_((states / sample_size) | 1), context_(context) {
    const auto bytes = [&] {
        return static_cast<double>(states) * static_cast<double>(sizeof(double) + depth * sizeof(float));
    };
    while (depth > 0 && !fits_in_memory(1.5 * bytes())) --depth;
    history_.resize(depth);
    for (Difference& difference : history_) {
        difference.values = allocate_zeroed(states * sizeof(float));
        difference.products.resize(depth);
    }
    if (depth > 0) last_values_ = Values(states);
}

std::vector<double> Anderson::sample(const Values& values) const {
    std::vector<double> sampled((states_ + stride_ / 2) / stride_);
    const double origin = values[origin_];
    for (Index place = 0; place < std::ssize(sampled); ++place)
        sampled[place] = values[stride_ / 2 + place * stride_] - origin;
    return sampled;
}

void Anderson::before(const Values& values) { start_ = sample(values); }

std::vector<double> Anderson::fit(std::size_t count, const std::vector<double>& change) const {
    const auto size = static_cast<Index>(count);
    Eigen::MatrixXd products(size, size);
    Eigen::VectorXd targets(size);
    for (Index i = 0; i < size; ++i) {
        for (Index j = 0; j < size; ++j) products(i, j) = history_[i].products[j];
        products(i, i) *= 1 + 1e-10;
        targets(i) = as_vector(history_[i].change).dot(as_vector(change));
    }
    const Eigen::VectorXd weights = products.ldlt().solve(targets);
    return weights.allFinite() ? std::vector(weights.begin(), weights.end()) : std::vector<double>(count);
}

void Anderson::after(Values& values, double& gain) {
    if (history_.empty()) {
        anchor(values, origin_, context_);
        return;
    }
    std::vector<double> change = sample(values);
    std::ranges::transform(change, start_, change.begin(), std::minus{});
    const std::size_t count = std::min(steps_, history_.size());
    const std::size_t place = (steps_ + history_.size() - 1) % history_.size();
    Difference& newest = history_[place];
    if (count > 0) {
        const double size =
            as_vector(change).lpNorm<Eigen::Infinity>() + as_vector(last_change_).lpNorm<Eigen::Infinity>();
        newest.scale = size > 1e-300 ? size : 1;
        newest.gain = (gain - last_gain_) / newest.scale;
        newest.change.resize(change.size());
        std::ranges::transform(change, last_change_, newest.change.begin(),
                               [&](double now, double last) { return (now - last) / newest.scale; });
        for (std::size_t each = 0; each < count; ++each)
            newest.products[each] = history_[each].products[place] =
                as_vector(newest.change).dot(as_vector(history_[each].change));
    }
    const std::vector<double> weights = fit(count, change);
    last_change_ = std::move(change);
    last_gain_ = gain;
    ++steps_;

    for (std::size_t each = 0; each < count; ++each) gain -= weights[each] * history_[each].gain;
    const double origin = values[origin_];
    const double shrink = 1 / newest.scale;
    for_chunks(context_, states_, [&](Index chunk_begin, Index chunk_end) {
        for (Index begin = chunk_begin; begin < chunk_end; begin += piece) {
            const Index length = std::min(piece, chunk_end - begin);
            double* now = &values[begin];
            double* last = &last_values_[begin];
            float* fresh = static_cast<float*>(newest.values.get()) + begin;
            for (Index i = 0; i < length; ++i) {
                now[i] -= origin;
                fresh[i] = static_cast<float>((now[i] - last[i]) * shrink);
                last[i] = now[i];
            }
            // Summed apart from the values, so that they are rounded only once.
            std::array<double, piece> correction{};
            for (std::size_t each = 0; each < count; ++each) {
                const float* past = static_cast<const float*>(history_[each].values.get()) + begin;
                const double weight = weights[each];
                for (Index i = 0; i < length; ++i) correction[i] += weight * past[i];
            }
            for (Index i = 0; i < length; ++i) now[i] -= correction[i];
        }
    });
}

}  // namespace sojourn
