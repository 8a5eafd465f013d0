#include "sojourn/linear/linear_solver.hpp"

#include "linear/krylov.hpp"
#include "sojourn/support/memory.hpp"

namespace sojourn {
namespace {

/// The multiply-adds of elimination that take as long as an iterative solve.
double cheap_work(const RateMatrix& matrix) { return 2e6 + 90 * static_cast<double>(linear::entry_count(matrix)); }

/// What elimination may take where iteration would not do: some seconds.
double affordable_work(const RateMatrix& matrix) { return 4e9 + 20 * cheap_work(matrix); }

}  // namespace

void RateMatrix::resize(Index rows, Index entries) {
    if (static_cast<std::size_t>(entries) > rate.capacity()) {
        const Index room = entries + entries / 16;  // The next policy may have a few more.
        require_memory(16 * static_cast<double>(rows - size()) + 12 * static_cast<double>(room),
                       "a Markov chain of " + show_count(static_cast<double>(rows)) + " states");
        target.reserve(room);
        rate.reserve(room);
    }
    row_start.resize(rows + 1);
    leak.resize(rows);
    target.resize(entries);
    rate.resize(entries);
}

struct LinearSolver::Implementation {
    RateMatrix matrix;
    Context& context;
    std::optional<linear::Elimination> elimination;
    std::optional<linear::Multigrid> multigrid;
    bool may_fall_back;

    bool solve(bool transposed, std::span<const double> b, std::span<double> x, double reduction) {
        if (multigrid) {
            if (linear::iterate(matrix, transposed, *multigrid, b, x, reduction, context)) return true;
            if (!may_fall_back || context.out_of_time()) return false;
            may_fall_back = false;
            elimination = linear::Elimination::attempt(matrix, affordable_work(matrix), context);
        }
        if (!elimination) return false;
        multigrid.reset();
        if (transposed)
            elimination->solve_transposed(matrix, b, x);
        else
            elimination->solve(matrix, b, x);
        return true;
    }
};

LinearSolver::LinearSolver(RateMatrix matrix, const Grid& grid, Accuracy accuracy, Context& context)
    : implementation_(new Implementation{std::move(matrix), context, {}, {}, accuracy == Accuracy::ordinary}) {
    Implementation& self = *implementation_;
    const double max_work = accuracy == Accuracy::ordinary ? cheap_work(self.matrix) : affordable_work(self.matrix);
    self.elimination = linear::Elimination::attempt(self.matrix, max_work, context);
    if (self.elimination) return;
    const auto size = static_cast<double>(self.matrix.size());
    require_memory(140 * size + 20 * static_cast<double>(linear::entry_count(self.matrix)),
                   "a linear system of " + show_count(size) + " states");
    self.multigrid.emplace(self.matrix, grid, context);
}

LinearSolver::~LinearSolver() = default;
LinearSolver::LinearSolver(LinearSolver&&) noexcept = default;
LinearSolver& LinearSolver::operator=(LinearSolver&&) noexcept = default;

bool LinearSolver::direct() const noexcept { return implementation_->elimination.has_value(); }
const RateMatrix& LinearSolver::matrix() const noexcept { return implementation_->matrix; }

bool LinearSolver::solve(std::span<const double> b, std::span<double> x, double reduction) {
    return implementation_->solve(false, b, x, reduction);
}

bool LinearSolver::solve_transposed(std::span<const double> b, std::span<double> x, double reduction) {
    return implementation_->solve(true, b, x, reduction);
}

}  // namespace sojourn
