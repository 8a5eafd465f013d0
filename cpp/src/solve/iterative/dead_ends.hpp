// States that no action leaves, such as the one in which every server idles and a limit turns all arrivals away.
//
// Each has its own cost as its gain, so the residuals of all states never meet. If the dead ends cost more than the
// rest and can be avoided, the rest still share one gain: the least residual bounds it as always, and the largest
// outside the dead ends bounds it for a greedy policy that never enters one.
#pragma once
#include <optional>

#include "sojourn/operator/mdp.hpp"
#include "sojourn/support/answer.hpp"

namespace sojourn {

class DeadEnds {
  public:
    /// Finds none unless one policy avoids them all.
    DeadEnds(const Mdp& mdp, Context& context);

    [[nodiscard]] bool empty() const noexcept { return ends_.empty(); }
    /// Sweeps raise their values without end. This sets them to a level that no policy will seek.
    void hold(Values& values) const;
    /// Holds their values, gives them the residual `gain`, and returns the range of the other residuals. If those show
    /// that a dead end is the best place to be, it lowers their values instead and forgets them.
    std::optional<Bounds> set_aside(Values& values, Values& residuals, double gain);
    /// Proven bounds on the gain of the other states.
    [[nodiscard]] Bounds bound(const Values& values) const;
    /// Adds each state's gain to an answer with that bound, and a policy that avoids the dead ends.
    void complete(Answer& answer) const;

  private:
    struct DeadEnd {
        Index state;
        double cost;
    };

    [[nodiscard]] Values barred(const Values& values) const;
    [[nodiscard]] Bounds range_elsewhere(const Values& numbers) const;

    const Mdp& mdp_;
    Context& context_;
    std::vector<DeadEnd> ends_;
};

}  // namespace sojourn
