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
    explicit StagedSweep(Iterate& iterate)
        : iterate_(iterate), timed_(iterate.mdp().timed_size()), step_(iterate.time_step()) {
        require_memory(static_cast<double>(timed_) * sizeof(double), "value iteration");
        residuals_ = Values(timed_);
    }

    Bounds measure() { return iterate_.measure(&residuals_); }

    /// The same, for stages whose values are settled.
    Bounds measure_timed(const StageSweeps& stages) {
        return stages.back_up_timed(
            {.h = iterate_.values().data(), .out = residuals_.data(), .discount = iterate_.discount()});
    }

    /// Follows `measure`, and keeps the value of the start state.
    void step() {
        double* values = iterate_.values().data();
        for_chunks(iterate_.context(), timed_, [&, gain = residuals_[iterate_.mdp().start]](Index begin, Index end) {
            for (Index state = begin; state < end; ++state) values[state] += step_ * (residuals_[state] - gain);
        });
    }

  private:
    Iterate& iterate_;
    Index timed_;
    double step_;
    Values residuals_;
};

bool may_prune(const Iterate& iterate) {
    constexpr Index least_work = 200'000;
    const Mdp& mdp = iterate.mdp();
    return mdp.transitions.work() >= least_work && !mdp.spec->decisions.empty() &&
           fits_in_memory(static_cast<double>(mdp.transitions.tiles(iterate.context()).bytes()));
}

/// A few rounds of modified policy iteration, for as long as most of a sweep's work goes on alternatives that lose.
Status iterate_pruned(Iterate& iterate) {
    constexpr int most_rounds = 12;
    constexpr double largest_share = 0.6;
    const StageSweeps stages(iterate.mdp(), iterate.context());
    PrunedStages pruned(iterate.mdp(), stages, iterate.context());
    StagedSweep sweep(iterate);
    for (int round = 0; round < most_rounds; ++round) {
        const double share = pruned.settle_and_prune(iterate.values());
        const Bounds range = sweep.measure_timed(stages);
        if (const Status status = iterate.judge(range, 1); status != Status::running) return status;
        sweep.step();
        if (share > largest_share) break;
        // The first policies are poor, and not worth evaluating well.
        for (int left = std::min(3 + 2 * round, static_cast<int>(2 / share)); left > 0; --left) {
            pruned.settle(iterate.values());
            const Bounds own = sweep.measure_timed(stages);
            sweep.step();
            if (iterate.gap(own) < 0.5 || width_of(own) < 1e-4 * width_of(range)) break;
        }
    }
    return Status::running;
}

Status iterate_until_judged(Iterate& iterate, double budget, bool accelerates) {
    constexpr int depth = 10;
    const Mdp& mdp = iterate.mdp();
    StagedSweep sweep(iterate);
    std::optional<Anderson> anderson;
    ConvergenceMonitor monitor(iterate, budget);
    // Periodic-review models converge in a few dozen sweeps, and gain by frequent Anderson steps. Queues need long
    // batches.
    constexpr Index early_sweeps = 32;
    for (Index sweeps = 0;; ++sweeps) {
        if (accelerates && sweeps > 0 && sweeps % (sweeps < early_sweeps ? 2 : 8) == 0) {
            double gain = 0;
            if (anderson)
                anderson->after(iterate.values(), gain);
            else
                anderson.emplace(mdp.timed_size(), mdp.start, depth, iterate.context());
            if (sweeps == early_sweeps) anderson->restart();
            anderson->before(iterate.values());
        }
        const Status status = monitor.judge(sweep.measure(), 1);
        if (monitor.has_diverged()) iterate.values() = Values(mdp.size());
        if (status != Status::running) return status;
        sweep.step();
    }
}

}  // namespace

Status staged_value_iteration(Iterate& iterate) {
    iterate.begin("value-iteration");
    return iterate_until_judged(iterate, infinity, false);
}

Status accelerated_staged_iteration(Iterate& iterate, double budget) {
    iterate.begin("gauss-seidel");
    if (may_prune(iterate))
        if (const Status status = iterate_pruned(iterate); status != Status::running) return status;
    return iterate_until_judged(iterate, budget, true);
}

void iterate_stages(Iterate& iterate, Index sweeps) {
    StagedSweep sweep(iterate);
    for (; sweeps > 0 && !iterate.context().out_of_time(); --sweeps) {
        sweep.measure();
        sweep.step();
        iterate.context().poll();
    }
}

}  // namespace sojourn
