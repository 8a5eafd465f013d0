// Sharing out servers by scores, and the derivatives of the shares.
//
// A pool gives an alternative servers in proportion to exp(score), until its line runs out. For one server that is the
// softmax, and as the scores move apart it becomes the priority order. Rates are linear in the shares, so fractions of
// servers stand for a random allocation, without its noise.
#pragma once
#include <span>
#include <vector>

#include "model/rule_reader.hpp"
#include "search/process.hpp"

namespace sojourn::search {

/// A derivative of the cost, in two parts: the critic's estimate of it, and the derivative of the step's
/// log-likelihood, which multiplies the residuals that follow.
struct Slope {
    double by_critic = 0, likelihood = 0;

    Slope& operator+=(Slope other) noexcept { return *this = *this + other; }
    friend Slope operator+(Slope a, Slope b) noexcept {
        return {a.by_critic + b.by_critic, a.likelihood + b.likelihood};
    }
    friend Slope operator-(Slope a, Slope b) noexcept {
        return {a.by_critic - b.by_critic, a.likelihood - b.likelihood};
    }
    friend Slope operator*(double a, Slope b) noexcept { return {a * b.by_critic, a * b.likelihood}; }
};

class Allocator {
  public:
    /// The arguments must outlive it. `program` has a capacity of 1, and is run by the caller.
    Allocator(const ModelSpec& spec, const Process& process, const Program& program);

    [[nodiscard]] std::span<const double> levels() const noexcept { return levels_; }
    [[nodiscard]] double share(int alternative) const noexcept { return levels_[1 + alternative]; }
    /// Whether an allocation that takes no time has something to start.
    [[nodiscard]] bool can_start(const Allocation& allocation) const noexcept;

    /// Each makes some allocations that follow one another, from full lines. `scores` are by row, without the priors.
    void share_softly(std::span<const Allocation> allocations, const float* scores);
    void share_greedily(std::span<const Allocation> allocations, const float* scores);
    void share_by_rules(std::span<const Allocation> allocations);

    /// After `share_softly`: adds to `rows` the slopes by score, given those by level, which it uses up.
    void differentiate(std::span<const Allocation> allocations, std::span<Slope> by_level,
                       std::span<Slope> rows) const noexcept;
    /// After `share_softly`: adds, by row, the variance of being picked, which weights the Fisher information, and
    /// whether there was a choice.
    void add_variances(std::span<const Allocation> allocations, float* variances, float* contests) const noexcept;
    [[nodiscard]] double servers(const Allocation& allocation) const noexcept {
        return allocation.servers == no_node ? 1 : (*program_)[allocation.servers][0];
    }

  private:
    struct Place {
        const double* when;
        const double* prior;
        int score;
        int line;  ///< A level. One that never runs out stands for none.
    };

    [[nodiscard]] bool is_open(int alternative) const noexcept {
        return *places_[alternative].when != 0 && levels_[places_[alternative].line] > 0;
    }
    [[nodiscard]] double score(int alternative, const float* scores) const noexcept {
        return *places_[alternative].prior + scores[places_[alternative].score];
    }
    void fill_lines() noexcept;
    /// Lists the open alternatives in `open_`, and clears the shares.
    void list_open(const Allocation& allocation) noexcept;
    void share_softly(const Allocation& allocation, const float* scores);
    double give(int alternative, double servers) noexcept;

    const ModelSpec* spec_;
    const Process* process_;
    const Program* program_;
    Program terms_;
    RuleReader reader_;
    std::vector<Place> places_;
    std::vector<double> levels_;
    /// By alternative: the size of its line if the pool took all of that, or else 0.
    std::vector<double> emptied_;
    std::vector<double> weights_;
    std::vector<int> open_, numbers_;
    int open_count_ = 0;
};

}  // namespace sojourn::search
