// Solving a model: the question, the options, and the certified answer.
#pragma once
#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "sojourn/transitions/mdp.hpp"

namespace sojourn {

struct Average {};

/// Give one of the two: `factor` is exp(-rate), per step or per unit time.
struct Discounted {
    std::optional<double> rate;
    std::optional<double> factor;
};

struct Total {
    std::optional<Expression> until;  ///< A condition that must be reached. Without it, resting at no cost is allowed.
};

struct Horizon {
    Index steps = 1;
    double factor = 1;
    std::optional<Expression> terminal;  ///< A cost.
};

using Objective = std::variant<Average, Discounted, Total, Horizon>;

enum class Method : std::uint8_t { automatic, value_iteration, gauss_seidel, policy_iteration };

struct Stats {
    std::string method;  ///< The one that finished the work: a Method's name, or "backward-induction".
    Index iterations = 0;
    double solve_seconds = 0;
    int threads = 1;
    std::string isa;
};

/// What a method has proven, as costs, with vectors in the engine's order of the states.
struct Answer {
    double headline = 0;  ///< The gain from the start state, or that state's value.
    Bounds bounds;        ///< Proven, also when not converged.
    bool converged = false;
    bool out_of_time = false;
    Values values;  ///< For Average, relative values. May hold infinities for Total.
    Values gains;   ///< For Average, by state; empty if all equal the headline.
    Picks picks;    ///< The policy; empty if it is the greedy one for `values`.
    /// For a greedy policy: in each state the first alternatives win if together they lose no more than this.
    double tie_slack = 0;
};

struct Solution : Answer {
    std::shared_ptr<const Mdp> mdp;
    Objective objective;
    Stats stats;
};

struct SolveOptions {
    double tolerance = 1e-6;
    Method method = Method::automatic;
    /// A solution of the same model and objective under another truncation, to start from.
    const Solution* warm_start = nullptr;
};

/// Throws ModelError for a question that makes no sense, Unstable if the answer is infinite, and TooLarge.
Solution solve(std::shared_ptr<const Mdp> mdp, Objective objective, const SolveOptions& options, Context& context);

/// The instruction set in use: "baseline", "avx2" or "avx512". It is the best that the processor has, unless the
/// environment variable SOJOURN_ISA, read on every call, names another; one that cannot run is a ModelError.
std::string active_isa();
std::vector<std::string> supported_isas();

}  // namespace sojourn
