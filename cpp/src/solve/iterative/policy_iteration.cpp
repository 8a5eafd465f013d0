#include "solve/iterative/policy_iteration.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "linear/linear_solver.hpp"
#include "operator/greedy_policy.hpp"
#include "operator/kernels/kernels.hpp"
#include "solve/iterative/value_iteration.hpp"
#include "solve/tolerance.hpp"
#include "support/memory.hpp"
#include "support/parallel.hpp"

namespace sojourn {
namespace {

/// For an iterative solve. With looser ones their noise changes the policy, and large models take many more steps.
constexpr double inner_reduction = 0.04;
constexpr double max_growth = 30;
/// Relative to the largest rate. With less, the constant in a step would round away the rest of it.
constexpr double least_killing_rate = 1e-13;
/// The steps in a row that may leave the bounds as wide as they were, while the policy still changes.
constexpr int patience = 60;
/// Up to this size a few more steps are cheap, and make the values and the ties exact.
constexpr Index max_polished_size = 5000;
constexpr int max_polishing_steps = 4;

Bounds range_of(const Values& values) { return active_kernels().range(values.data(), values.size()); }

/// A step solves (k - Q) step = residuals for the greedy policy's generator Q and a killing rate k, so it is like value
/// iteration over a time of 1 / k. Only as k vanishes does it evaluate the policy. Until then it cannot be led far
/// astray by a policy that is overloaded or has several gains, and needs no analysis of the chain's classes.
class Newton {
  public:
    explicit Newton(Iterate& iterate)
        : iterate_(iterate), mdp_(iterate.mdp()), policy_(mdp_.transitions.greedy(iterate.context())) {
        require_memory(2 * static_cast<double>(mdp_.size()) * sizeof(double), "policy iteration");
        residuals_ = Values(mdp_.size());
        step_ = Values(mdp_.size());
    }

    GreedyPolicy::Improvement improve() {
        if (!iterate_.has_stages()) return policy_.improve(iterate_.values(), iterate_.discount(), residuals_);
        const Bounds range = iterate_.measure();
        return {range, policy_.improve(iterate_.values(), iterate_.discount(), residuals_).changes};
    }
    [[nodiscard]] bool is_iterative() const { return solver_ && !solver_->direct(); }
    /// Whether rounding the values would explain residuals of this width.
    [[nodiscard]] bool is_noise(double width) const { return width <= 16 * epsilon * rate() * span(); }
    /// Whether the last step evaluated its policy as fully as any can.
    [[nodiscard]] bool was_full_step() const { return killing_rate_ == smallest_killing_rate(); }

    /// Follows `improve`, which gave residuals of this `width` and `gap`. Fails if numbers overflow.
    bool step(double width, double gap) {
        killing_rate_ = killing_rate_for(width);
        const Index timed = mdp_.timed_size();
        if (iterate_.has_stages()) {
            load_staged_chain(timed);
        } else if (solver_) {
            solver_->update([&](Chain& matrix) { policy_.assemble(killing_rate_, matrix); });
        } else {
            Chain matrix;
            policy_.assemble(killing_rate_, matrix);
            start_solver(std::move(matrix));
        }
        const Index rows = solver_->matrix().size();
        for_chunks(iterate_.context(), mdp_.size(), [&, gain = residuals_[mdp_.start]](Index begin, Index end) {
            for (Index state = begin; state < end; ++state)
                residuals_[state] = state < timed ? residuals_[state] - gain : 0;
        });
        // The last step need do no more than close the gap.
        solver_->solve(residuals_.span().first(rows), step_.span().first(rows),
                       gap > 1 ? std::clamp(1 / gap, inner_reduction, 0.3) : inner_reduction);
        if (!(width_of(range_of(step_)) < infinity)) return false;
        Values& values = iterate_.values();
        for_chunks(iterate_.context(), mdp_.size(), [&, anchor = step_[mdp_.start]](Index begin, Index end) {
            for (Index state = begin; state < end; ++state) values[state] += step_[state] - anchor;
        });
        return true;
    }

  private:
    void start_solver(Chain matrix) {
        std::vector<Id> states(matrix.size());
        std::iota(states.begin(), states.end(), 0);
        solver_.emplace(std::move(matrix), grid_of(mdp_, states), LinearSolver::Accuracy::rough, iterate_.context());
    }

    /// A stage takes no time, so nothing is killed there, and its residual is 0 once it is settled. The linear solver
    /// does far better without such states, so they stay only where their draws would fill the chain in.
    void load_staged_chain(Index timed) {
        Chain matrix;
        policy_.assemble(killing_rate_, matrix);
        std::fill(matrix.killing_rate.begin() + timed, matrix.killing_rate.end(), 0);
        if (!solver_ || solver_->matrix().size() == timed)
            if (std::optional<Chain> direct = without_stages(matrix, static_cast<Id>(timed)))
                matrix = std::move(*direct);
        if (solver_ && solver_->matrix().size() == matrix.size())
            solver_->update([&](Chain& own) { own = std::move(matrix); });
        else
            start_solver(std::move(matrix));
    }

    /// Limits the growth of the values in one step, and vanishes with the residuals, which keeps convergence quadratic.
    [[nodiscard]] double killing_rate_for(double width) const {
        return std::max(smallest_killing_rate(), std::min(0.01 * rate(), width / (max_growth * span())));
    }
    [[nodiscard]] double smallest_killing_rate() const {
        return std::max(iterate_.discount(), least_killing_rate * rate());
    }
    [[nodiscard]] double span() const { return width_of(range_of(iterate_.values())); }
    [[nodiscard]] double rate() const { return iterate_.timed_exit_rate() > 0 ? iterate_.timed_exit_rate() : 1; }

    Iterate& iterate_;
    const Mdp& mdp_;
    GreedyPolicy policy_;
    std::optional<LinearSolver> solver_;
    Values residuals_, step_;
    double killing_rate_ = 0;
};

/// Sweeps carry an improvement many states further, where a step alone may carry it one. So there are more of
/// them the longer the bounds have stood still, and fewer where searches over signals make a sweep dearer than a step.
Index sweeps_between_steps(const Operator& transitions, bool iterative, int steps_without_progress) {
    const Index sweeps =
        iterative ? 48 << std::min(steps_without_progress / 4, 3) : 8 << std::min(steps_without_progress / 2, 7);
    return sweeps - (sweeps - 2) * transitions.search_work() / (transitions.work() + 1);
}

}  // namespace

Status policy_iteration(Iterate& iterate) {
    iterate.begin("policy-iteration");
    Newton newton(iterate);
    double best = infinity;
    double previous = infinity;
    int steps_without_progress = 0;
    int failures = 0;
    int polishing_steps = iterate.mdp().size() <= max_polished_size ? max_polishing_steps : 0;
    for (Index steps = 0;; ++steps) {
        const auto [range, changes] = newton.improve();
        const double width = width_of(range);
        if (!(width < infinity)) return Status::stalled;
        const bool changed = changes > 0;
        const double gap = iterate.gap(range);
        if (gap <= 1 && polishing_steps > 0 && !newton.is_iterative() && (changed || gap > 1e-6) &&
            !newton.is_noise(width)) {
            --polishing_steps;
        } else if (const Status status = iterate.judge(range, std::exchange(steps, 0)); status != Status::running) {
            return status;
        }

        steps_without_progress = width < 0.9 * best ? 0 : steps_without_progress + 1;
        const bool has_failed =
            width >= 0.9 * previous && ((!changed && newton.was_full_step()) || newton.is_noise(width));
        failures = has_failed ? failures + 1 : 0;
        if (steps_without_progress > patience || failures == 2 || !newton.step(width, gap)) return Status::stalled;
        best = std::min(best, width);
        previous = width;
        iterate_values(iterate,
                       sweeps_between_steps(iterate.mdp().transitions, newton.is_iterative(), steps_without_progress));
    }
}

double policy_iteration_cost(const Mdp& mdp) {
    // Fitted to timings, in the units of Operator::work. A line is factored; the multigrid slows down with size.
    const auto states = static_cast<double>(mdp.size());
    const auto long_axes = std::ranges::count_if(mdp.space.ranges(), [](Bounds range) { return width_of(range) > 4; });
    const bool is_line = long_axes <= 1 && !mdp.spec->arrays;
    const double work_per_state = is_line ? 3000 : 7000 * std::max(1.0, std::pow(states / 50'000, 0.25));
    constexpr double own_sweeps = 200;
    return own_sweeps + work_per_state * states / static_cast<double>(mdp.transitions.work() + 1);
}

}  // namespace sojourn
