#include <cmath>

#include "check.hpp"
#include "networks.hpp"
#include "sojourn/sojourn.hpp"
#include "solve/multigrid/nesting.hpp"
#include "solve/multigrid/stencil.hpp"

namespace sojourn {
namespace {

TEST(a_coarse_queue_keeps_the_drift_and_is_cyclic_reduction) {
    using namespace multigrid;
    Context context;
    const Axes axes = *Axes::of(build(samples::n_model(30, 0.9), context)->space);
    const std::array<Code, 2> steps{axes.pack({1}), axes.pack({-1})};
    const Stencil stencil(axes, std::array{Coarsening::halved, Coarsening::halved}, steps);
    std::array<Rates, 2> means{};
    means[stencil.slot_of(steps[0])].fill(0.9F);
    means[stencil.slot_of(steps[1])].fill(1);
    std::vector<Rates> rates(stencil.steps().size());
    stencil.fit(means.data(), std::vector<LaneMask>(rates.size(), 0xFFFF).data(), 0.5F, rates.data());
    const auto rate_of = [&](Code step) {
        return rates[std::ranges::find(stencil.steps(), step) - stencil.steps().begin()][0];
    };
    CHECK(std::abs(rate_of(steps[0]) - 0.9 * 0.9 / (2 * 1.9)) < 1e-5);
    CHECK(std::abs(rate_of(steps[1]) - 1 / (2 * 1.9)) < 1e-5);
}

TEST(the_multigrid_needs_few_cycles_on_every_shape) {
    Context context;
    for (const samples::Spec& spec : {samples::triage(28), samples::n_model(64, 0.95), samples::non_preemptive(24),
                                      samples::modulated_batches(46, 0.9, 0.005, 3)}) {
        const Solution best = solve(build(spec, context), Average{}, {}, context);
        CHECK(best.converged && best.stats.method == "multigrid" && best.stats.iterations < 20);
    }
}

/// Two servers who never idle, with a count of those in service, and then a single one.
samples::Spec counted_tandem(int limit) {
    Model model;
    const Expr first = model.var("first");
    const Expr second = model.var("second");
    const Expr busy = model.var("busy", 0, 2);
    model.truncate(first + second <= limit);
    model.require(busy == minimum(first, 2));
    model.cost(first + second);
    model.event("arrive", {.rate = 1.9, .step = {{first, +1}}, .to = {{busy, minimum(first + 1, 2)}}});
    model.event("pass on", {.rate = busy, .step = {{first, -1}, {second, +1}}, .to = {{busy, minimum(first - 1, 2)}}});
    model.event("leave", {.rate = 2, .step = {{second, -1}}});
    return model.spec();
}

// Its rates do not depend on the long queues, so it is the model of half the limit, with each customer counted twice.
TEST(a_halved_model_still_holds_those_in_service) {
    Context context;
    const auto whole = build(counted_tandem(120), context);
    const auto half = multigrid::halved_model(*whole, *multigrid::Axes::of(whole->space), context);
    const double expected = 2 * solve(build(counted_tandem(60), context), Average{}, {}, context).headline;
    CHECK(half != nullptr && std::abs(solve(half, Average{}, {}, context).headline / expected - 1) < 3e-6);
}

TEST(the_multigrid_gives_the_same_numbers_on_any_number_of_threads) {
    Context one(1);
    Context many(3);
    const auto mdp = build(samples::n_model(170, 0.9), many);
    const Solution alone = solve(mdp, Average{}, {.tolerance = 1e-2}, one);
    const Solution together = solve(mdp, Average{}, {.tolerance = 1e-2}, many);
    CHECK(alone.stats.method == "multigrid" && std::ranges::equal(alone.values.span(), together.values.span()));
}

}  // namespace
}  // namespace sojourn
