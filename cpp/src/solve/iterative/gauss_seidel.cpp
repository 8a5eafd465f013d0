#include "solve/iterative/gauss_seidel.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "operator/sweeper.hpp"
#include "solve/iterative/anderson.hpp"
#include "solve/iterative/convergence_monitor.hpp"
#include "solve/tolerance.hpp"

namespace sojourn {
namespace {

/// Every transition from the first state leads to one that a sweep has yet to reach, so its residual feels the gain.
constexpr Index gain_state = 0;
constexpr int anderson_depth = 12;
/// Bounds this much wider than they once were mean divergence.
constexpr double blow_up = 1e4;

/// Nothing guarantees convergence for average cost, so a failed attempt is followed by a gentler one.
struct Damping {
    double of_values;  ///< Divides each state's step.
    double of_gain;    ///< Multiplies the gain's step.
};
constexpr std::array<Damping, 3> dampings{{{1, 1}, {1.2, 0.3}, {2, 0.05}}};

/// The sweeps between two mixtures. Longer queues have slower errors, and want more.
Index batch_length(const Mdp& mdp) { return 8 * std::clamp<Index>(std::lround(std::sqrt(diameter(mdp)) / 3.5), 1, 8); }

Outcome attempt(Search& search, Damping damping, double budget) {
    const Mdp& mdp = search.mdp();
    Sweeper sweeper = mdp.transitions.sweeper(search.discount(), damping.of_values, search.context());
    Anderson anderson(mdp.size(), mdp.start, anderson_depth, search.context());
    ConvergenceMonitor monitor(search, budget);
    double gain = search.residual(gain_state);
    double first_width = infinity;
    while (true) {
        anderson.before(search.values());
        const Index sweeps = sweeper.run(search.values(), gain, batch_length(mdp));
        const Bounds range = search.measure_without_dead_ends();
        const double width = width_of(range);
        if (first_width == infinity) first_width = width;
        Outcome outcome = search.judge(range, sweeps);
        if (outcome == Outcome::searching)
            outcome = width < blow_up * monitor.least_width() ? monitor.note(range, sweeps) : Outcome::stalled;
        if (outcome != Outcome::searching) {
            // What diverged is a worse start for the next method than nothing.
            if (outcome != Outcome::converged && !(width < 10 * first_width)) search.values() = Values(mdp.size());
            return outcome;
        }
        // The mixture moves the start state's value back to 0, which under discounting moves every residual too.
        gain += damping.of_gain * (search.residual(gain_state) - gain) + search.discount() * search.values()[mdp.start];
        anderson.after(search.values(), gain);
    }
}

}  // namespace

Outcome gauss_seidel(Search& search, double budget) {
    search.begin("gauss-seidel");
    for (const Damping damping : dampings) {
        const Outcome outcome = attempt(search, damping, budget);
        if (outcome != Outcome::stalled || budget < infinity) return outcome;
    }
    return Outcome::stalled;
}

}  // namespace sojourn
