// Rollouts, and what each says about the gradient of the average cost.
//
// A step is an event or a start. Its residual is its expected cost, plus the expected change in the critic's value,
// less the gain times its expected time. The residuals have the cost's long-run mean and far less noise. The gradient
// is the critic's estimate of the effect of each shift in the shares, plus the likelihood ratio times the residuals
// that follow.
#pragma once
#include <cstdint>
#include <span>
#include <vector>

#include "search/allocator.hpp"
#include "search/approximation.hpp"
#include "search/critic.hpp"
#include "simulate/random.hpp"

namespace sojourn::search {

enum class Mode : std::uint8_t {
    learning,    ///< Shares follow the scores softly. The gradient is that of the cost.
    imitating,   ///< The rules decide. The gradient is that of the cross-entropy of the soft shares against theirs.
    exploiting,  ///< The highest score decides. There is no gradient.
};

/// One copy of the model between rollouts, and its sums over those of a round.
struct alignas(128) Path {
    simulation::Stream stream;
    std::vector<double> state = {};
    int turn = 0;  ///< The allocations before this one have made their starts.

    std::vector<double> gradient = {};  ///< By feature, then row.
    std::vector<double> least = {}, most = {};
    double time = 0, cost = 0;
    double corrected = 0;  ///< The cost, plus the expected changes in the critic's value.
    double restarts = 0;   ///< From a state that is never left, or is beyond the features' tables.

    /// Goes back to the start state.
    void restart(const ModelSpec& spec);
};

struct Rollout {
    Mode mode = Mode::learning;
    int steps = 0;
    int samples = 0;     ///< Evenly spread over the steps.
    double horizon = 1;  ///< The events over which a residual's weight falls by a factor of e.
    double gain = 0;     ///< A guess.
};

/// Each thread needs its own.
class Walker {
  public:
    /// The arguments must outlive it.
    Walker(const ModelSpec& spec, const Process& process, std::span<const Input> inputs);
    Walker(const Walker&) = delete;
    Walker& operator=(const Walker&) = delete;
    ~Walker() = default;

    /// A sample's row holds the variables, the features, and what `add_variances` gives. `first` numbers the first for
    /// the critic.
    void walk(Path& path, const Rollout& rollout, const Weights& weights, std::span<float> rows, Critic& critic,
              Index first);

  private:
    struct TimedMove {
        const double *rate, *cost;
        int level;
        std::span<const int> further_levels;
    };
    struct Step {
        double time = 0, cost = 0, corrected = 0;
        int move = none;
        int jumps = 0;
    };
    struct StoredSlope {
        float by_critic, likelihood;
    };

    void load(Path& path, const Weights& weights);
    void decide(std::span<const Allocation> allocations, Mode mode, float* sample);
    Step race(simulation::Stream& stream, const Rollout& rollout);
    Step pick_start(const Allocation& allocation, simulation::Stream& stream, Mode mode);
    void make(int move, Path& path);
    void add_gradient(Path& path, double horizon, std::span<const Block> first_features);
    [[noreturn]] void refuse() const;

    const ModelSpec* spec_;
    const Process* process_;
    std::size_t inputs_;
    std::span<const Allocation> starting_, timed_;
    Program program_;
    Allocator allocator_;
    Approximation approximation_;
    std::vector<TimedMove> timed_moves_;
    std::vector<double> rates_, move_values_;  // By move.
    std::vector<Slope> by_level_, by_row_;
    std::vector<float> no_scores_;
    std::vector<Block> scratch_;  // For the critic.
    std::vector<Step> steps_;
    std::vector<StoredSlope> slopes_;  // By step, then row.
    std::vector<Jump> jumps_;          // Of all the steps.
};

}  // namespace sojourn::search
