// The values of one strategy, by iterative refinement until the residuals are down to rounding errors.
#pragma once
#include "solve/statewise/residual.hpp"

namespace sojourn::statewise {

/// A strategy's chain over the representatives. A representative that stops, and a state that is no representative, has
/// no moves.
template <class Real>
struct PolicyChain {
    Chain chain;
    Classes classes;
    std::vector<Real> cost;
    /// By representative, the range of 0 and the costs that it leads to, those of stopping included.
    std::vector<Bounds> paid;
};

/// Which costs to evaluate: the true ones, or those moved down or up by a margin, which leaves room for a proof.
enum class Shift : std::int8_t { down = -1, none = 0, up = 1 };

template <class Arithmetic>
class Evaluation {
  public:
    using Real = typename Arithmetic::Real;
    using Plain = typename Arithmetic::Plain;

    Evaluation(const Problem& problem, const Arithmetic& arithmetic, Context& context)
        : values(problem.size()),
          gains(problem.components != nullptr ? problem.size() : 0),
          problem_(problem),
          arithmetic_(arithmetic),
          context_(context),
          accuracy_(std::min(1e-3 * problem.tolerance, 1e-7)) {}

    [[nodiscard]] PolicyChain<Real> chain_of(const Strategy& strategy) const {
        arithmetic_.charge(problem_.mdp().transitions.transition_count());
        PolicyChain<Real> result{{}, {}, std::vector<Real>(problem_.size()), {}};
        std::vector<double> amount(problem_.size());
        BellmanResidual bellman(problem_, arithmetic_, values);
        for (Id state = 0; state < problem_.size(); ++state) {
            poll_at(context_, state);
            if (const Id exit_state = strategy.exit_state[state]; exit_state != none) {
                bellman.read(exit_state);
                bellman.row().follow(strategy.picks[exit_state], [&](double rate, const Row::Branch& branch) {
                    result.chain.add(problem_.representative[branch.target], rate);
                });
                result.cost[state] = bellman.cost(strategy.picks[exit_state]);
                amount[state] = to_double(result.cost[state]);
            } else if (const Estimate& stop = problem_.stop[state]; std::isfinite(stop.value)) {
                amount[state] = -stop.lower > stop.upper ? stop.lower : stop.upper;
            }
            result.chain.end_row();
        }
        result.classes = Classes(result.chain, context_);
        result.paid = result.classes.range_ahead(result.chain, amount);
        return result;
    }

    /// Prepares to evaluate `policy`. For gains, `references` gives by state the one whose gain it shares and whose
    /// value is held at 0, or `none` to leave it out.
    void factor(const Strategy& strategy, std::vector<Id> references = {}) {
        reference_of = std::move(references);
        unknown_.assign(problem_.size(), 0);
        equations_.clear();
        for (Id state = 0; state < problem_.size(); ++state) {
            if (strategy.exit_state[state] == none) continue;
            const bool left_out = is_for_gains() && reference_of[state] == none;
            if (left_out || pays_nothing(state)) {
                values[state] = {};
                if (is_for_gains()) gains[state] = {};
                continue;
            }
            equations_.push_back(state);
            unknown_[state] = !is_for_gains() || reference_of[state] != state;
        }
        stopping_.clear();
        for (Id state = 0; state < problem_.size(); ++state)
            if (strategy.exit_state[state] == none && std::isfinite(problem_.stop[state].value))
                stopping_.push_back(state);
        solver_.reset();
        solver_.emplace(
            arithmetic_.factor(problem_.mdp(), policy.chain, unknown_, problem_.discounting.rate, context_));
        restart();
    }

    /// Solves for the values, and returns whether the residuals came down to their noise. `boost` widens the margin.
    bool settle(Shift shift, double boost = 1) {
        for (const Id state : stopping_) {
            const Estimate& stop = problem_.stop[state];
            values[state] = shift == Shift::none ? stop.value : shift == Shift::down ? stop.lower : stop.upper;
        }
        if (shift == Shift::none) typical_cost_ = mean_cost();
        const std::vector<Plain> margin = margins(static_cast<double>(shift) * boost);
        std::vector<Plain> step(problem_.size());
        std::optional<Plain> least_excess;
        for (int round = 0, idle = 0; idle < 3 && round < 40 && !overflowed_; ++round) {
            excess_ = residuals(margin, step);
            if (!(Plain{} < excess_)) return true;
            const bool progress = !least_excess || excess_ < *least_excess * 0.25;
            idle = progress ? 0 : idle + 1;
            if (progress) least_excess = excess_;
            if ((round > 0 && context_.out_of_time()) || !correct(step, round > 0 || shift != Shift::none)) break;
        }
        return false;
    }

    /// Asks an iterative solver for `factor` times smaller residuals. Returns false if there is nothing to gain.
    bool tighten(double factor) {
        accuracy_ /= factor;
        return !direct() && accuracy_ > 1e-32;
    }

    /// The mean time between visits to a reference state, over the mean length of a visit.
    [[nodiscard]] Plain cycle(Id reference) const { return onward(reference, time_to_reference_) + 1.0; }

    /// By state, the time spent there per unit of time spent in its reference state.
    [[nodiscard]] std::vector<Plain> time_per_reference() {
        std::vector<Plain> time(problem_.size());
        for (const Id state : equations_)
            if (!unknown_[state]) policy.chain.for_moves(state, [&](Id next, double rate) { time[next] += rate; });
        solver_->solve_transposed(time, 1e-3);
        return time;
    }

    [[nodiscard]] bool direct() const { return solver_->direct(); }
    [[nodiscard]] bool overflowed() const noexcept { return overflowed_; }
    /// The residual that an iterative solver may leave.
    [[nodiscard]] Plain floor() const { return direct() ? Plain{} : Plain(accuracy_ * typical_cost_); }
    /// The largest residual that `settle` left above its noise.
    [[nodiscard]] const Plain& excess() const noexcept { return excess_; }
    [[nodiscard]] Real gain(Id state) const { return is_for_gains() ? gains[reference_of[state]] : Real{}; }

    PolicyChain<Real> policy;
    std::vector<Real> values;  ///< By representative.
    std::vector<Real> gains;   ///< By reference state.
    std::vector<Id> reference_of;

  private:
    [[nodiscard]] bool is_for_gains() const noexcept { return !reference_of.empty(); }
    [[nodiscard]] bool pays_nothing(Id state) const {
        return policy.paid[state].lower == 0 && policy.paid[state].upper == 0;
    }

    // Elimination is accurate entry by entry only if it starts from zero. Iteration does better from the last values.
    void restart() {
        const bool from_zero = direct() || overflowed_;
        overflowed_ = false;
        for (const Id state : equations_)
            if (unknown_[state])
                values[state] = from_zero        ? Real{}
                                : is_for_gains() ? values[state] - values[reference_of[state]]
                                                 : values[state];
        if (!is_for_gains()) return;
        time_to_reference_.assign(problem_.size(), Plain{});
        for (const Id state : equations_) {
            if (unknown_[state])
                time_to_reference_[state] = 1.0;
            else
                values[state] = gains[state] = {};
        }
        solver_->solve(time_to_reference_, 1e-7);
    }

    [[nodiscard]] double mean_cost() const {
        double sum = 0;
        for (const Id state : equations_) {
            sum += std::abs(to_double(policy.cost[state]));
            policy.chain.for_moves(state, [&](Id next, double rate) {
                if (!unknown_[next] && !is_for_gains()) sum += rate * std::abs(to_double(values[next]));
            });
        }
        return sum / static_cast<double>(std::max<std::size_t>(equations_.size(), 1));
    }

    /// The sum over a state's moves of rate times `x` at the target, where that is unknown.
    [[nodiscard]] Plain onward(Id state, const std::vector<Plain>& x) const {
        Plain sum{};
        policy.chain.for_moves(state, [&](Id next, double rate) {
            if (unknown_[next]) sum = sum + x[next] * rate;
        });
        return sum;
    }

    [[nodiscard]] Plain noise(Id state) const {
        const Plain here = Arithmetic::size(values[state]);
        Plain sum =
            Arithmetic::size(policy.cost[state]) + Arithmetic::size(gain(state)) + here * problem_.discounting.rate;
        policy.chain.for_moves(
            state, [&](Id next, double rate) { sum = sum + (Arithmetic::size(values[next]) + here) * rate; });
        return sum * arithmetic_.unit + arithmetic_.tiny;
    }

    [[nodiscard]] std::vector<Plain> margins(double multiple) const {
        if (multiple == 0) return {};
        std::vector<Plain> margin(problem_.size());
        for (const Id state : equations_) {
            const Plain discounting =
                Arithmetic::size(values[state]) * problem_.discounting.error * problem_.discounting.rate;
            margin[state] = ((noise(state) + floor()) * 4.0 + discounting * 1.25) * multiple;
        }
        return margin;
    }

    /// In plain doubles if their rounding is well below what is `accepted`, given the state's noise in full precision.
    [[nodiscard]] Real residual(Id state, const Plain& own_noise, const Plain& accepted) const {
        const auto add_up = [&](auto number) {
            const auto here = number(values[state]);
            auto sum = number(policy.cost[state]) - number(gain(state));
            if (problem_.discounting.rate > 0)
                sum = sum - here * problem_.discounting.rate - here * problem_.discounting.remainder;
            policy.chain.for_moves(state,
                                   [&](Id next, double rate) { sum = sum + (number(values[next]) - here) * rate; });
            return sum;
        };
        if constexpr (std::is_same_v<Real, DoubleDouble>)
            if (own_noise / arithmetic_.unit * 32 * epsilon < accepted)
                return add_up([](const Real& x) { return to_double(x); });
        return add_up([](const Real& x) -> const Real& { return x; });  // NOLINT(*-return-const-ref-*): no temporary
    }

    /// Writes the residuals to `step`, and returns the largest that is more than noise.
    Plain residuals(const std::vector<Plain>& margin, std::vector<Plain>& step) {
        arithmetic_.charge(3 * std::ssize(policy.chain.target) + 6 * std::ssize(equations_));
        const Plain accepted = floor();
        Plain excess{};
        for (const Id state : equations_) {
            poll_at(context_, state);
            const Plain own = noise(state);
            Real sum = residual(state, own, accepted);
            if (!margin.empty()) sum = sum + margin[state];
            step[state] = arithmetic_.plain(sum);
            const Plain size = Arithmetic::size(sum);
            if (!Arithmetic::usable(size)) overflowed_ = true;
            if (own + accepted < size || overflowed_)
                excess = overflowed_ ? Plain(1.0) : std::max(excess, size);
            else if (size < own && !direct())
                step[state] = {};  // The noise of large values would drown the residuals of small ones.
        }
        return excess;
    }

    /// Turns the residuals in `step` into a correction, and applies it. Returns false if another would be of no use.
    bool correct(std::vector<Plain>& step, bool refining) {
        if (overflowed_) return false;
        const bool solved = solver_->solve(step, std::clamp(0.02 * to_ratio(floor(), excess_), 1e-8, 1e-2));
        if (is_for_gains()) share_out_gains(step);
        Plain largest_step{};
        Plain largest_value{};
        for (const Id state : equations_) {
            if (!Arithmetic::usable(step[state])) {
                overflowed_ = !refining;
                return false;
            }
            largest_step = std::max(largest_step, Arithmetic::size(step[state]));
            largest_value = std::max(largest_value, Arithmetic::size(values[state]) + Arithmetic::size(gain(state)));
        }
        // A correction larger than the values is amplified rounding error, and would destroy their correct digits.
        if (refining && direct() && !problem_.costless && largest_value < largest_step) return false;
        for (const Id state : equations_) {
            Real& changed = unknown_[state] ? values[state] : gains[state];
            changed = arithmetic_.trimmed(changed + step[state]);
        }
        return solved;
    }

    /// Finds the change of gain that satisfies each reference state's own equation, and leaves it in the reference
    /// state's entry.
    void share_out_gains(std::vector<Plain>& step) const {
        for (const Id state : equations_)
            if (!unknown_[state]) step[state] = arithmetic_.quotient(step[state] + onward(state, step), cycle(state));
        for (const Id state : equations_)
            if (unknown_[state] && !pays_nothing(reference_of[state]))
                step[state] = step[state] - step[reference_of[state]] * time_to_reference_[state];
    }

    static double to_ratio(const Plain& a, const Plain& b) {
        const double ratio = to_double(Real(a)) / to_double(Real(b));
        return std::isnan(ratio) ? 0 : ratio;
    }

    const Problem& problem_;
    const Arithmetic& arithmetic_;
    Context& context_;
    std::optional<typename Arithmetic::Solver> solver_;
    Flags unknown_;
    std::vector<Id> equations_;  // The unknown states, and the reference states.
    std::vector<Id> stopping_;
    std::vector<Plain> time_to_reference_;
    Plain excess_{};
    double accuracy_;
    double typical_cost_ = 0;
    bool overflowed_ = false;
};

}  // namespace sojourn::statewise
