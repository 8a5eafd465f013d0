// The common ground of the methods for average and discounted cost.
//
// They look for relative values h whose Bellman residual, min (c + Q h) - discount * h, is the same in every state. For
// any h the gain lies between the least and the largest residual, and the discounted value of s lies between h[s] plus
// each of them over `discount`. So a method may produce h in any way it likes: the bounds decide.
#pragma once
#include <optional>
#include <string_view>

#include "operator/stage_sweeps.hpp"
#include "sojourn/solve/solve.hpp"
#include "solve/iterative/dead_ends.hpp"

namespace sojourn {

enum class Status : std::uint8_t {
    running,
    converged,
    stalled,  ///< The method makes no more progress, or rounding keeps the bounds apart.
    slow,     ///< It would need more than the budget that it was given.
    out_of_time,
};

class Iterate {
  public:
    /// `discount` is a rate; 0 asks for the average cost. Reported bounds are multiplied by `scale`.
    Iterate(const Mdp& mdp, double discount, double scale, double tolerance, Values start, Context& context);

    [[nodiscard]] const Mdp& mdp() const noexcept { return mdp_; }
    [[nodiscard]] Context& context() const noexcept { return context_; }
    [[nodiscard]] double discount() const noexcept { return discount_; }
    /// Whether the first h was given.
    [[nodiscard]] bool is_warm() const noexcept { return is_warm_; }
    [[nodiscard]] bool has_stages() const noexcept { return stages_.has_value(); }
    /// The largest rate at which any policy leaves a state in which time passes.
    [[nodiscard]] double timed_exit_rate() const noexcept {
        return stages_ ? stages_->timed_exit_rate() : mdp_.transitions.max_exit_rate();
    }
    /// The time step of value iteration. Uniformising a little above the largest exit rate leaves no chain periodic.
    [[nodiscard]] double time_step() const noexcept {
        const double rate = 1.03 * timed_exit_rate() + discount_;
        return rate > 0 ? 1 / rate : 1;
    }
    /// The current h. Methods change it freely, and should keep it near 0 in the start state.
    [[nodiscard]] Values& values() noexcept { return values_; }

    /// Lets bounds around zero count as converged once they are tiny beside the costs that the policy pays. Leave it
    /// off if the statewise solver can follow, since the true answer may be small but not zero.
    void accept_zero() noexcept { accepts_zero_ = true; }

    /// Starts a method: names it, in a literal, and restarts the count of iterations.
    void begin(std::string_view method);
    [[nodiscard]] std::string_view method() const noexcept { return method_; }
    [[nodiscard]] Index iterations() const noexcept { return iterations_; }

    /// One backup of the current h: the range of its residuals, which is infinite if h is not finite.
    /// It first settles the values of any stages, and then reads only the timed states.
    Bounds measure(Values* residuals = nullptr);
    /// For a method that found the `residuals` and their `range` by itself: as DeadEnds::set_aside, where that serves.
    /// Until the next `measure`, the bounds are then those of the other states.
    Bounds set_dead_ends_aside(Bounds range, Values& residuals, double gain);
    /// `measure` and then that. `residuals` is scratch space, which is allocated here if it is needed and empty.
    Bounds measure_without_dead_ends(Values& residuals);
    void hold_dead_ends();
    [[nodiscard]] double residual(Index state) const;

    /// Takes the range that `measure` gave, after `iterations` more iterations, and reports progress. If the range
    /// is narrow enough it proves the bounds. Returns `running` if the method should go on.
    /// A method that found the range by itself, and can prove that no residual is off by more than `rounding`, spares
    /// the sweeps of that proof.
    Status judge(Bounds range, Index iterations, double rounding = infinity);

    /// The width of `range` over the width that is needed; at most 1 means done.
    [[nodiscard]] double gap(Bounds range) const;

    /// Proves bounds for the current h and ends the solve.
    Answer certify() &&;

  private:
    /// `own` is the start state's h.
    [[nodiscard]] Bounds headline_bounds(Bounds range, double own) const;
    [[nodiscard]] Bounds headline_bounds(Bounds range) const { return headline_bounds(range, values_[mdp_.start]); }
    /// Null if there are none to set aside.
    [[nodiscard]] DeadEnds* dead_ends();
    [[nodiscard]] Bounds proven_range();
    [[nodiscard]] bool is_narrow(Bounds range);

    const Mdp& mdp_;
    double discount_;
    double scale_;
    double tolerance_;
    bool is_warm_;
    Values values_;
    Context& context_;
    std::optional<StageSweeps> stages_;
    std::optional<DeadEnds> dead_ends_;
    const DeadEnds* avoided_ = nullptr;             // Set while the bounds leave them out.
    std::string_view method_ = "policy-iteration";  // That of the statewise solver, which takes over if none begins.
    Index iterations_ = 0;
    double first_gap_ = 0;
    bool accepts_zero_ = false;
    double largest_cost_ = infinity;  // That the policy paid, when it was last looked at.
    int failed_proofs_ = 0;
    std::optional<Bounds> proof_;  // The proven range of the last h.
};

}  // namespace sojourn
