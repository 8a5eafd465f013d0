#include "sojourn/solve/policy_iteration.hpp"

#include <algorithm>
#include <cmath>

#include "solve/greedy_policy.hpp"

namespace sojourn {
namespace {

Grid grid_of(const Mdp& mdp) {
    if (mdp.spec->arrays) return {};
    Grid grid{static_cast<int>(mdp.space.dimensions()), {}};
    grid.coordinates.reserve(static_cast<std::size_t>(mdp.size()) * mdp.space.dimensions());
    mdp.space.for_each(0, mdp.size(), [&](Index, std::span<const Coordinate> state) {
        for (const Coordinate x : state) grid.coordinates.push_back(static_cast<std::int32_t>(x));
    });
    return grid;
}

}  // namespace

Outcome policy_iteration(Search& search) {
    search.begin("policy-iteration");
    const Mdp& mdp = search.mdp();
    Values& h = search.values();
    const Grid grid = grid_of(mdp);
    const double rate = mdp.transitions.max_exit_rate() > 0 ? mdp.transitions.max_exit_rate() : 1;
    const double leak = std::max(search.discount(), 1e-11 * rate);
    Values residuals(mdp.size());
    Values step(mdp.size());
    double best = infinity;
    double previous = infinity;
    int idle = 0;
    GreedyPolicy policy(mdp.transitions, search.context());
    bool stable = false;
    for (Index steps = 0;; steps = 1) {
        const Bounds range = search.measure(&residuals);
        const double width = range.upper - range.lower;
        if (const Outcome outcome = search.judge(range, steps); outcome != Outcome::searching) return outcome;
        idle = width < 0.9 * best ? 0 : idle + 1;
        best = std::min(best, width);
        if (idle > 30 || (stable && width > previous / 2) || !std::isfinite(width)) return Outcome::stalled;
        previous = width;

        RateMatrix matrix;
        stable = !policy.improve(h);
        policy.write(leak, matrix);
        LinearSolver solver(std::move(matrix), grid, LinearSolver::Accuracy::ordinary, search.context());
        const double gain = residuals[mdp.start];
        for (double& residual : residuals.span()) residual -= gain;
        solver.solve(residuals.span(), step.span(), 0.01);
        if (!std::ranges::all_of(step.span(), [](double x) { return std::isfinite(x); })) return Outcome::stalled;
        for (Index state = 0; state < mdp.size(); ++state) h[state] += step[state] - step[mdp.start];
    }
}

double policy_iteration_cost(const Mdp& mdp) { return mdp.space.dimensions() == 1 && !mdp.spec->arrays ? 1000 : 4000; }

}  // namespace sojourn
