// A model in which each signal is known only up to a few ranges of its bins, each an ordinary event with choices.
#pragma once
#include <vector>

#include "operator/open_signal.hpp"
#include "sojourn/solve/solve.hpp"

namespace sojourn {

class BinAggregation {
  public:
    enum class Costs : std::uint8_t {
        /// Each choice pays its mean over the range. Every policy is one of the true model, so none does better.
        mean,
        /// The range's owner pays its mean, and another choice the least extra that it does in any bin. No policy of
        /// the true model does better; and if each owner is best in all its bins, the optimum is the true one.
        optimistic,
    };

    /// Cuts where the best choice for the answer's values changes, or might if they were off by `tolerance`, and where
    /// the answer's policy does, if it has one. `mdp` must outlive it.
    BinAggregation(const Mdp& mdp, const Answer& answer, double tolerance, Context& context);

    /// Valid while this object is.
    [[nodiscard]] Mdp model(Costs costs) const;
    /// A policy of that model as one of the true model.
    [[nodiscard]] DeterministicPolicy as_splits(const DeterministicPolicy& coarse, Context& context) const;

    bool operator==(const BinAggregation&) const = default;

  private:
    struct BinRange {
        std::int32_t end;
        std::int32_t owner;  // The choice that is best there.

        bool operator==(const BinRange&) const = default;
    };

    void add_ranges(const Row& row, const Row::Event& event, const Answer& answer, double tolerance);
    void coarsen(const Row& fine, Costs costs, Row& row) const;
    [[nodiscard]] std::int32_t first_column(const Row::Event& event) const { return columns_[event.open->number]; }
    void write_split(const Row& row, const Row::Event& event, const BinRange* range,
                     std::span<const std::int32_t> coarse, std::span<std::int32_t> picks) const;

    const Mdp* mdp_;
    std::vector<Index> first_range_;  // By state. Its events follow each other as in its row.
    std::vector<BinRange> bin_ranges_;
    std::vector<std::int32_t> columns_;  // By signal, and one more: where a policy holds its ranges' picks.
};

}  // namespace sojourn
