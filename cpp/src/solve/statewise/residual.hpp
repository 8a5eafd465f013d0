// The Bellman residual of a vector of values in one state of a problem, bounded from either side.
#pragma once
#include <optional>

#include "operator/backup.hpp"
#include "solve/statewise/arithmetic.hpp"
#include "solve/statewise/problem.hpp"

namespace sojourn::statewise {

/// Includes the gain offset and the discount. `values` are by representative.
template <class Arithmetic>
class BellmanResidual {
  public:
    using Real = typename Arithmetic::Real;
    using Plain = typename Arithmetic::Plain;

    BellmanResidual(const Problem& problem, const Arithmetic& arithmetic, const std::vector<Real>& values)
        : problem_(problem), arithmetic_(arithmetic), values_(values) {}

    void read(Id state) {
        problem_.mdp().transitions.read(state, row_);
        representative_ = problem_.representative[state];
    }
    [[nodiscard]] const Row& row() const noexcept { return row_; }

    /// At most the least residual of any allowed action. Writes that action to `picks`, unless that is empty.
    [[nodiscard]] Real least_residual(std::span<std::int32_t> picks = {}) const {
        const Real sum = backup(
            row_, problem_.allowed.in(static_cast<Id>(row_.state)),
            [&](const Row::Option& option) { return Real(paid(option.cost)); },
            [&](const Row::Branch& branch) { return jump(branch, 1); }, picks);
        return sum + common_terms(1);
    }

    /// The same in plain doubles: several times quicker, and lower by their rounding.
    [[nodiscard]] double rough_least_residual() const {
        const double rounding = (problem_.mdp().transitions.max_terms() + 4) * epsilon;
        const double here = to_double(values_[representative_]);
        const auto less = [&](double term, double size) { return term - rounding * size; };
        const auto of_option = [&](const Row::Option& option) {
            return less(paid(option.cost), std::abs(option.cost));
        };
        const auto of_branch = [&](const Row::Branch& branch) {
            const double next = to_double(values_[problem_.representative[branch.target]]);
            return less(paid(branch.impulse) + (next - here),
                        std::abs(branch.impulse) + std::abs(next) + std::abs(here));
        };
        const double common = to_double(common_terms(1));
        return backup(row_, problem_.allowed.in(static_cast<Id>(row_.state)), of_option, of_branch) +
               less(common, std::abs(common));
    }

    /// At most the cost of an action, less the gain offset.
    [[nodiscard]] Real cost(std::span<const std::int32_t> picks) const {
        Real sum = -gain_offset();
        for_picked(
            row_, picks, [&](const Row::Option& option) { sum = sum + paid(option.cost); },
            [&](double rate, const Row::Branch& branch) {
                if (branch.impulse != 0) sum = sum + Real(paid(branch.impulse)) * rate;
            });
        return sum;
    }

    /// At least the residual of an action.
    [[nodiscard]] Real residual_above(std::span<const std::int32_t> picks) const {
        Real sum = common_terms(-1);
        for_picked(
            row_, picks, [&](const Row::Option& option) { sum = sum - paid(option.cost); },
            [&](double rate, const Row::Branch& branch) { sum = sum + jump(branch, -1) * rate; });
        return -sum;
    }

    /// How far the residual of an action may be off because the values have only so many digits.
    [[nodiscard]] Plain noise(std::span<const std::int32_t> picks) const {
        Plain sum = Arithmetic::size(values_[representative_]) * problem_.discounting.rate + std::abs(gain_offset());
        for_picked(
            row_, picks, [&](const Row::Option& option) { sum = sum + std::abs(paid(option.cost)); },
            [&](double rate, const Row::Branch& branch) {
                sum = sum + (std::abs(paid(branch.impulse)) + size_of_values(branch)) * rate;
            });
        return sum * arithmetic_.unit;
    }

    /// The rate at which an action leaves its group, plus the discount.
    [[nodiscard]] double leaving_rate(std::span<const std::int32_t> picks) const {
        return problem_.discounting.rate +
               exit_rate(row_, picks, [&](Index target) { return problem_.representative[target] != representative_; });
    }

    /// Takes from `ties` the alternatives that are worse than another by more than `slack`, the noise in the values,
    /// and the share `tie_share` of their terms, which stands for rounding in the model.
    void drop_clearly_worse(ActionMask& ties, const Plain& slack, double tie_share = 32 * epsilon) const {
        const TransitionGraph& graph = *ties.graph;
        const RowMask allowed = problem_.allowed.in(static_cast<Id>(row_.state));
        const auto shifted = [&](double side) {
            return std::pair{[=, this](const Row::Option& option) {
                                 return Real(paid(option.cost)) +
                                        (tie_share * std::abs(paid(option.cost)) + slack) * side;
                             },
                             [=, this](const Row::Branch& branch) {
                                 return jump(branch, 1) + uncertainty(branch, tie_share) * side;
                             }};
        };
        auto [option_low, branch_low] = shifted(-1);
        auto [option_high, branch_high] = shifted(1);
        for (const Row::Control& control : row_.controls) {
            std::optional<Real> best;
            if (control.end - control.begin > 1)
                best = backup_control(row_, allowed, control, option_high, branch_high).value;
            for (Id place = control.begin; place < control.end; ++place) {
                if (!allowed.option(place)) continue;
                const Row::Option& option = row_.options[place];
                const bool worse = best && *best < backup_option(row_, allowed, option, option_low, branch_low);
                if (worse) ties.options[graph.first_option[row_.state] + place] = 0;
                for (const Row::Event& event : row_.events_of(option)) {
                    if (!worse && event.decision < 0) continue;
                    const Real limit =
                        backup_event(row_, allowed, event, branch_high).value + arithmetic_.quotient(slack, event.rate);
                    for (Id branch = event.begin; branch < event.end; ++branch)
                        if (worse || limit < branch_low(row_.branches[branch]))
                            ties.branches[graph.first_branch[row_.state] + branch] = 0;
                }
            }
        }
    }

  private:
    [[nodiscard]] double paid(double cost) const { return problem_.costless ? 0 : cost; }
    [[nodiscard]] double gain_offset() const {
        return problem_.gain_offset.empty() ? 0 : problem_.gain_offset[row_.state];
    }

    /// At most `sign` times the branch's impulse cost and change of value.
    [[nodiscard]] Real jump(const Row::Branch& branch, double sign) const {
        const Id next = problem_.representative[branch.target];
        const double impulse = sign * paid(branch.impulse);
        if (next == representative_) return impulse;
        const Real change =
            sign > 0 ? values_[next] - values_[representative_] : values_[representative_] - values_[next];
        return impulse == 0 ? change : change + impulse;
    }

    /// At most `sign` times the terms that no decision affects.
    [[nodiscard]] Real common_terms(double sign) const {
        if (problem_.discounting.rate == 0) return -sign * gain_offset();
        const Real loss = sign > 0 ? -values_[representative_] : values_[representative_];
        return (loss - Arithmetic::size(loss) * problem_.discounting.error) * problem_.discounting.rate +
               loss * problem_.discounting.remainder - sign * gain_offset();
    }

    [[nodiscard]] Plain size_of_values(const Row::Branch& branch) const {
        const Id next = problem_.representative[branch.target];
        return next == representative_ ? Plain{}
                                       : Arithmetic::size(values_[next]) + Arithmetic::size(values_[representative_]);
    }

    [[nodiscard]] Plain uncertainty(const Row::Branch& branch, double tie_share) const {
        const Plain change =
            Arithmetic::size(values_[problem_.representative[branch.target]] - values_[representative_]);
        return (change + std::abs(paid(branch.impulse))) * tie_share + size_of_values(branch) * arithmetic_.unit * 1e4;
    }

    const Problem& problem_;
    const Arithmetic& arithmetic_;
    const std::vector<Real>& values_;
    Row row_;
    Id representative_ = none;
};

}  // namespace sojourn::statewise
