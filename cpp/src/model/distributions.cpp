#include "model/distributions.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "sojourn/support/types.hpp"
#include "support/compensated_sum.hpp"

namespace sojourn {
namespace {

constexpr double tail_mass = 1e-15;
/// Relative to the mode. Smaller probabilities are about to underflow.
constexpr double least_weight = 1e-290;

/// Recurs outward from the mode, where `ratio(k)` is p(k + 1) / p(k), and normalises. No factorial can overflow.
template <class Ratio>
Distribution around_mode(double mode, double last, double least_above, Ratio ratio) {
    std::vector<double> weights{1};
    double first = mode;
    while (first > 0 && weights.back() / ratio(first - 1) > least_weight)
        weights.push_back(weights.back() / ratio(--first));
    std::ranges::reverse(weights);
    for (double value = mode; value < last && weights.back() * ratio(value) > least_above;)
        weights.push_back(weights.back() * ratio(value++));
    CompensatedSum total;
    for (const double weight : weights) total.add(weight);
    for (double& weight : weights) weight /= total.value();
    std::vector<double> values(weights.size());
    std::iota(values.begin(), values.end(), first);
    return {std::move(values), std::move(weights)};
}

}  // namespace

Distribution poisson_distribution(double mean) {
    Distribution found = around_mode(std::floor(mean), infinity, 1e-30, [&](double k) { return mean / (k + 1); });
    std::vector<double>& probabilities = found.probabilities;
    double tail = 0;
    for (; tail + probabilities.back() < tail_mass; probabilities.pop_back()) tail += probabilities.back();
    probabilities.back() += tail;
    found.values.resize(probabilities.size());
    return found;
}

Distribution binomial_distribution(double trials, double probability) {
    if (probability == 0 || probability == 1) return {{trials * probability}, {1}};
    const double odds = probability / (1 - probability);
    return around_mode(std::min(trials, std::floor((trials + 1) * probability)), trials, least_weight,
                       [&](double k) { return odds * (trials - k) / (k + 1); });
}

}  // namespace sojourn
