// The critic: relative values that are quadratic in the features, fitted by least-squares temporal differences.
//
// A sample is one step from a state: its expected cost c and time τ, the terms φ, and their exact expected change d.
// The weights w and the gain η solve Σ (φ - κd)(c - ητ + d·w) = 0. With κ = 0 that is LSTD; a larger κ leans towards
// the least squared residual, which cannot be singular.
#pragma once
#include <span>
#include <utility>
#include <vector>

#include "search/approximation.hpp"
#include "sojourn/support/context.hpp"

namespace sojourn::search {

class Critic {
  public:
    /// A term is the product of two features. The first is the constant's square, whose weight stands for the gain.
    Critic(std::vector<std::pair<int, int>> terms, std::size_t inputs);

    /// Makes room for so many samples, which are empty until they are observed.
    void expect(Index samples);
    /// `probabilities` are by move. Several threads may observe different samples at once, each with a `scratch`
    /// that nothing else changes.
    void observe(Index sample, const Approximation& approximation, std::span<const double> probabilities, double cost,
                 double time, std::vector<Block>& scratch);
    /// Adds the samples to the equations, once those are multiplied by `memory`, and solves them with a ridge for each
    /// term. Where they are singular, the weights stay as they were.
    void fit(std::span<const double> ridges, double memory, double kappa, Weights& weights, Context& context);

  private:
    std::vector<std::pair<int, int>> terms_;
    std::size_t inputs_;
    std::vector<float> values_, changes_;  // By sample, then term.
    std::vector<float> costs_;
    std::vector<double> matrix_, right_, value_sizes_, change_sizes_;
};

}  // namespace sojourn::search
