#include "solve/iterative/policy_iteration.hpp"

#include <cmath>

#include "check.hpp"
#include "models.hpp"
#include "sojourn/model/builder.hpp"
#include "solve/iterative/value_iteration.hpp"

namespace {

using namespace sojourn;

struct Result {
    Status status;
    Index steps;
    double headline;
};

Result run(const std::shared_ptr<const ModelSpec>& spec, double discount = 0, double tolerance = 1e-7,
           bool by_policies = true) {
    Context context(1);
    const auto mdp = build(spec, context);
    Iterate iterate(*mdp, discount, 1, tolerance, {}, context);
    const Status status = by_policies ? policy_iteration(iterate) : value_iteration(iterate);
    const Index steps = iterate.iterations();
    return {status, steps, std::move(iterate).certify().headline};
}

/// One queue whose server has a slow speed that is free and a fast one that costs.
std::shared_ptr<const ModelSpec> two_speeds(int limit, double arrivals, double slow, double fast, double price) {
    Model model;
    const Expr jobs = model.var("jobs", 0, limit);
    model.cost(jobs);
    model.event("arrival", {.rate = arrivals, .step = {{jobs, +1}}});
    auto& speed = model.control("speed");
    speed.option("slow").event("service", {.rate = slow, .step = {{jobs, -1}}});
    auto& costly = speed.option("fast");
    costly.event("service", {.rate = fast, .step = {{jobs, -1}}});
    costly.cost(price);
    return model.spec();
}

}  // namespace

TEST(policy_iteration_solves_a_queue_at_nearly_full_load_as_far_as_rounding_allows) {
    // The relative values reach 4e11, so rounding them moves the residuals by 1e-7 of the gain.
    const auto queue = two_speeds(30'000, 0.999, 0.5, 1, 0);
    const Result result = run(queue, 0, 1e-6);
    CHECK(result.status == Status::converged);
    CHECK_NEAR(result.headline, 999, 1e-6);
    const Result finer = run(queue, 0, 1e-9);
    CHECK(finer.status == Status::stalled);
    CHECK(finer.steps <= result.steps + 5);
}

TEST(policy_iteration_finds_the_best_threshold_exactly) {
    constexpr int limit = 200;
    constexpr double penalty = 300;
    double best = infinity;
    double mass = 0;
    double jobs_held = 0;
    for (int threshold = 0; threshold <= limit; ++threshold) {
        const double weight = std::pow(0.95, threshold);
        mass += weight;
        jobs_held += threshold * weight;
        best = std::min(best, (jobs_held + penalty * 0.95 * weight) / mass);
    }
    Model model;
    const Expr jobs = model.var("jobs", 0, limit);
    model.cost(jobs);
    model.event("service", {.rate = 1, .step = {{jobs, -1}}});
    auto& arrival = model.event("arrival", {.rate = 0.95});
    arrival.choice("admit", {.step = {{jobs, +1}}});
    arrival.choice("reject", {.cost = penalty});
    CHECK_NEAR(run(model.spec()).headline, best, 1e-11);
}

TEST(policy_iteration_passes_through_overloaded_policies) {
    const Result result = run(two_speeds(8000, 1, 0.5, 2, 10'000));
    CHECK(result.status == Status::converged);
    CHECK_NEAR(result.headline, 3344.4, 1e-4);
}

TEST(policy_iteration_agrees_with_value_iteration) {
    for (const auto& spec :
         {samples::triage(12), samples::abandonment(10), samples::non_preemptive(8), samples::test_loops(4),
          samples::tandem(2, 30, 0.8), samples::criss_cross(12, 0.8), samples::routing(3, 12, 0.8)}) {
        for (const double discount : {0.0, 0.05}) {
            const Result result = run(spec, discount);
            CHECK(result.status == Status::converged);
            CHECK_NEAR(result.headline, run(spec, discount, 1e-7, false).headline, 2e-7);
        }
    }
}

TEST(policy_iteration_takes_few_steps_near_full_load) {
    const Result result = run(samples::routing(2, 120, 0.98));
    CHECK(result.status == Status::converged);
    CHECK(result.steps <= 20);
}

TEST(policy_iteration_soon_gives_up_on_several_gains) {
    Model model;
    const Expr place = model.var("place", 0, 2, 1);
    model.cost(place);
    model.event("down", {.rate = 1, .step = {{place, -1}}, .when = place == 1});
    model.event("up", {.rate = 1, .step = {{place, +1}}, .when = place == 1});
    const Result result = run(model.spec());
    CHECK(result.status == Status::stalled);
    CHECK(result.steps <= 15);
}
