// Anderson acceleration: the mixture of recent iterates whose changes most nearly cancel.
#pragma once
#include <vector>

#include "sojourn/support/buffer.hpp"
#include "sojourn/support/context.hpp"

namespace sojourn {

/// The weights are fitted on a sample of the states, and past differences are kept in single precision, so that a
/// step costs only about as much as two sweeps.
class Anderson {
  public:
    /// Remembers up to `depth` steps: fewer, or none, if memory is short. Values are kept at 0 in the state `origin`.
    /// Only the first `states` of them are mixed.
    Anderson(Index states, Index origin, int depth, const Context& context);

    /// Forgets the history, as when the iteration has changed.
    void restart() noexcept { steps_ = 0; }
    /// Looks at the iterate before a step.
    void before(const Values& values);
    /// Replaces the iterate after the step, and the gain that goes with it, by the mixture.
    void after(Values& values, double& gain);

  private:
    /// The difference between two consecutive steps.
    struct Difference {
        RawMemory values;  ///< Floats, in units of `scale`.
        double scale = 1;
        double gain = 0;
        std::vector<double> change;    ///< At the sample, in the same units.
        std::vector<double> products;  ///< Of `change` with that of each difference.
    };

    [[nodiscard]] std::vector<double> sample(const Values& values) const;
    [[nodiscard]] std::vector<double> fit(std::size_t count, const std::vector<double>& change) const;

    Index states_;
    Index origin_;
    Index stride_;
    const Context& context_;
    std::vector<Difference> history_;
    std::size_t steps_ = 0;
    std::vector<double> start_;
    Values last_values_;
    double last_gain_ = 0;
    std::vector<double> last_change_;
};

}  // namespace sojourn
