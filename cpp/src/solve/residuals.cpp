#include "solve/residuals.hpp"

#include <algorithm>
#include <cmath>

#include "solve/discounting.hpp"

namespace sojourn {

Bounds residual_range(const Solution& solution, std::span<const double> u, Context& context) {
    const Mdp& mdp = *solution.mdp;
    const double rate = discounting_of(solution.objective, mdp.spec->clock).rate;
    Values padded(mdp.size());  // The kernels read whole vectors.
    std::ranges::copy(u, padded.data());
    double largest = 0;
    for (const double value : u) {
        if (!std::isfinite(value)) return {};
        largest = std::max(largest, std::abs(value));
    }
    const Bounds stored = mdp.transitions.bound(padded, rate, context);
    // The stored costs and the discount rate are themselves rounded.
    const double slack = 2 * mdp.folding.error + 8 * epsilon * rate * largest;
    const Bounds range{std::nextafter(stored.lower - slack, -infinity), std::nextafter(stored.upper + slack, infinity)};
    return range.upper - range.lower < infinity ? range : Bounds{};
}

}  // namespace sojourn
