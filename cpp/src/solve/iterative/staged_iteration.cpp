#include "solve/iterative/staged_iteration.hpp"

#include <algorithm>
#include <optional>

#include "operator/pruned_stages.hpp"
#include "operator/sweep.hpp"
#include "solve/iterative/anderson.hpp"
#include "solve/iterative/convergence_monitor.hpp"
#include "solve/tolerance.hpp"
#include "support/memory.hpp"

namespace sojourn {
namespace {

class StagedSweep {
  public:
    explicit StagedSweep(Search& search) : search_(search), timed_(search.mdp().timed_size()) {
        require_memory(static_cast<double>(timed_) * sizeof(double), "value iteration");
        residuals_ = Values(timed_);
        // Uniformising a little above the largest exit rate leaves no chain periodic.
        const double rate = 1.03 * search.timed_exit_rate() + search.discount();
        step_ = rate > 0 ? 1 / rate : 1;
    }

    Bounds measure() { return search_.measure(&residuals_); }

    /// The same, for stages whose values are settled.
    Bounds measure_timed(const StageSweeps& stages) {
        return stages.back_up_timed(
            {.h = search_.values().data(), .out = residuals_.data(), .discount = search_.discount()});
    }

    /// Follows `measure`, and keeps the value of the start state.
    void step() {
        double* values = search_.values().data();
        for_chunks(search_.context(), timed_, [&, gain = residuals_[search_.mdp().start]](Index begin, Index end) {
            for (Index state = begin; state < end; ++state) values[state] += step_ * (residuals_[state] - gain);
        });
    }

  private:
    Search& search_;
    Index timed_;
    Values residuals_;
    double step_;
};

bool may_prune(const Search& search) {
    constexpr Index least_work = 200'000;
    const Mdp& mdp = search.mdp();
    return mdp.transitions.work() >= least_work && !mdp.spec->decisions.empty() &&
           fits_in_memory(static_cast<double>(mdp.transitions.tiles(search.context()).bytes()));
}

/// A few rounds of modified policy iteration, for as long as most of a sweep's work goes on alternatives that lose.
Outcome iterate_pruned(Search& search) {
    constexpr int most_rounds = 12;
    constexpr double largest_share = 0.6;
    const StageSweeps stages(search.mdp(), search.context());
    PrunedStages pruned(search.mdp(), stages, search.context());
    StagedSweep sweep(search);
    for (int round = 0; round < most_rounds; ++round) {
        const double share = pruned.settle_and_prune(search.values());
        const Bounds range = sweep.measure_timed(stages);
        if (const Outcome outcome = search.judge(range, 1); outcome != Outcome::searching) return outcome;
        sweep.step();
        if (share > largest_share) break;
        // The first policies are poor, and not worth evaluating well.
        for (int left = std::min(3 + 2 * round, static_cast<int>(2 / share)); left > 0; --left) {
            pruned.settle(search.values());
            const Bounds own = sweep.measure_timed(stages);
            sweep.step();
            if (search.gap(own) < 0.5 || width_of(own) < 1e-4 * width_of(range)) break;
        }
    }
    return Outcome::searching;
}

Outcome iterate_until_judged(Search& search, double budget, bool accelerates) {
    constexpr int depth = 10;
    constexpr double most_widening = 1e4;
    const Mdp& mdp = search.mdp();
    StagedSweep sweep(search);
    std::optional<Anderson> anderson;
    ConvergenceMonitor monitor(search, budget);
    // Most models with a day in them mix in a few dozen sweeps, and gain by mixing often. Queues need long batches.
    constexpr Index early_sweeps = 32;
    for (Index sweeps = 0;; ++sweeps) {
        if (accelerates && sweeps > 0 && sweeps % (sweeps < early_sweeps ? 2 : 8) == 0) {
            double gain = 0;
            if (anderson)
                anderson->after(search.values(), gain);
            else
                anderson.emplace(mdp.timed_size(), mdp.start, depth, search.context());
            if (sweeps == early_sweeps) anderson->restart();
            anderson->before(search.values());
        }
        const Bounds range = sweep.measure();
        Outcome outcome = search.judge(range, 1);
        if (outcome == Outcome::searching &&
            !(width_of(range) <= most_widening * monitor.least_width() && width_of(range) < infinity)) {
            search.values() = Values(mdp.size());
            return Outcome::stalled;
        }
        if (outcome == Outcome::searching) outcome = monitor.note(range, 1);
        if (outcome != Outcome::searching) return outcome;
        sweep.step();
    }
}

}  // namespace

Outcome staged_value_iteration(Search& search) {
    search.begin("value-iteration");
    return iterate_until_judged(search, infinity, false);
}

Outcome accelerated_staged_iteration(Search& search, double budget) {
    search.begin("gauss-seidel");
    if (may_prune(search))
        if (const Outcome outcome = iterate_pruned(search); outcome != Outcome::searching) return outcome;
    return iterate_until_judged(search, budget, true);
}

void iterate_stages(Search& search, Index sweeps) {
    StagedSweep sweep(search);
    for (; sweeps > 0 && !search.context().out_of_time(); --sweeps) {
        sweep.measure();
        sweep.step();
        search.context().poll();
    }
}

}  // namespace sojourn
