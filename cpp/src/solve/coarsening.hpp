// A model in which each signal is known only up to a few stretches of its bins, each an ordinary event with choices.
#pragma once
#include <vector>

#include "sojourn/solve/solve.hpp"

namespace sojourn {

class Coarsening {
  public:
    enum class Costs : std::uint8_t {
        /// Each choice pays its mean over the stretch. Every policy is one of the true model, so none does better.
        mean,
        /// The stretch's owner pays its mean, and another choice the least extra that it does in any bin. No policy of
        /// the true model does better; and if each owner is best in all its bins, the optimum is the true one.
        hopeful,
    };

    /// Cuts where the best choice for the answer's values changes, or might if they were off by `tolerance`, and where
    /// the answer's policy does, if it has one. `mdp` must outlive it.
    Coarsening(const Mdp& mdp, const Answer& answer, double tolerance, Context& context);

    /// Valid while this object is.
    [[nodiscard]] Mdp model(Costs costs) const;
    /// A policy of that model as one of the true model.
    [[nodiscard]] Picks as_splits(const Picks& coarse, Context& context) const;

    bool operator==(const Coarsening&) const = default;

  private:
    struct Stretch {
        std::int32_t end;
        std::int32_t owner;  // The choice that is best there.

        bool operator==(const Stretch&) const = default;
    };

    void add_stretches(const Row& row, const Row::Event& event, const Answer& answer, double tolerance);
    void coarsen(const Row& fine, Costs costs, Row& row) const;
    [[nodiscard]] std::int32_t first_column(const Row::Event& event) const;
    void write_split(const Row& row, const Row::Event& event, const Stretch* stretch,
                     std::span<const std::int32_t> coarse, std::span<std::int32_t> picks) const;

    const Mdp* mdp_;
    std::vector<Index> first_stretch_;  // By state. Its events follow each other as in its row.
    std::vector<Stretch> stretches_;
    std::vector<std::int32_t> columns_;  // By signal, and one more: where a policy holds its stretches' picks.
};

}  // namespace sojourn
