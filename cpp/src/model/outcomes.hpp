// The outcomes of a branch's draws, and the states in which they end. It needs no state space.
#pragma once
#include <map>
#include <memory>
#include <span>
#include <vector>

#include "model/cut_back.hpp"
#include "model/distributions.hpp"
#include "model/limit_check.hpp"
#include "model/program.hpp"
#include "support/compensated_sum.hpp"
#include "support/row_set.hpp"

namespace sojourn {

/// What the draws can do in one state. Outcomes with the same target are merged.
struct OutcomeList {
    std::vector<double> probabilities;
    std::vector<double> costs;        ///< The mean, given the outcome.
    std::vector<Coordinate> amounts;  ///< By outcome and update of the Chance: the update's value.
    std::vector<double> drawn;        ///< By outcome and draw: values that give it, for messages.
    double mean_cost = 0;

    [[nodiscard]] std::size_t size() const noexcept { return probabilities.size(); }
};

/// Each thread needs its own. The branches that it is given must have a Chance.
class Outcomes {
  public:
    /// `spec` must outlive it.
    explicit Outcomes(const ModelSpec& spec);

    /// Throws ModelError where a draw, a cost or a target is undefined.
    std::shared_ptr<const OutcomeList> list(const Event& event, const Branch& branch,
                                            std::span<const Coordinate> state);
    /// The same, but not remembered.
    std::shared_ptr<const OutcomeList> list_once(const Event& event, const Branch& branch,
                                                 std::span<const Coordinate> state);
    /// The variables on which the list depends.
    [[nodiscard]] std::span<const int> inputs(const Chance& chance) { return evaluator_of(chance).inputs; }

    /// Applies an outcome to `point`, which holds `state` after the branch's own updates, or after another outcome.
    static void apply(const Chance& chance, const OutcomeList& list, std::size_t outcome,
                      std::span<const Coordinate> state, std::span<Coordinate> point);
    /// Makes a state of `point`, to which an outcome leads from `state`, by cutting it back at the truncations.
    /// Returns those, as in Breach. Throws ModelError if it breaks a real limit.
    std::uint64_t confine(const Event& event, const Branch& branch, const OutcomeList& list,
                          std::span<const Coordinate> state, std::span<Coordinate> point);

    /// Calls `visit(target, probability, cost, truncations)` for each outcome. `moved` is as `point` is for `apply`.
    template <class Visit>
    void for_each(const Event& event, const Branch& branch, std::span<const Coordinate> state,
                  std::span<const Coordinate> moved, Visit visit) {
        const std::shared_ptr<const OutcomeList> found = list(event, branch, state);
        for (std::size_t outcome = 0; outcome < found->size(); ++outcome) {
            target_.assign(moved.begin(), moved.end());
            apply(*branch.chance, *found, outcome, state, target_);
            const std::uint64_t truncations = confine(event, branch, *found, state, target_);
            visit(std::span<const Coordinate>(target_), found->probabilities[outcome], found->costs[outcome],
                  truncations);
        }
    }

  private:
    /// A draw's distribution at the arguments that it last had.
    struct LastDistribution {
        double first = -1, second = 0;
        Distribution distribution;
    };
    /// The outcomes so far, merged by the values of the updates.
    struct Tally {
        struct Sum {
            CompensatedSum probability, cost;
        };
        RowSet<Coordinate> amounts;
        std::vector<Sum> sums;
        std::vector<double> drawn;
        std::vector<Coordinate> point, row;
        std::vector<std::int32_t> order;
    };
    struct Evaluator {
        Program arguments;  ///< Of the draws.
        Program effects;
        std::vector<int> inputs;
        std::vector<LastDistribution> distributions;
        RowCache<std::shared_ptr<const OutcomeList>> known;  ///< By the inputs' values.
    };
    class Enumeration;

    Evaluator& evaluator_of(const Chance& chance);
    /// Names the likeliest outcome that breaks a real limit. `point` is as for `apply`.
    [[noreturn]] void refuse_crossing(const Event& event, const Branch& branch, const OutcomeList& list,
                                      std::span<const Coordinate> state, std::span<Coordinate> point);

    const ModelSpec* spec_;
    LimitCheck limits_;
    CutBack cut_back_;
    std::map<const Chance*, Evaluator> evaluators_;
    std::size_t remembered_ = 0;  // About the bytes of the known lists.
    std::vector<Coordinate> key_, target_;
    Tally tally_;
};

}  // namespace sojourn
