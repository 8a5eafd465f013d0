// Values backward, and distributions forward, over spans of time in which a model stays the same.
//
// A model that changes with time is a sequence of such pieces over one state space; see `rebuild`. No model here has
// open signals. Each call throws NotConverged once the context is out of time.
#pragma once
#include <memory>
#include <span>
#include <vector>

#include "sojourn/operator/mdp.hpp"
#include "sojourn/support/picks.hpp"

namespace sojourn {

struct PassageOptions {
    double discount_rate = 0;    ///< On the continuous clock.
    double discount_factor = 1;  ///< On the step clock.
    double tail = 1e-12;         ///< Per unit time, the error allowed for cutting off Poisson series.
    /// If given, by state: whether the process ends there, so that going backward leaves its value as it is.
    std::shared_ptr<const std::vector<std::uint8_t>> stopped = nullptr;
};

/// A computed value v is within `tail + min(absolute, relative * (|v| + tail))` of the exact one.
struct PassageError {
    double tail = 0;
    double absolute = 0;
    double relative = 0;  ///< Infinite where costs and values are not all of one sign.

    PassageError& operator+=(const PassageError& more) noexcept {
        return *this = {tail + more.tail, absolute + more.absolute, relative + more.relative};
    }
};

/// Carries one vector through a piece under a policy, which may change on the way.
class Follower {
  public:
    Follower(std::shared_ptr<const Mdp> mdp, DeterministicPolicy picks, std::span<const double> vector,
             const PassageOptions& options, Context& context);
    Follower(const Follower&) = delete;
    Follower& operator=(const Follower&) = delete;
    ~Follower();

    [[nodiscard]] const Values& vector() const noexcept;
    /// `picks` has a row for each of `states`.
    void change(std::span<const std::int32_t> states, std::span<const std::int32_t> picks);

    /// Turns the values at the end of a span of time into those at its start, with the costs or without. Those
    /// of the stages are then set from the others, also for a duration of 0.
    PassageError backward(double duration, bool with_costs, Context& context);
    /// Turns the distribution at its start into that at its end, less what discounting takes. Returns the cost, and
    /// adds the time in each state and the firings of each branch to those of the two that are not empty. What the
    /// distribution holds in the stages moves on at once, and their "time" is the number of visits.
    double forward(double duration, std::span<double> times, std::span<double> firings, Context& context);

  private:
    struct State;
    std::unique_ptr<State> state_;
};

/// At `times[k]`, the states from `ends[k - 1]` to before `ends[k]` change to their rows of `picks`.
struct PolicyChanges {
    std::vector<double> times;  ///< They descend.
    std::vector<Index> ends;
    std::vector<std::int32_t> states;
    std::vector<std::int32_t> picks;
};

/// At time 0, the bounds on a value v should be at most the larger of `absolute` and `relative * |v|` apart.
struct WidthBudget {
    double length = 0;  ///< The time from which the induction goes back.
    double absolute = 0;
    double relative = 0;
};

/// Optimal control, backward in time. The optimal values lie between `lower` and `upper`, but for `error`.
/// Their entries for stages mean nothing.
///
/// `upper` is the value of a policy that is constant over each step. `lower` is that of a controller who is told at the
/// start of each step how often the uniformised clock will tick in it. Both errors fall with the square of the step.
class Induction {
  public:
    /// Steps are as long as they can be while every state keeps within the budget. It is an aim, not a promise.
    Induction(std::span<const double> terminal, const PassageOptions& options, WidthBudget budget);
    Induction(const Induction&) = delete;
    Induction& operator=(const Induction&) = delete;
    ~Induction();

    /// Goes back from the time `end`, where the last call began, to `begin`.
    void cross(const Mdp& mdp, double begin, double end, Context& context);

    /// Replaces the bounds, after a decision that is made in no time between two pieces.
    void restart(std::span<const double> lower, std::span<const double> upper);

    [[nodiscard]] const Values& lower() const noexcept;
    [[nodiscard]] const Values& upper() const noexcept;
    [[nodiscard]] PassageError error() const noexcept;
    /// Those of the earliest step.
    [[nodiscard]] const DeterministicPolicy& picks() const noexcept;
    [[nodiscard]] const PolicyChanges& changes() const noexcept;
    [[nodiscard]] Index sweeps() const noexcept;

  private:
    struct State;
    std::unique_ptr<State> state_;
};

/// The lower bound of `Induction` with one step for the whole span, which is quick. It is exact on the step clock.
Values optimistic_values(const Mdp& mdp, std::span<const double> terminal, double duration,
                         const PassageOptions& options, Context& context);

}  // namespace sojourn
