#include "linear/linear_solver.hpp"

namespace sojourn {
namespace {

/// The multiply-adds of elimination that are worth spending to do without iteration. For componentwise accuracy
/// they take some seconds.
double work_allowed(const Chain& matrix, LinearSolver::Accuracy accuracy) {
    const auto entries = static_cast<double>(matrix.entry_count());
    if (accuracy == LinearSolver::Accuracy::rough) return 2e5 + 10 * entries;
    if (accuracy == LinearSolver::Accuracy::refined) return (matrix.size() <= 20'000 ? 5e7 : 2e6) + 90 * entries;
    return accuracy == LinearSolver::Accuracy::ordinary ? 2e6 + 90 * entries : 4e9 + 2000 * entries;
}

}  // namespace

LinearSolver::LinearSolver(Chain matrix, Grid grid, Accuracy accuracy, Context& context)
    : matrix_(std::make_unique<Chain>(std::move(matrix))),
      strip_(linear::find_strip(grid)),
      grid_(std::move(grid)),
      accuracy_(accuracy),
      context_(context) {
    prepare();
}

void LinearSolver::try_elimination() {
    // The multigrid is slow along a strip, so its band is worth the work.
    const auto band_work = static_cast<double>(2 * strip_.width * strip_.width * matrix_->size());
    elimination_ =
        linear::Elimination::attempt(*matrix_, strip_, work_allowed(*matrix_, accuracy_) + band_work, context_);
}

void LinearSolver::prepare() {
    // Where one matrix filled in too much, the next will too, unless elimination has proved to be the only way.
    const bool may_eliminate = direct() || !krylov_;
    elimination_.reset();
    if (may_eliminate) try_elimination();
    if (direct()) return;
    if (!krylov_) krylov_ = std::make_unique<linear::Krylov>(*matrix_, std::move(grid_), context_);
    krylov_->prepare();
}

bool LinearSolver::eliminate() {
    if (!direct() && accuracy_ != Accuracy::componentwise && !context_.out_of_time()) {
        accuracy_ = Accuracy::componentwise;
        try_elimination();
    }
    return direct();
}

void LinearSolver::update(const std::function<void(Chain&)>& change) {
    change(*matrix_);
    prepare();
}

bool LinearSolver::solve(std::span<const double> b, std::span<double> x, double reduction) {
    if (!direct() && krylov_->solve(false, b, x, reduction)) return true;
    eliminate();
    if (elimination_) elimination_->solve(*matrix_, b, x);
    return direct();
}

bool LinearSolver::solve_transposed(std::span<const double> b, std::span<double> x, double reduction) {
    if (!direct() && krylov_->solve(true, b, x, reduction)) return true;
    eliminate();
    if (elimination_) elimination_->solve_transposed(*matrix_, b, x);
    return direct();
}

}  // namespace sojourn
