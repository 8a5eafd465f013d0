#include "sojourn/simulate/simulate.hpp"

#include <algorithm>
#include <optional>

#include "simulate/replications.hpp"
#include "simulate/walk.hpp"
#include "sojourn/support/errors.hpp"
#include "support/floating_point.hpp"

namespace sojourn {

using namespace simulation;

namespace {

constexpr Index most_walks = 512;
constexpr Index turn_effort = Index{1} << 18U;

void check(const ModelSpec& spec, const Experiment& experiment) {
    for (const Decision& decision : spec.decisions)
        if (!decision.rule && !decision.alternatives.empty())
            throw ModelError("the decision '" + decision.name + "' has no rule, so it cannot be simulated.");
    for (const Expression& expression : experiment.recorded) {
        validate(expression.graph, spec.variables.size());
        if (expression.root < 0 || expression.root >= std::ssize(expression.graph.nodes))
            throw ModelError("a recorded expression is missing.");
    }
    for (const double steps : {experiment.time, experiment.warmup})
        if (spec.clock == Clock::steps && (steps != std::floor(steps) || steps > 0x1p53))
            throw ModelError("on the step clock, time and warmup must be whole numbers up to 2**53, not " +
                             show(steps) + ".");
    if (const auto& [variable, lengths] = experiment.calendar;
        !lengths.empty() && (variable < 0 || variable >= std::ssize(spec.variables) ||
                             !std::ranges::all_of(lengths, [](double length) { return length > 0; })))
        throw ModelError("a calendar needs one of the model's variables, and lengths above 0.");
    if (const std::vector<Coordinate> start = start_state(spec); LimitCheck(spec)(start).any())
        throw ModelError("the start " + show_state(spec, start) +
                         " is not a state: it breaks a bound, a require or a truncate.");
}

}  // namespace

Observations simulate(const ModelSpec& spec, const Experiment& experiment, Context& context) {
    const DefaultFloatingPoint floating_point;
    validate(spec);
    const StreamPlan streams(spec);
    const Index columns = 1 + std::ssize(experiment.recorded) + std::ssize(streams.of_branch);
    check_runs(experiment.time, experiment.warmup, experiment.replications,
               static_cast<double>(columns * sizeof(double)));
    check(spec, experiment);
    Observations observed{columns, std::vector<double>(experiment.replications * columns)};

    struct alignas(128) Workplace {
        std::optional<StateCache> cache;
    };
    std::vector<Workplace> workplaces(context.threads());
    const auto start = [&](Index number) {
        const std::span<double> row = std::span(observed.averages).subspan(number * columns, columns);
        return std::make_unique<Walk>(spec, streams, experiment, number, row);
    };
    const auto advance = [&](Walk& walk, int worker) {
        std::optional<StateCache>& cache = workplaces[worker].cache;
        if (!cache) cache.emplace(spec, streams, experiment.recorded);
        walk.advance(*cache, turn_effort);
    };
    run_replications(experiment.replications, most_walks, context, start, advance,
                     [&](const Walk& walk) { observed.firings += walk.firings(); });
    return observed;
}

}  // namespace sojourn
