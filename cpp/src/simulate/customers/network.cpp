#include "simulate/customers/network.hpp"

#include "graph/classes.hpp"
#include "simulate/customers/replication.hpp"
#include "simulate/replications.hpp"
#include "support/floating_point.hpp"

namespace sojourn::customers {
namespace {

/// By queue, a number that is higher than those of the queues that it feeds, except on a cycle.
std::vector<int> downstream_first(const Network& network, Context& context) {
    Chain routes;
    for (int queue = 0; queue < std::ssize(network.queues); ++queue) {
        for (const Service& service : network.services)
            if (service.queue == queue)
                for (const Way& way : service.ways)
                    for (const int next : way.queues) routes.add(next, 1);
        routes.end_row();
    }
    const Classes classes(routes, context);
    std::vector<int> ranks(network.queues.size());
    for (int queue = 0; queue < routes.size(); ++queue) ranks[queue] = classes.of(queue);
    return ranks;
}

}  // namespace

Findings follow_customers(const ModelSpec& spec, const Network& network, const Plan& plan, Context& context) {
    constexpr Index events_a_turn = Index{1} << 17U;
    const DefaultFloatingPoint floating_point;
    validate(spec);
    simulation::check_runs(plan.time, plan.warmup, plan.replications, 100 * static_cast<double>(spec.variables.size()));
    const std::vector<int> ranks = downstream_first(network, context);
    Findings findings;
    simulation::run_replications(
        plan.replications, Index{4} * context.threads(), context,
        [&](Index number) { return std::make_unique<Replication>(spec, network, plan, ranks, number); },
        [&](Replication& run, int) { run.advance(events_a_turn); },
        [&](const Replication& run) { run.report(findings); });
    return findings;
}

}  // namespace sojourn::customers
