#include "check.hpp"
#include "sojourn/sojourn.hpp"

namespace sojourn {
namespace {

constexpr int admit = 0;
constexpr int reject = 1;

Rule named(int alternative) { return {Rule::Kind::named, alternative, {}, {}, {}}; }

/// Jobs come and are served at rate 1, and each one held or rejected costs 1.
ModelSpec admission_queue(std::optional<Coordinate> room) {
    Model model;
    const Expr jobs = model.var("jobs", 0, room);
    model.cost(jobs);
    model.event("serve", {.rate = 1, .step = {{jobs, -1}}});
    auto& arrive = model.event("arrive", {.rate = 1});
    arrive.choice("admit", {.step = {{jobs, +1}}});
    arrive.choice("reject", {.cost = 1});
    return *model.spec();
}

/// Admits or rejects by the values of two nodes.
void follow(ModelSpec& spec, Rule::Kind kind, const Node& to_admit, const Node& to_reject) {
    const std::vector terms{spec.graph.add(to_admit), spec.graph.add(to_reject)};
    spec.decisions[0].rule = std::make_shared<Rule>(Rule{kind, 0, {named(admit), named(reject)}, terms, {}});
}

void check_simulated_cost(const ModelSpec& spec, double truth) {
    Context context;
    const Observations seen = simulate(spec, {.time = 2e4, .warmup = 100, .replications = 4, .recorded = {}}, context);
    double sum = 0;
    for (Index row = 0; row < 4; ++row) sum += seen.averages[row * seen.columns];
    CHECK_NEAR(sum / 4, truth, 0.04);
}

void check_cost(const ModelSpec& spec, double truth) {
    Context context;
    CHECK_NEAR(solve(build(std::make_shared<ModelSpec>(spec), context), Average{}, {}, context).headline, truth, 1e-6);
    check_simulated_cost(spec, truth);
}

TEST(admitting_while_there_is_room_makes_all_lengths_equally_likely) {
    ModelSpec spec = admission_queue(4);
    spec.decisions[0].rule =
        std::make_shared<Rule>(Rule{Rule::Kind::priority, 0, {named(admit), named(reject)}, {}, {}});
    check_cost(spec, 2 + 0.2);
}

TEST(a_threshold_costs_the_same_as_a_table_and_as_a_comparison) {
    ModelSpec spec = admission_queue(3);
    follow(spec, Rule::Kind::argmax, {.value = 1.5}, {.op = Op::variable});
    check_cost(spec, 1 + 1.0 / 3);
    const auto table = std::make_shared<RuleTable>(RuleTable{{0}, {0, 1, 2, 3}, {admit, admit, reject, reject}});
    spec.decisions[0].rule =
        std::make_shared<Rule>(Rule{Rule::Kind::table, 0, {named(admit), named(reject)}, {}, table});
    check_cost(spec, 1 + 1.0 / 3);
}

TEST(admitting_one_job_in_four_thins_the_arrivals) {
    const double truth = 0.25 / (1 - 0.25) + 0.75;
    ModelSpec limited = admission_queue(30);
    follow(limited, Rule::Kind::mix, {.value = 0.25}, {.value = 0.75});
    check_cost(limited, truth);
    ModelSpec open = admission_queue({});
    follow(open, Rule::Kind::mix, {.value = 0.25}, {.value = 0.75});
    check_simulated_cost(open, truth);
}

}  // namespace
}  // namespace sojourn
