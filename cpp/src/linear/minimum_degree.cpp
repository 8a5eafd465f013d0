#include "linear/minimum_degree.hpp"

#include <Eigen/OrderingMethods>
#include <Eigen/SparseCore>
#include <algorithm>

namespace sojourn::linear {

Array<std::int32_t> minimum_degree_order(const LowerPattern& pattern) {
    const Index size = pattern.size();
    // Eigen wants each edge once in each direction, and the diagonal.
    Eigen::SparseMatrix<char, Eigen::ColMajor, std::int32_t> upper(size, size);
    upper.reserve(pattern.earlier.size() + size);
    Array<std::int32_t> column;
    for (std::int32_t j = 0; j < size; ++j) {
        column.assign(pattern.earlier.begin() + pattern.start[j], pattern.earlier.begin() + pattern.start[j + 1]);
        column.push_back(j);
        std::ranges::sort(column);
        column.erase(std::unique(column.begin(), column.end()), column.end());
        upper.startVec(j);
        for (const std::int32_t i : column) upper.insertBack(i, j) = 1;
    }
    upper.finalize();

    Eigen::AMDOrdering<std::int32_t>::PermutationType permutation;
    Eigen::AMDOrdering<std::int32_t>()(upper.selfadjointView<Eigen::Upper>(), permutation);
    Array<std::int32_t> order(size);
    std::copy_n(permutation.indices().data(), size, order.begin());
    return order;
}

}  // namespace sojourn::linear
