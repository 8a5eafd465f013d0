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
    DeadEnds(const Mdp& mdp, Context& context);

    /// If each dead end costs more than all other residuals, gives it the residual `gain`, and returns their range.
    std::optional<Bounds> set_aside(Values& residuals, double gain) const;
    /// Proven bounds on the gain of the other states. They are huge if one of those cannot avoid the dead ends.
    [[nodiscard]] Bounds bound(const Values& values) const;
    /// Adds each state's gain to an answer with that bound, and a policy that avoids the dead ends.
    void complete(Answer& answer) const;

  private:
    struct DeadEnd {
        Index state;
        double cost;
    };

    [[nodiscard]] Values barred(const Values& values) const;
    [[nodiscard]] Bounds range_elsewhere(const Values& residuals) const;

    const Mdp& mdp_;
    Context& context_;
    std::vector<DeadEnd> ends_;
};

}  // namespace sojourn
