// Linear systems of a Markov chain: the costs until it is absorbed, and the time that it spends in each state.
#pragma once
#include <cstdint>
#include <functional>
#include <memory>
#include <span>

#include "linear/elimination.hpp"
#include "linear/krylov.hpp"

namespace sojourn {

/// Every state must lead to one with a positive killing rate, so that the chain's matrix A is a nonsingular M-matrix.
/// Factors it if that is cheap, and otherwise iterates with a multigrid preconditioner.
class LinearSolver {
  public:
    enum class Accuracy : std::uint8_t {
        /// For one solve to a few digits, as a step of an outer iteration.
        rough,
        ordinary,
        /// For many solves to many digits, which a small model gets far sooner from elimination.
        refined,
        /// For killing rates and couplings of any smallness: wherever it is affordable, eliminate without subtracting.
        componentwise,
    };

    /// Throws TooLarge before taking memory that is not there. Keeps a reference to `context`.
    LinearSolver(Chain matrix, Grid grid, Accuracy accuracy, Context& context);

    [[nodiscard]] bool direct() const noexcept { return elimination_.has_value(); }
    [[nodiscard]] const Chain& matrix() const noexcept { return *matrix_; }

    /// Changes to componentwise accuracy, and returns whether the solver is then direct.
    bool eliminate();

    /// Lets `change` replace the matrix by another for the same states. Far quicker than a new solver.
    void update(const std::function<void(Chain&)>& change);

    /// Overwrites `x` with the solution of A x = b. An iterative solver stops once the residual has shrunk by the
    /// factor `reduction`, and returns false if it stalls or time runs out first; `x` is then its best attempt.
    bool solve(std::span<const double> b, std::span<double> x, double reduction);
    /// The same for the transpose of A.
    bool solve_transposed(std::span<const double> b, std::span<double> x, double reduction);

  private:
    void try_elimination();
    void prepare();

    std::unique_ptr<Chain> matrix_;  // It stays in place for `krylov_` when the solver is moved.
    linear::Strip strip_;
    Grid grid_;  // Until the multigrid takes it.
    Accuracy accuracy_;
    Context& context_;
    std::optional<linear::Elimination> elimination_;
    std::unique_ptr<linear::Krylov> krylov_;
};

}  // namespace sojourn
