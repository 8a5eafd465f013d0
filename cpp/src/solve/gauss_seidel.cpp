#include "sojourn/solve/gauss_seidel.hpp"

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <cstdlib>

#include "solve/anderson.hpp"
#include "solve/pace.hpp"
#include "solve/relaxer.hpp"
#include "solve/sweep.hpp"
#include "solve/tolerance.hpp"

namespace sojourn {
namespace {
double knob(const char* n, double d) {
    const char* t = std::getenv(n);
    return t ? std::atof(t) : d;
}

/// Every transition from the first state leads to one that a sweep has yet to reach, so its residual feels the gain.
constexpr Index gain_state = 0;

}  // namespace

Outcome gauss_seidel(Search& search, double budget) {
    search.begin("gauss-seidel");
    const Mdp& mdp = search.mdp();
    Relaxer relaxer(search, knob("CAUTION", 1));
    Anderson anderson(mdp.size(), mdp.start, knob("M", 8), search.context());
    Pace pace(search, budget);
    const auto batch = static_cast<Index>(knob("K", 24));
    double gain = search.residual(gain_state);
    double trust = knob("W", 1);
    while (true) {
        anderson.before(search.values());
        const Index sweeps = relaxer.run(batch, gain);
        const Bounds range = search.measure();
        if (knob("V", 0))
            std::printf("%ld g %.9g  [%.9g %.9g] w %.3g\n", search.iterations() + sweeps, gain, range.lower,
                        range.upper, width_of(range));
        Outcome outcome = search.judge(range, sweeps);
        if (outcome == Outcome::searching)
            outcome = width_of(range) < infinity ? pace.note(range, sweeps) : Outcome::stalled;
        if (outcome != Outcome::searching) return outcome;
        gain += trust * (search.residual(gain_state) - gain) + search.discount() * search.values()[mdp.start];
        anderson.after(search.values(), gain);
    }
}

void relax(Search& search, Index sweeps) {
    Relaxer(search).run(sweeps, search.residual(gain_state));
    anchor(search.values(), search.mdp().start, search.context());
}

}  // namespace sojourn
