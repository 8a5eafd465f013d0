#include "solve/iterative/value_iteration.hpp"

#include <algorithm>
#include <cmath>

#include "operator/sweep.hpp"
#include "solve/iterative/convergence_monitor.hpp"
#include "solve/iterative/staged_iteration.hpp"
#include "support/memory.hpp"

namespace sojourn {
namespace {

class Iteration {
  public:
    explicit Iteration(Iterate& iterate) : iterate_(iterate), transitions_(iterate.mdp().transitions) {
        require_memory(static_cast<double>(transitions_.size()) * sizeof(double), "value iteration");
        spare_ = Values(transitions_.size());
    }

    /// Sweeps in portions, so that the caller can interrupt. Returns the number made, fewer if time ran out.
    Index run(Index sweeps) {
        Context& context = iterate_.context();
        // The gain only keeps the values from growing.
        const Backup job{.keep = 1,
                         .step = iterate_.time_step(),
                         .discount = iterate_.discount(),
                         .gain = iterate_.residual(iterate_.mdp().start)};
        Index made = 0;
        while (made < sweeps && (made == 0 || !context.out_of_time())) {
            const Index portion = std::min(sweeps - made, most_sweeps_at_once(transitions_.work()));
            transitions_.iterate(job, portion, iterate_.values(), spare_, context);
            made += portion;
            context.poll();
        }
        anchor(iterate_.values(), iterate_.mdp().start, context);
        return made;
    }

  private:
    Iterate& iterate_;
    const Operator& transitions_;
    Values spare_;
};

}  // namespace

Status value_iteration(Iterate& iterate) {
    if (iterate.has_stages()) return staged_value_iteration(iterate);
    iterate.begin("value-iteration");
    Iteration iteration(iterate);
    ConvergenceMonitor monitor(iterate, infinity);
    for (Index sweeps = 0;;) {
        if (const Status status = monitor.judge(iterate.measure(), sweeps); status != Status::running) return status;
        // Measuring the bounds costs two sweeps, and on average the last interval overshoots by half its length.
        const auto interval = static_cast<Index>(1.5 * std::sqrt(static_cast<double>(iterate.iterations())));
        sweeps = iteration.run(std::max<Index>(4, interval));
    }
}

void iterate_values(Iterate& iterate, Index sweeps) {
    if (iterate.has_stages())
        iterate_stages(iterate, sweeps);
    else
        Iteration(iterate).run(sweeps);
}

}  // namespace sojourn
