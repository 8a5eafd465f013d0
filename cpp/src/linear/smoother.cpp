#include "linear/smoother.hpp"

#include <algorithm>
#include <numeric>

namespace sojourn::linear {

Smoother::Smoother(const RateMatrix& matrix) : diagonal_(matrix.size()), inverse_pivot_(matrix.size()) {
    constexpr double least_pivot = 1e-3;  // Of the diagonal. What is nearly singular is left to the coarse levels.
    for (Index i = 0; i < size(); ++i) {
        double diagonal = leak_of(matrix, i);
        double returning = 0;
        for_each_rate(matrix, i, [&](std::int32_t j, double rate) {
            Triangle& triangle = j < i ? lower_ : upper_;
            triangle.column.push_back(j);
            triangle.value.push_back(rate);
            diagonal += rate;
            if (j > i) return;
            for (Index k = upper_.start[j]; k < upper_.start[j + 1]; ++k)
                if (upper_.column[k] == i) returning += rate * inverse_pivot_[j] * upper_.value[k];
        });
        lower_.start.push_back(lower_.column.size());
        upper_.start.push_back(upper_.column.size());
        diagonal_[i] = diagonal;
        inverse_pivot_[i] = 1 / std::max(diagonal - returning, least_pivot * diagonal);
    }
}

Smoother::Triangle Smoother::Triangle::transposed() const {
    Triangle result{Array<Index>(start.size()), Array<std::int32_t>(column.size()), Array<double>(value.size())};
    for (const std::int32_t j : column) ++result.start[j];
    std::partial_sum(result.start.begin(), result.start.end(), result.start.begin());
    for (auto i = static_cast<std::int32_t>(start.size() - 1); i-- > 0;)
        for (Index k = start[i]; k < start[i + 1]; ++k) {
            const Index place = --result.start[column[k]];
            result.column[place] = i;
            result.value[place] = value[k];
        }
    return result;
}

Smoother Smoother::transposed() const {
    Smoother result;
    result.lower_ = upper_.transposed();
    result.upper_ = lower_.transposed();
    result.diagonal_ = diagonal_;
    result.inverse_pivot_ = inverse_pivot_;
    return result;
}

void Smoother::smooth(const double* b, double* x, double* scratch) const {
    for (Index i = 0; i < size(); ++i) scratch[i] = (b[i] - product(i, x) + lower_.dot(i, scratch)) * inverse_pivot_[i];
    for (Index i = size(); i-- > 0;) x[i] += scratch[i] += upper_.dot(i, scratch) * inverse_pivot_[i];
}

void Smoother::solve(const double* b, double* x) const {
    for (Index i = 0; i < size(); ++i) x[i] = (b[i] + lower_.dot(i, x)) * inverse_pivot_[i];
    for (Index i = size(); i-- > 0;) x[i] += upper_.dot(i, x) * inverse_pivot_[i];
}

void Smoother::solve_transposed(double* x) const {
    for (Index i = 0; i < size(); ++i) upper_.scatter(i, x[i] * inverse_pivot_[i], x);
    for (Index i = size(); i-- > 0;) lower_.scatter(i, x[i] *= inverse_pivot_[i], x);
}

}  // namespace sojourn::linear
