#include "solve/multigrid/multigrid.hpp"

#include "sojourn/support/errors.hpp"
#include "solve/multigrid/cycles.hpp"
#include "solve/multigrid/nesting.hpp"
#include "solve/multigrid/stencil.hpp"
#include "solve/tolerance.hpp"

namespace sojourn {
namespace multigrid {
namespace {

/// Below this, factoring or plain sweeps are as quick.
constexpr Index fewest_states = 4000;
constexpr Index large_model = 200'000;
/// A start needs no more accuracy, nor a smaller model than this.
constexpr double nested_tolerance = 0.1;
constexpr Index fewest_states_to_halve = 1500;
constexpr int shortest_extent_to_halve = 26;

constexpr int ways_to_merge = 3;

Merging next(Merging merging) { return static_cast<Merging>((static_cast<int>(merging) + 1) % ways_to_merge); }

/// Empty unless the model is a lattice that the levels can hold. Stages take no time, which no level knows.
std::optional<Axes> lattice_axes(const Mdp& mdp) {
    if (mdp.spec->arrays || !mdp.spec->stages.empty() || mdp.transitions.max_exit_rate() == 0) return {};
    std::optional<Axes> axes = Axes::of(mdp.space);
    if (axes && std::ssize(axes->long_axes()) > max_long_axes) return {};
    return axes;
}

/// Solves the halved models first, which is also the cheapest place to find the plan that works.
class NestedIteration {
  public:
    Status solve(Iterate& iterate, bool is_halved) {  // NOLINT(misc-no-recursion): once for each halving
        const Axes axes = *Axes::of(iterate.mdp().space);
        const Start start = iterate.is_warm() ? Start{} : solve_halved(iterate, axes);
        if (iterate.context().out_of_time()) return Status::out_of_time;
        // Halving can break a model that the cycles would solve, so the whole one still gets a try.
        if (has_failed_ && is_halved) return Status::stalled;
        if (has_failed_) plan_ = {.is_cautious = true, .patience = 9};
        // A false policy may take many cycles to recede, and at this size the next method costs hundreds.
        if (iterate.mdp().size() >= (start.model ? large_model / 4 : large_model)) plan_.patience = 45;
        const int plans = axes.has_short_ones() && !has_failed_ ? ways_to_merge : 1;
        for (int tries = 0; tries < plans; ++tries) {
            if (tries > 0) {
                plan_.merging = next(plan_.merging);
                iterate.values() = Values(iterate.mdp().size());
            }
            const Attempt attempt = run_plan(iterate, axes, start, plan_, no_cycle_limit);
            // A start is of use even if its gain is zero, which no relative tolerance can meet.
            if (attempt.is_at_rounding) return is_halved ? Status::converged : Status::stalled;
            if (is_halved && attempt.status == Status::converged)
                race(iterate, axes, start, plans - 1 - tries, attempt.cycles);
            if (attempt.status != Status::stalled || (!is_halved && iterate.gap(iterate.measure()) < nearly_done))
                return attempt.status;
        }
        plan_.merging = Merging::phases;
        return Status::stalled;
    }

  private:
    /// Bounds that stall within this factor of the tolerance show a limit of rounding, not of the plan.
    static constexpr double nearly_done = 1e3;
    /// A good plan solves a halved model in this many cycles.
    static constexpr int few_cycles = 6;
    static constexpr int no_cycle_limit = std::numeric_limits<int>::max();

    struct Start {
        std::shared_ptr<const Mdp> model;
        Values values;
        double gain = 0;
    };

    static Attempt run_plan(Iterate& iterate, const Axes& axes, const Start& start, Plan& plan, int most_cycles) {
        while (true) {
            if (start.model)
                interpolate(*start.model, start.values, iterate.mdp(), axes, iterate.values(), iterate.context());
            const double gain = start.model ? start.gain : iterate.residual(0);
            const Attempt attempt = run_cycles(iterate, axes, plan, gain, most_cycles);
            if (!attempt.has_overshot) return attempt;
            plan.is_cautious = true;
            if (!start.model && !iterate.is_warm()) iterate.values() = Values(iterate.mdp().size());
        }
    }

    /// If the present plan needed many `cycles` for the values of `solved`, one twice as quick replaces it. Less of
    /// a lead at this rough tolerance says nothing about the last digits.
    void race(Iterate& solved, const Axes& axes, const Start& start, int rivals, int cycles) {
        if (has_raced_ || cycles <= few_cycles) return;
        has_raced_ = solved.mdp().size() >= fewest_states;
        for (Plan plan = plan_; rivals > 0 && cycles > few_cycles; --rivals) {
            plan.merging = next(plan.merging);
            Iterate rival(solved.mdp(), solved.discount(), 1, nested_tolerance, {}, solved.context());
            const Attempt attempt = run_plan(rival, axes, start, plan, cycles / 2);
            if (attempt.status != Status::converged) continue;
            plan_ = plan;
            cycles = attempt.cycles;
            solved.values() = std::move(rival.values());
        }
    }

    Start solve_halved(Iterate& iterate, const Axes& axes) {  // NOLINT(misc-no-recursion)
        if (axes.longest_extent() < shortest_extent_to_halve || iterate.mdp().size() < fewest_states_to_halve)
            return {};
        // The caller's watcher must not see the bounds of another model.
        Context& outer = iterate.context();
        Context context(outer.threads(), outer.seconds_left(), [&](const Progress&) { outer.poll(); });
        std::shared_ptr<const Mdp> model = halved_model(iterate.mdp(), axes, context);
        if (!model || !lattice_axes(*model)) return {};
        Iterate rough(*model, iterate.discount(), 1, nested_tolerance, {}, context);
        if (solve(rough, true) != Status::converged) {
            has_failed_ = has_failed_ || model->size() >= fewest_states;
            return {};
        }
        const double gain = rough.residual(0);
        return {std::move(model), std::move(rough.values()), gain};
    }

    Plan plan_;
    bool has_raced_ = false;   // On a model of fair size. A larger one would cost more, and tell little more.
    bool has_failed_ = false;  // No plan served a halved model of fair size.
};

}  // namespace
}  // namespace multigrid

bool suits_multigrid(const Mdp& mdp) {
    if (mdp.size() < multigrid::fewest_states) return false;
    const std::optional<multigrid::Axes> axes = multigrid::lattice_axes(mdp);
    return axes && axes->long_axes().size() >= 2;
}

Status run_multigrid(Iterate& iterate) {
    iterate.begin("multigrid");
    const double first_width = width_of(iterate.measure());
    Status status = Status::stalled;
    try {
        status = multigrid::NestedIteration().solve(iterate, false);
    } catch (const TooLarge&) {  // NOLINT(bugprone-empty-catch): the other methods need less memory
    }
    if (status != Status::converged && !(width_of(iterate.measure()) < 10 * first_width))
        iterate.values() = Values(iterate.mdp().size());
    return status;
}

}  // namespace sojourn
