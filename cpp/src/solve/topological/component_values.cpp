// With T the Bellman operator, l < T l proves that l is below the values and that every cycle has a positive mean cost.
// Given that, u > T u for one policy proves that this policy exits and costs less than u. Each is found from the
// estimate by moving only the nodes that break their inequality, to a margin beyond it. So a sweep that moves nothing
// is the proof.
//
// Gauss-Seidel sweeps do the work as long as they converge quickly. After that, policy iteration does.
#include "solve/topological/component_values.hpp"

#include <cmath>
#include <numeric>
#include <utility>

#include "linear/grid.hpp"
#include "operator/backup.hpp"

namespace sojourn::statewise {
namespace {

/// Aitken's extrapolation from three iterates. It is made only if their two changes are parallel, so that one
/// eigenvector is left of the error.
void extrapolate(const std::vector<double>& first, const std::vector<double>& second, std::vector<double>& x) {
    double earlier = 0;
    double mixed = 0;
    double later = 0;
    for (std::size_t node = 0; node < x.size(); ++node) {
        const double unit = 1 / (std::abs(x[node]) + std::abs(first[node]) + underflow_size);
        const double one = (second[node] - first[node]) * unit;
        const double two = (x[node] - second[node]) * unit;
        earlier += one * one;
        mixed += one * two;
        later += two * two;
    }
    const double ratio = mixed / earlier;
    if (!(ratio > 0 && ratio < 1 && later - ratio * mixed < 0.1 * (1 - ratio) * (1 - ratio) * later)) return;
    for (std::size_t node = 0; node < x.size(); ++node) x[node] += (x[node] - second[node]) * ratio / (1 - ratio);
}

class ComponentSolver {
  public:
    ComponentSolver(const Component& component, ComponentGraph& graph, const ComponentOptions& options,
                    Context& context)
        : component_(component),
          graph_(graph),
          options_(options),
          context_(context),
          margin_(std::max(options.margin, 8 * component.rounding)),
          settled_(std::max(margin_ / 16, component.rounding)),
          held_(component.size()) {}

    std::optional<ComponentValues> run() && {
        std::vector<double> estimate(component_.size());
        if (!converge<at_value>(estimate)) return std::nullopt;
        if (slow_) {
            improve<at_value>(estimate);
            room_ = estimate;
            if (!evaluate<at_value>(estimate, 0)) return std::nullopt;
            for (Id node = 0; node < component_.size(); ++node) room_[node] = 2 * (room_[node] - estimate[node]);
        }
        const std::vector<Id> best = slow_ ? policy_ : first_within(0, estimate);

        // The first declared action wins a tie, unless that policy takes so long that its margins add up.
        std::vector<double> upper = estimate;
        policy_ = first_within(margin_, estimate);
        bool proven = converge<above_value>(upper);
        if (policy_ != best && !(proven && is_near(upper, estimate))) {
            policy_ = best;
            proven = converge<above_value>(upper = estimate);
        }
        if (!proven) return std::nullopt;
        std::vector<Id> policy = std::exchange(policy_, best);

        // Near the floor a policy may linger at almost no loss. The floor itself is a good enough bound there.
        std::vector<double> lower = estimate;
        for (Id node = 0; node < component_.size() && std::isfinite(options_.floor); ++node) {
            if (estimate[node] - options_.floor > options_.tolerance / 4 * std::abs(options_.floor)) continue;
            held_[node] = 1;
            lower[node] = options_.floor;
            factored_.clear();
        }
        if (!converge<below_value>(lower)) return std::nullopt;
        for (double& bound : lower) bound = std::max(bound, options_.floor);
        return ComponentValues{
            {std::move(lower), std::move(estimate), std::move(upper)}, std::move(policy), steps_, sweeps_};
    }

  private:
    /// An action's value, rounded outward for a bound, and the sum of its terms' sizes.
    struct Sum {
        double value;
        double size;

        friend Sum operator+(Sum sum, double term) { return {sum.value + term, sum.size + std::abs(term)}; }
        friend bool operator<(Sum a, Sum b) { return a.value < b.value; }
    };

    template <Side side>
    static constexpr double sign = int{side} - int{at_value};

    /// The share of each value that policy iteration adds to the cost. For the estimate it is a penalty on every step,
    /// without which a policy may take 1e20 steps for a gain that does not show, and its system be too stiff to solve.
    template <Side side>
    [[nodiscard]] double shift() const {
        return side == below_value ? -margin_ : margin_;
    }

    template <Side side>
    [[nodiscard]] Sum value_of(Id action, const std::vector<double>& x) const {
        const SparseRows<Id> moves{component_.first_move.data(), component_.target.data(),
                                   component_.probability.data()};
        const auto of_action = [&](Id own) { return Sum{0, underflow_size / epsilon} + component_.cost[side][own]; };
        auto [value, size] = backup_option(moves, {}, action, of_action, [&](auto move) { return x[move.target]; });
        if constexpr (side != at_value) {
            size = std::min(size, std::numeric_limits<double>::max());  // An infinite cost must not become NaN.
            value += sign<side> * component_.rounding * size;
        }
        return {value, size};
    }

    /// The best of a node's actions; for an upper bound, the policy's.
    template <Side side>
    [[nodiscard]] Minimum<Sum> backup_of(Id node, const std::vector<double>& x) const {
        if constexpr (side == above_value) return {value_of<side>(policy_[node], x), policy_[node]};
        return minimum_over(component_.first_action[node], component_.first_action[node + 1], nullptr,
                            [&](Id action) { return value_of<side>(action, x); });
    }

    /// By node, the first action whose value exceeds the least by at most the given share.
    [[nodiscard]] std::vector<Id> first_within(double share, const std::vector<double>& x) const {
        std::vector<Id> policy(component_.size());
        for (Id node = 0; node < component_.size(); ++node) {
            Id& action = policy[node] = component_.first_action[node];
            if (action + 1 == component_.first_action[node + 1]) continue;
            const auto [least, best] = backup_of<at_value>(node, x);
            while (action < best && value_of<at_value>(action, x).value > least.value + share * least.size) ++action;
        }
        return policy;
    }

    [[nodiscard]] bool is_near(const std::vector<double>& bound, const std::vector<double>& x) const {
        for (Id node = 0; node < component_.size(); ++node)
            if (bound[node] - x[node] > options_.tolerance / 2 * value_of<at_value>(policy_[node], x).size)
                return false;
        return true;
    }

    /// Returns the sum of the relative changes that matter, which is 0 once there are none, and NaN after an overflow.
    template <Side side>
    double sweep(std::vector<double>& x, bool backward) {
        double moved = 0;
        const bool in_place = side != at_value || slow_ || options_.method != Method::value_iteration;
        const std::vector<double>& from = in_place ? x : (previous_ = x);
        ++sweeps_;
        for (Id step = 0, last = component_.size() - 1; step <= last; ++step) {
            const Id node = backward ? last - step : step;
            if (side == below_value && held_[node]) continue;
            auto [value, size] = backup_of<side>(node, from).value;
            if (side == at_value && slow_) value += shift<side>() * size;
            const double change = side == at_value ? std::abs(value - x[node]) : sign<side> * (value - x[node]);
            const bool holds = change <= (side == at_value ? settled_ * size : 0) && value < infinity;
            if (!holds) moved += std::abs(change) / (size + std::abs(x[node])) + epsilon;
            if (!holds || side == at_value) x[node] = value + sign<side> * margin_ * size;
        }
        work_ += component_.action_count();
        if (work_ > 100'000) {
            work_ = 0;
            context_.poll();
            if (context_.out_of_time()) return std::nan("");
        }
        return moved;
    }

    template <Side side>
    bool converge(std::vector<double>& x) {
        // Halving the changes in 16 sweeps makes them all together about as dear as a few linear solves.
        const int window = options_.method == Method::automatic ? 16 : 1024;
        double mark = infinity;
        std::array<std::vector<double>, 2> before;
        for (int sweeps = 1; !slow_; ++sweeps) {
            const int phase = side == at_value && sweeps >= 8 ? sweeps % 8 : 2;
            if (phase < 2) before[phase] = x;
            const double moved = sweep<side>(x, false);
            if (!(moved > 0)) return moved == 0;
            if (phase == 1) extrapolate(before[0], before[1], x);
            if (sweeps % window == 0) slow_ = !(2 * moved < std::exchange(mark, moved));
        }
        if (!room_.empty() && is_proven_with_room<side>(x)) return true;
        settled_ = margin_ / 2;
        // Sweeps from 0 approach positive values from below, where the greedy policy may wander for ever.
        const bool from_below = policy_.empty() && std::ranges::max(x) > 0;
        if (policy_.empty())
            policy_ =
                graph_.quickest_exits(component_.actions_where([&](Id each) { return component_.is_usable(each); }));
        // The first policies may overload a queue, and take 1e100 steps. Damping keeps their values of use.
        constexpr double first_damping = 1e-5;
        const int damped_rounds = from_below && component_.action_count() > component_.size() ? 3 : 0;
        for (int round = 0; round < 60 && traps_ < 5; ++round) {
            if (side != above_value && (round > 0 || !from_below)) improve<side>(x);
            const double damping = round < damped_rounds ? first_damping * std::pow(0.1, round) : 0;
            // Damped values are too low, so a cheap cycle may look best even though its mean cost is positive.
            if (damped_rounds > 0 && round <= damped_rounds) traps_ = 0;
            if (!evaluate<side>(x, shift<side>(), damping)) return false;
            // Sweeps carry a change of policy much further than an evaluation does.
            for (int sweeps = side == above_value ? 2 : 8 << std::min(round / 3, 6); sweeps > 0; --sweeps)
                if (const double moved = sweep<side>(x, sweeps % 2 == 1); !(moved > 0)) return moved == 0;
        }
        return false;
    }

    /// Tries the estimate `x` moved by `room_` as a bound, which saves a linear solve. Changes `x` only if that holds.
    template <Side side>
    bool is_proven_with_room(std::vector<double>& x) {
        std::vector<double> bound = x;
        for (Id node = 0; node < component_.size(); ++node)
            if (!held_[node]) bound[node] += sign<side> * room_[node];
        double moved = infinity;
        for (int sweeps = 0; sweeps < 4 && moved > 0; ++sweeps) moved = sweep<side>(bound, sweeps % 2 == 1);
        if (moved == 0) x = std::move(bound);
        return moved == 0;
    }

    /// Switches the actions that are clearly worse than another, unless the policy would then never exit.
    template <Side side>
    void improve(const std::vector<double>& x) {
        const std::vector<Id> old = policy_;
        for (Id node = 0; node < component_.size(); ++node) {
            if (held_[node]) continue;
            const auto [least, best] = backup_of<side>(node, x);
            if (value_of<side>(policy_[node], x).value > least.value + margin_ / 4 * least.size) policy_[node] = best;
        }
        if (policy_ == old) return;
        const Flags trapped = graph_.trapped_by(policy_);
        traps_ += std::ranges::max(trapped);
        for (Id node = 0; node < component_.size(); ++node)
            if (trapped[node]) policy_[node] = old[node];
    }

    /// Moves `x` to the policy's values, for costs that are raised by the share `raise` of each value. With
    /// `damping`, it moves only as far as about 1 / damping sweeps under the policy would take it.
    template <Side side>
    bool evaluate(std::vector<double>& x, double raise, double damping = 0) {
        std::vector<double> sizes(x.size());
        for (Id node = 0; node < component_.size(); ++node) sizes[node] = value_of<side>(policy_[node], x).size;
        const auto [smallest, largest] = std::ranges::minmax(sizes);
        if (policy_ != factored_ && !factor(smallest < 1e-9 * largest, damping)) return false;
        // Elimination is accurate entry by entry only if it starts from zero.
        const bool from_zero = side == at_value && solver_->direct() && damping == 0;
        if (from_zero) std::ranges::fill(x, 0);
        std::vector<double> residual(x.size());
        for (Id node = 0; node < component_.size(); ++node) {
            const double left = value_of<side>(policy_[node], x).value + raise * sizes[node] - x[node];
            // The rounding errors of large values would drown the residuals of small ones.
            if (!held_[node] && (from_zero || std::abs(left) > margin_ / 8 * sizes[node]))
                residual[row_of_[node]] = left;
        }
        std::vector<double> step(x.size());
        if (!solver_->solve(residual, step, 1e-4)) return false;
        for (Id node = 0; node < component_.size(); ++node)
            if (!held_[node])
                x[node] += step[row_of_[node]];  // No sweep checks a held node, so noise must not move it.
        // A bound that moves this far belongs to a policy that takes too many steps for doubles.
        return side == at_value ||
               std::ranges::all_of(step, [limit = 1e-3 * largest](double each) { return std::abs(each) < limit; });
    }

    /// The rows are in the order of the states, for which the multigrid's smoother is made.
    bool factor(bool wide_range, double damping) {
        if (std::ranges::max(graph_.trapped_by(policy_)) != 0) return false;
        if (!solver_) {
            node_at_.resize(component_.size());
            row_of_.resize(component_.size());
            std::iota(node_at_.begin(), node_at_.end(), 0);
            std::ranges::sort(node_at_, {}, [&](Id node) { return options_.states[node]; });
            for (Id row = 0; row < component_.size(); ++row) row_of_[node_at_[row]] = row;
        }
        Chain chain;
        for (const Id node : node_at_) {
            const Id action = policy_[node];
            for (Id move = component_.first_move[action]; move < component_.first_move[action + 1] && !held_[node];
                 ++move)
                chain.add(row_of_[component_.target[move]], component_.probability[move]);
            chain.end_row(held_[node] ? 1 : component_.exit[action] + damping);
        }
        factored_ = damping == 0 ? policy_ : std::vector<Id>();
        context_.report({"policy-iteration", 0, {}, ++steps_});
        if (solver_) {
            solver_->update([&](Chain& matrix) { matrix = std::move(chain); });
        } else {
            std::vector<Id> states(options_.states.begin(), options_.states.end());
            std::ranges::sort(states);
            using Accuracy = LinearSolver::Accuracy;
            solver_.emplace(std::move(chain), grid_of(options_.mdp, states),
                            wide_range ? Accuracy::componentwise : Accuracy::refined, context_);
        }
        return true;
    }

    const Component& component_;
    ComponentGraph& graph_;
    const ComponentOptions& options_;
    Context& context_;
    double margin_;
    double settled_;  // The relative change in a sweep at which the estimate is good enough.
    Flags held_;      // The nodes whose lower bound is the floor.
    bool slow_ = false;
    std::vector<double> previous_;
    std::vector<double> room_;  // After policy iteration: twice what the margins of all steps add to each value.
    std::vector<Id> policy_, factored_;
    std::vector<Id> node_at_, row_of_;
    std::optional<LinearSolver> solver_;
    int traps_ = 0;  // If improving keeps leading into cycles, their mean cost is not positive.
    Index steps_ = 0;
    Index sweeps_ = 0;
    Index work_ = 0;
};

}  // namespace

std::optional<ComponentValues> component_values(const Component& component, ComponentGraph& graph,
                                                const ComponentOptions& options, Context& context) {
    return ComponentSolver(component, graph, options, context).run();
}

}  // namespace sojourn::statewise
