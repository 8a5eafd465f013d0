#include "linear/multigrid.hpp"

#include <algorithm>

namespace sojourn::linear {
namespace {

constexpr Index coarsest_size = 200;

/// Turns `weight` into shares of each aggregate.
void normalise(const Aggregates& aggregates, Array<double>& weight) {
    Array<double> total(aggregates.size());
    for (Index row = 0; row < weight.size(); ++row) total[aggregates.of[row]] += weight[row];
    for (Index row = 0; row < weight.size(); ++row) weight[row] /= total[aggregates.of[row]];
}

RateMatrix coarsen(const RateMatrix& matrix, const Aggregates& aggregates, const Array<double>& weight,
                   Context& context) {
    RateMatrix coarse;
    Array<Index> place(aggregates.size(), -1);
    for (Index i = 0; i < aggregates.size(); ++i) {
        const Index begin = entry_count(coarse);
        double leak = 0;
        for (Index k = aggregates.start[i]; k < aggregates.start[i + 1]; ++k) {
            const Index row = aggregates.members[k];
            leak += weight[row] * leak_of(matrix, row);
            for_each_rate(matrix, row, [&](std::int32_t target, double rate) {
                const std::int32_t j = aggregates.of[target];
                if (j == i) return;
                if (place[j] < begin) {
                    place[j] = std::ssize(coarse.target);
                    coarse.target.push_back(j);
                    coarse.rate.push_back(0);
                }
                coarse.rate[static_cast<std::size_t>(place[j])] += weight[row] * rate;
            });
        }
        coarse.leak.push_back(leak);
        coarse.row_start.push_back(std::ssize(coarse.target));
        poll_at(i, context);
    }
    return coarse;
}

}  // namespace

Multigrid::Multigrid(const RateMatrix& matrix, Grid grid, Context& context) : context_(context) {
    const RateMatrix* fine = &matrix;
    do {
        Level level{Smoother(*fine), {}, Array<double>(fine->size(), 1), Array<double>(fine->size()), {}, {}};
        level.smoother.solve_transposed(level.weight.data());
        level.aggregates = grid.dimensions > 0 ? aggregate_on_grid(grid, context) : aggregate_by_rates(*fine, context);
        Array<double> occupation = level.weight;
        normalise(level.aggregates, level.weight);
        RateMatrix coarse = coarsen(*fine, level.aggregates, level.weight, context);
        if (coarse.size() > coarsest_size && 5 * entry_count(coarse) > 3 * entry_count(*fine)) {
            // A graph that does not thin out mixes fast, so that only nearly constant errors are left to correct.
            level.aggregates = aggregate_in_order(fine->size(), coarsest_size / 4);
            level.weight = std::move(occupation);
            normalise(level.aggregates, level.weight);
            coarse = coarsen(*fine, level.aggregates, level.weight, context);
        }
        level.coarse_b = level.coarse_x = Array<double>(coarse.size());
        levels_.push_back(std::move(level));
        coarsest_ = std::move(coarse);
        fine = &coarsest_;
    } while (fine->size() > coarsest_size);
    elimination_ = Elimination::attempt(coarsest_, infinity, context);
}

void Multigrid::set_transposed(bool transposed) {
    if (transposed == transposed_) return;
    transposed_ = transposed;
    for (Level& level : levels_) level.smoother = level.smoother.transposed();
}

void Multigrid::cycle(std::size_t depth, const double* b, double* x, bool from_zero) {
    Level& level = levels_[depth];
    const Index size = level.smoother.size();
    if (size > 10'000) context_.poll();
    if (from_zero)
        level.smoother.solve(b, x);
    else
        level.smoother.smooth(b, x, level.scratch.data());
    std::ranges::fill(level.coarse_b, 0);
    for (Index i = 0; i < size; ++i)
        level.coarse_b[level.aggregates.of[i]] +=
            (transposed_ ? 1 : level.weight[i]) * (b[i] - level.smoother.product(i, x));
    if (depth + 1 < levels_.size()) {
        cycle(depth + 1, level.coarse_b.data(), level.coarse_x.data(), true);
        cycle(depth + 1, level.coarse_b.data(), level.coarse_x.data(), false);
    } else if (elimination_ && transposed_) {
        elimination_->solve_transposed(coarsest_, level.coarse_b, level.coarse_x);
    } else if (elimination_) {
        elimination_->solve(coarsest_, level.coarse_b, level.coarse_x);
    }
    for (Index i = 0; i < size; ++i)
        x[i] += (transposed_ ? level.weight[i] : 1) * level.coarse_x[level.aggregates.of[i]];
    level.smoother.smooth(b, x, level.scratch.data());
}

}  // namespace sojourn::linear
