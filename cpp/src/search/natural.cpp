#include "search/natural.hpp"

#include <Eigen/Core>

#include "support/parallel.hpp"

namespace sojourn::search {

std::vector<double> natural_gradient(std::span<const float> features, std::span<const float> weights,
                                     std::span<const double> ridges, std::span<const double> gradient,
                                     Context& context) {
    constexpr int iterations = 10;
    constexpr float negligible = 1e-3F;  // Of the mean weight.
    const Index rows = std::ssize(ridges);
    const Index width = std::ssize(gradient) / rows;
    const Index samples = std::ssize(weights) / rows;
    const Eigen::Map<const Eigen::MatrixXf> all(features.data(), width, samples);
    std::vector<double> found(gradient.size());
    run_tasks(context, context.threads(), rows, [&](Index row, int) {
        const Eigen::Map<const Eigen::ArrayXf> own(weights.data() + row * samples, samples);
        const float least = negligible * own.sum() / static_cast<float>(std::max<Index>(samples, 1));
        Eigen::VectorXd residual = Eigen::Map<const Eigen::VectorXd>(&gradient[row * width], width);
        const double size = residual.norm();
        if (size == 0) return;
        residual /= size;
        Eigen::VectorXd direction = residual;
        Eigen::Map<Eigen::VectorXd> solution(&found[row * width], width);
        for (int iteration = 0; iteration < iterations && residual.squaredNorm() > 1e-8; ++iteration) {
            const Eigen::VectorXf narrow = direction.cast<float>();
            Eigen::VectorXf sum = Eigen::VectorXf::Zero(width);
            for (Index sample = 0; sample < samples; ++sample)
                if (own[sample] > least) sum += own[sample] * all.col(sample).dot(narrow) * all.col(sample);
            const Eigen::VectorXd product = sum.cast<double>() + ridges[row] * direction;
            const double before = residual.squaredNorm();
            const double length = before / direction.dot(product);
            solution += size * length * direction;
            residual -= length * product;
            direction = residual + residual.squaredNorm() / before * direction;
        }
    });
    return found;
}

}  // namespace sojourn::search
