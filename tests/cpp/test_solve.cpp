#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "check.hpp"
#include "models.hpp"
#include "sojourn/sojourn.hpp"

namespace sojourn {
namespace {

constexpr std::array all_methods{Method::automatic, Method::value_iteration, Method::gauss_seidel,
                                 Method::policy_iteration};

Solution solved(const samples::Spec& spec, const Objective& objective, Method method, int threads = 0) {
    Context context(threads);
    return solve(build(spec, context), objective, {.method = method}, context);
}

void check_proves(const Solution& solution, double truth, double known_to = 0) {
    CHECK(solution.converged);
    CHECK(solution.bounds.lower <= truth * (1 + known_to) && truth * (1 - known_to) <= solution.bounds.upper);
    CHECK(solution.bounds.upper - solution.bounds.lower <= 1e-6 * truth);
}

TEST(a_functor_gives_the_mean_of_a_many_server_queue) {
    constexpr int servers = 3;
    constexpr int room = 40;
    Model model;
    const Expr jobs = model.var("jobs", 0, room);
    const auto busy = [](std::span<const Coordinate> state) {
        return static_cast<double>(std::min<Coordinate>(state[0], servers));
    };
    model.cost(jobs);
    model.event("arrive", {.rate = 2.5, .step = {{jobs, +1}}});
    model.event("serve", {.rate = model.function(busy), .step = {{jobs, -1}}});
    double weight = 1;
    double total = 1;
    double mean = 0;
    for (int count = 1; count <= room; ++count) {
        weight *= 2.5 / std::min(count, servers);
        total += weight;
        mean += count * weight;
    }
    for (const Method method : all_methods) check_proves(solved(model.spec(), Average{}, method), mean / total, 1e-14);
}

TEST(every_method_finds_the_known_triage_costs) {
    for (const Method method : all_methods) {
        check_proves(solved(samples::triage(30), Average{}, method), 7.89117940084, 1e-11);
        check_proves(solved(samples::triage(30), Discounted{.rate = 0.01, .factor = {}}, method), 688.344100016, 1e-11);
    }
}

TEST(the_methods_agree_on_every_shape) {
    for (const samples::Spec& spec :
         {samples::abandonment(8), samples::non_preemptive(12), samples::test_loops(4), samples::tandem(2, 25, 1.5),
          samples::tandem(6, 2, 0.9), samples::routing(3, 9, 0.95)}) {
        const Solution plain = solved(spec, Average{}, Method::value_iteration);
        for (const Method method : {Method::automatic, Method::gauss_seidel, Method::policy_iteration})
            check_proves(solved(spec, Average{}, method), plain.headline, 5e-7);
    }
}

TEST(value_iteration_is_the_same_on_any_number_of_threads) {
    const Solution one = solved(samples::abandonment(20), Average{}, Method::value_iteration, 1);
    const Solution two = solved(samples::abandonment(20), Average{}, Method::value_iteration, 2);
    CHECK(std::ranges::equal(one.values.span(), two.values.span()));
    CHECK(one.bounds.lower == two.bounds.lower && one.stats.iterations == two.stats.iterations);
}

TEST(a_solve_that_runs_out_of_time_still_has_true_bounds) {
    for (const Method method : all_methods) {
        Context context(0, 0);
        const Solution solution = solve(build(samples::triage(30), context), Average{}, {.method = method}, context);
        CHECK(!solution.converged && solution.out_of_time);
        CHECK(solution.bounds.lower <= 7.891179 && solution.bounds.upper >= 7.891180);
    }
}

TEST(a_watcher_stops_the_work_by_throwing) {
    Context context(0, infinity, [](const Progress&) { throw std::runtime_error("stop"); });
    CHECK_THROWS(std::runtime_error, "stop",
                 solve(build(samples::triage(200), context), Average{}, {.method = Method::value_iteration}, context));
}

TEST(a_horizon_adds_up_the_discounted_costs_of_its_steps) {
    Model model(Clock::steps);
    const Expr heads = model.var("heads", 0, 50);
    model.event("toss", {.rate = 0.25, .step = {{heads, +1}}, .cost = 8});
    const Solution solution =
        solved(model.spec(), Horizon{.steps = 10, .factor = 0.5, .terminal = heads.detached()}, Method::automatic);
    check_proves(solution, 2 * (2 - std::pow(0.5, 9)) + 2.5 * std::pow(0.5, 10));
}

TEST(what_an_event_or_a_choice_cannot_have_is_refused) {
    Model racing;
    racing.event("serve", {.rate = 1}).choice("fast", {.rate = 2});
    CHECK_THROWS(ModelError, "choice 'fast' of event 'serve' has a rate", (void)racing.spec());
    Model selling;
    selling.event("offer", {.rate = 1, .cost_by_bin = {1, 2}});
    CHECK_THROWS(ModelError, "only its choices can", (void)selling.spec());
}

TEST(a_point_that_is_no_state_has_no_decision) {
    const Solution solution = solved(samples::triage(3), Average{}, Method::automatic);
    const std::array<Coordinate, 3> outside{4, 0, 0};
    const StateSpace& space = solution.mdp->space;
    CHECK_THROWS(ModelError, "no state number -1", decide(solution, space.rank(outside)));
    CHECK_THROWS(ModelError, "each variable", (void)space.rank(std::span(outside).first(2)));
}

TEST(bad_models_are_refused_with_the_cause_and_a_state) {
    const auto built = [](auto write) {
        Model model(Clock::steps);
        write(model, model.var("jobs", 0, 5));
        Context context;
        build(model.spec(), context);
    };
    CHECK_THROWS(ModelError, "event 'e' has rate -0.1 in state (jobs=0)",
                 built([](Model& model, const Expr& x) { model.event("e", {.rate = 0.1 * (x - 1)}); }));
    CHECK_THROWS(ModelError, "in state (jobs=2), but a cost or reward must be a finite number. It divides by zero.",
                 built([](Model& model, const Expr& x) { model.cost(1 / (x - 2)); }));
    CHECK_THROWS(ModelError, "takes variable 'jobs' to 0.5 in state (jobs=1)",
                 built([](Model& model, const Expr& x) { model.event("e", {.rate = 1, .to = {{x, x / 2}}}); }));
    CHECK_THROWS(ModelError, "can add up to 1.25 in state (jobs=5)",
                 built([](Model& model, const Expr& x) { model.event("e", {.rate = x / 4}); }));
    CHECK_THROWS(ModelError, "the start (jobs=0) is not a state",
                 built([](Model& model, const Expr& x) { model.require(x > 0); }));
    CHECK_THROWS(ModelError, "no states", built([](Model& model, const Expr& x) { model.require(2 * x == 3); }));
    CHECK_THROWS(ModelError, "'other' has no limit", built([](Model& model, const Expr&) { model.var("other"); }));
    CHECK_THROWS(ModelError, "used twice", built([](Model& model, const Expr&) { model.var("jobs"); }));
    CHECK_THROWS(ModelError, "another model", built([](Model& model, const Expr&) { model.cost(Model().var("x")); }));
}

}  // namespace
}  // namespace sojourn
