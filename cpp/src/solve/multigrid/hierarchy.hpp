// A policy's chain on ever coarser lattices, and the cycle that corrects the values with them.
#pragma once
#include <optional>

#include "linear/linear_solver.hpp"
#include "operator/greedy_policy.hpp"
#include "solve/multigrid/transfer.hpp"

namespace sojourn::multigrid {

class Hierarchy {
  public:
    /// Visits the tiles of one block, with a policy's moves in each.
    using Policy = std::function<void(Index, const GreedyPolicy::Visit&)>;

    /// Throws TooLarge, as may `rebuild`.
    Hierarchy(const Mdp& mdp, std::span<const Block> blocks, Axes axes, Merging merging, Context& context);

    /// About one over the time that the process needs to cross the lattice.
    [[nodiscard]] double crossing_rate() const { return max_exit_rate_ / axes_.longest_extent(); }

    /// Takes a policy's chain. False if it has too many different steps to be a lattice model.
    [[nodiscard]] bool load(const Policy& policy);
    /// One V-cycle on the occupation, which makes the coarse chains on its way down. False as for `load`.
    [[nodiscard]] bool rebuild(double killing_rate, float variance);

    /// Solves  residuals - gain + Q e - killing_rate * e = g  roughly, by a W-cycle on the coarse levels. Adds e to
    /// `values`, and returns g. `width` is about the size of the residuals' differences. If the cycle
    /// diverges, it changes and returns nothing.
    std::optional<double> correct(const Values& residuals, double gain, double width, double killing_rate,
                                  Values& values);
    /// The same more exactly, by several cycles with sweeps of the loaded chain on the top level too. Throws TooLarge.
    std::optional<double> evaluate(const Values& residuals, double gain, double width, double killing_rate,
                                   Values& values);
    /// The same by one such cycle, without killing.
    double correct_linearly(const Values& residuals, double gain, double width, Values& values);
    /// Solves  e (killing_rate - Q) = imbalance  roughly, by the adjoint cycle, and adds e to `times`. `size` is about
    /// that of the imbalance.
    void correct_transposed(const Values& imbalance, double size, double killing_rate, Values& times);

    /// Where the resets lead, or `no_state`. The reaches of the top level's patches leave it out.
    [[nodiscard]] Index home() const noexcept { return home_; }
    [[nodiscard]] const Level& top() const noexcept { return top_; }

  private:
    [[nodiscard]] Level& level(std::size_t depth) { return depth == 0 ? top_ : transfers_[depth - 1]->coarse(); }
    [[nodiscard]] LaneMask lanes_that_reset(const Tile& tile, const GreedyPolicy::Move& move) const;
    [[nodiscard]] bool load_patch(const Policy& policy, Patch& patch) const;
    [[nodiscard]] bool add_level();
    [[nodiscard]] bool is_bottom(std::size_t depth);
    /// Prepares the last level for a killing rate, and returns the rate that all levels must use.
    float set_killing_rate(double killing_rate);
    /// Sets one of the top level's vectors to `scale * (numbers - offset)`, and its values to zero.
    void start_top(Field<float>& vector, const Values& numbers, double offset, double scale);
    void add_top_values(double scale, Values& sums);
    [[nodiscard]] bool is_wild(std::size_t depth, float change, float killing_rate);
    float cycle(std::size_t depth, float killing_rate);
    void adjoint_cycle(std::size_t depth, float killing_rate);

    Axes axes_;
    Merging merging_;
    Context& context_;
    double max_exit_rate_;
    Index home_;
    Level top_;
    Field<Code> codes_;        // By state.
    std::vector<Code> steps_;  // All that any policy has taken.
    std::vector<std::unique_ptr<Transfer>> transfers_;
    std::optional<LinearSolver> bottom_;
};

}  // namespace sojourn::multigrid
