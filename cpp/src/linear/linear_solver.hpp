// Linear systems of a Markov chain: the costs until it is absorbed, and the time that it spends in each state.
#pragma once
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "sojourn/support/context.hpp"

namespace sojourn {

/// The matrix A with (A x)[s] = leak[s] * x[s] + sum of rate * (x[s] - x[target]). Rates are positive, leaks are not
/// negative, and every state leads to one that leaks, so A is a nonsingular M-matrix. A row may hold its targets in any
/// order and more than once, but not itself. The diagonal is implied, so that a tiny leak is never rounded away.
struct RateMatrix {
    std::vector<Index> row_start{0};
    std::vector<std::int32_t> target;
    std::vector<double> rate;
    std::vector<double> leak;

    [[nodiscard]] Index size() const noexcept { return std::ssize(leak); }
    /// Makes room for the given numbers of rows and entries, or throws TooLarge.
    void resize(Index rows, Index entries);
};

/// Where the rows lie on the integer grid, which guides the multigrid. Empty if that is not known.
struct Grid {
    int dimensions = 0;
    std::vector<std::int32_t> coordinates;  ///< `dimensions` numbers for each row.
};

/// Factors the matrix if that is cheap, and otherwise iterates with a multigrid preconditioner.
class LinearSolver {
  public:
    enum class Accuracy : std::uint8_t {
        /// For one solve to a few digits, as a step of an outer iteration.
        rough,
        ordinary,
        /// For leaks and couplings of any smallness: wherever it is affordable, eliminate without subtracting.
        componentwise,
    };

    /// Throws TooLarge before taking memory that is not there. Keeps a reference to `context`.
    LinearSolver(RateMatrix matrix, Grid grid, Accuracy accuracy, Context& context);
    ~LinearSolver();
    LinearSolver(LinearSolver&&) noexcept;
    LinearSolver& operator=(LinearSolver&&) noexcept;
    LinearSolver(const LinearSolver&) = delete;
    LinearSolver& operator=(const LinearSolver&) = delete;

    [[nodiscard]] bool direct() const noexcept;
    [[nodiscard]] const RateMatrix& matrix() const noexcept;

    /// Lets `change` replace the matrix by another for the same states. Far quicker than a new solver.
    void update(const std::function<void(RateMatrix&)>& change);

    /// Overwrites `x` with the solution of A x = b. An iterative solver stops once the residual has shrunk by the
    /// factor `reduction`, and returns false if it stalls or time runs out first; `x` is then its best attempt.
    bool solve(std::span<const double> b, std::span<double> x, double reduction);
    /// The same for the transpose of A.
    bool solve_transposed(std::span<const double> b, std::span<double> x, double reduction);

  private:
    struct Implementation;
    std::unique_ptr<Implementation> implementation_;
};

}  // namespace sojourn
