#include "search/critic.hpp"

#include <Eigen/Core>
#include <Eigen/LU>

#include "support/parallel.hpp"

namespace sojourn::search {

Critic::Critic(std::vector<std::pair<int, int>> terms, std::size_t inputs)
    : terms_(std::move(terms)),
      inputs_(inputs),
      matrix_(terms_.size() * terms_.size()),
      right_(terms_.size()),
      value_sizes_(terms_.size()),
      change_sizes_(terms_.size()) {}

void Critic::expect(Index samples) {
    values_.assign(samples * terms_.size(), 0);
    changes_.assign(samples * terms_.size(), 0);
    costs_.assign(samples, 0);
}

void Critic::observe(Index sample, const Approximation& approximation, std::span<const double> probabilities,
                     double cost, double time, std::vector<Block>& scratch) {
    const std::size_t width = inputs_ + 1;
    std::vector<Block> features(width);
    std::vector<Block> mean(width);
    std::vector<Block>& square = scratch;  // Large and sparse, so it is left clear for the next sample.
    square.resize(width * width * features_each);
    for (std::size_t input = 0; input < width; ++input) features[input] = approximation.features(input);
    for (int move = 0; move < std::ssize(probabilities); ++move) {
        if (probabilities[move] < 1e-12) continue;
        for (const Jump& jump : approximation.jumps(move)) {
            const Block weighted = static_cast<float>(probabilities[move]) * jump.change;
            mean[jump.input] += weighted;
            for (const Jump& other : approximation.jumps(move))
                for (int each = 0; each < features_each; ++each)
                    square[(other.input * features_each + each) * width + jump.input] += other.change[each] * weighted;
        }
    }
    const auto entry = [](const Block* blocks, unsigned place) {
        return blocks[place / features_each][place % features_each];
    };
    float* values = &values_[sample * terms_.size()];
    float* changes = &changes_[sample * terms_.size()];
    for (std::size_t term = 0; term < terms_.size(); ++term) {
        const auto [a, b] = terms_[term];
        const float first = entry(features.data(), a);
        const float second = entry(features.data(), b);
        values[term] = first * second;
        changes[term] = entry(mean.data(), a) * second + first * entry(mean.data(), b) + entry(&square[a * width], b);
    }
    for (int move = 0; move < std::ssize(probabilities); ++move)
        for (const Jump& jump : approximation.jumps(move))
            for (const Jump& other : approximation.jumps(move))
                for (int each = 0; each < features_each; ++each)
                    square[(other.input * features_each + each) * width + jump.input] = Block{};
    changes[0] = static_cast<float>(-time);
    costs_[sample] = static_cast<float>(cost);
}

void Critic::fit(std::span<const double> ridges, double memory, double kappa, Weights& weights, Context& context) {
    constexpr Index terms_a_task = 128;
    const Index size = std::ssize(terms_);
    const Index samples = std::ssize(costs_);
    const Eigen::Map<const Eigen::MatrixXf> values(values_.data(), size, samples);
    const Eigen::Map<const Eigen::MatrixXf> changes(changes_.data(), size, samples);
    Eigen::Map<Eigen::MatrixXd> matrix(matrix_.data(), size, size);
    run_tasks(context, context.threads(), (size + terms_a_task - 1) / terms_a_task, [&](Index task, int) {
        const Index first = task * terms_a_task;
        const Index count = std::min(terms_a_task, size - first);
        Eigen::MatrixXf tests(count, samples);
        for (Index term = first; term < first + count; ++term)
            for (std::vector<double>* sums : {&right_, &value_sizes_, &change_sizes_}) (*sums)[term] *= memory;
        for (Index sample = 0; sample < samples; ++sample) {
            for (Index term = first; term < first + count; ++term) {
                const double value = values(term, sample);
                const double change = term == 0 ? 0 : changes(term, sample);
                tests(term - first, sample) = static_cast<float>(value - kappa * change);
                right_[term] -= (value - kappa * change) * costs_[sample];
                value_sizes_[term] += value * value;
                change_sizes_[term] += change * change;
            }
        }
        const Eigen::MatrixXf product = tests * changes.transpose();
        matrix.middleRows(first, count) = memory * matrix.middleRows(first, count) + product.cast<double>();
    });

    Eigen::MatrixXd damped = matrix;
    for (Index term = 1; term < size; ++term)
        damped(term, term) -= ridges[term] * std::sqrt(value_sizes_[term] * change_sizes_[term]) + 1e-6;
    const Eigen::VectorXd solution = Eigen::PartialPivLU<Eigen::Ref<Eigen::MatrixXd>>(damped).solve(
        Eigen::Map<Eigen::VectorXd>(right_.data(), size));
    if (!solution.cast<float>().allFinite()) return;
    for (Index term = 1; term < size; ++term) {
        const auto [a, b] = terms_[term];
        const auto weight = static_cast<float>(solution[term] * (a == b ? 2 : 1));
        weights.set_critic(a, b, weight);
        weights.set_critic(b, a, weight);
    }
}

}  // namespace sojourn::search
