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

/// Every transition from the first state leads to one that a sweep has yet to reach, so its residual gives the gain.
constexpr Index gain_state = 0;
constexpr int anderson_depth = 12;

/// Nothing guarantees convergence for average cost, so a failed attempt is followed by a gentler one.
struct Damping {
    double of_values;  ///< Divides each state's step.
    double of_gain;    ///< Multiplies the gain's step.
};
constexpr std::array<Damping, 3> dampings{{{1, 1}, {1.2, 0.3}, {2, 0.05}}};

/// The sweeps between two mixtures. Longer queues have slower errors, and want more.
Index batch_length(const Mdp& mdp) { return 8 * std::clamp<Index>(std::lround(std::sqrt(diameter(mdp)) / 3.5), 1, 8); }

Status attempt(Iterate& iterate, Damping damping, double budget) {
    const Mdp& mdp = iterate.mdp();
    Sweeper sweeper = mdp.transitions.sweeper(iterate.discount(), damping.of_values, iterate.context());
    Anderson anderson(mdp.size(), mdp.start, anderson_depth, iterate.context());
    ConvergenceMonitor monitor(iterate, budget);
    double gain = iterate.residual(gain_state);
    Values residuals;
    double first_width = infinity;
    while (true) {
        anderson.before(iterate.values());
        const Index sweeps = sweeper.run(iterate.values(), gain, batch_length(mdp));
        const Bounds range = iterate.measure_without_dead_ends(residuals);
        const double width = width_of(range);
        if (first_width == infinity) first_width = width;
        if (const Status status = monitor.judge(range, sweeps); status != Status::running) {
            // What diverged is a worse start for the next method than nothing.
            if (status != Status::converged && !(width < 10 * first_width)) iterate.values() = Values(mdp.size());
            return status;
        }
        // The mixture moves the start state's value back to 0, which under discounting moves every residual too.
        gain +=
            damping.of_gain * (iterate.residual(gain_state) - gain) + iterate.discount() * iterate.values()[mdp.start];
        anderson.after(iterate.values(), gain);
    }
}

}  // namespace

Status gauss_seidel(Iterate& iterate, double budget) {
    iterate.begin("gauss-seidel");
    for (const Damping damping : dampings) {
        const Status status = attempt(iterate, damping, budget);
        if (status != Status::stalled || budget < infinity) return status;
    }
    return Status::stalled;
}

}  // namespace sojourn
