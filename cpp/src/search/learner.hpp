// Rounds of simulation for the search of an index policy. The caller takes the steps between them.
#pragma once
#include <memory>
#include <span>
#include <vector>

#include "search/walker.hpp"

namespace sojourn::search {

/// Sums over the paths of one round.
struct Round {
    std::vector<double> gradient;     ///< By feature, then row.
    std::vector<double> least, most;  ///< By variable.
    std::vector<double> totals;       ///< A row for each path: time, cost, corrected cost and restarts.
    std::vector<float> samples;       ///< Rows, as `Walker::walk` writes them. Those that were not reached are 0.
    Index steps = 0;
};

class Learner {
  public:
    /// Every index in the arguments must be in range. The numbers depend on the seed alone.
    Learner(ModelSpec spec, Process process, std::vector<Input> inputs, std::vector<std::pair<int, int>> terms,
            int paths, std::uint64_t seed);

    /// Takes each path through so many rollouts, or fewer if the time runs out. `policy` is by row, then feature.
    Round run(std::span<const double> policy, const Rollout& rollout, int rollouts, Context& context);
    /// Takes every path back to the start state.
    void restart();
    /// Fits the critic to the samples of the last round.
    void fit(std::span<const double> ridges, double memory, double kappa, Context& context);

    [[nodiscard]] std::size_t features() const noexcept { return features_each * (inputs_.size() + 1); }
    [[nodiscard]] std::size_t rows() const noexcept { return process_.priors.size(); }

  private:
    ModelSpec spec_;
    Process process_;
    std::vector<Input> inputs_;
    Weights weights_;
    Critic critic_;
    std::vector<Path> paths_;
    std::vector<std::unique_ptr<Walker>> walkers_;  // By thread.
};

}  // namespace sojourn::search
