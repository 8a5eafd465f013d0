#include <algorithm>
#include <cmath>
#include <random>

#include "check.hpp"
#include "operator/pair_table.hpp"
#include "sojourn/sojourn.hpp"
#include "solve/statewise/statewise.hpp"

namespace sojourn {
namespace {

Solution solution_of(const std::shared_ptr<const ModelSpec>& spec, const Objective& objective) {
    Context context;
    return solve(build(spec, context), objective, {}, context);
}

void check_answer(const Answer& answer, double truth) {
    const double rounding = 1e-11 * (1 + std::abs(truth));
    CHECK(answer.converged);
    CHECK(answer.bounds.lower <= truth + rounding && truth - rounding <= answer.bounds.upper);
    CHECK(std::abs(answer.headline - truth) <= 1e-6 * std::abs(truth) + rounding);
}

/// Two actions a state, each with one or two successors, so that loops, traps and several gains are common.
PairTable random_pairs(int states, std::mt19937& random) {
    PairTable table;
    table.first_pair = table.row_start = {0};
    for (int state = 0; state < states; ++state) {
        for (const int action : {0, 1}) {
            table.action.push_back(action);
            table.cost.push_back(static_cast<double>(random() % 4));
            const int successors = random() % 4 == 0 ? 2 : 1;
            for (int k = 0; k < successors; ++k) {
                table.target.push_back(random() % 3 == 0 ? state : static_cast<int>(random() % states));
                table.rate.push_back(1.0 / successors);
            }
            table.row_start.push_back(std::ssize(table.target));
        }
        table.first_pair.push_back(std::ssize(table.action));
    }
    return table;
}

std::shared_ptr<const ModelSpec> spec_of(const PairTable& table) {
    const auto rows = std::make_shared<std::vector<Index>>();
    for (Index pair = 0; pair < std::ssize(table.action); ++pair) rows->push_back(pair);
    auto spec = std::make_shared<ModelSpec>();
    spec->variables = {{"state", 0, std::ssize(table.first_pair) - 2, 0}};
    spec->decisions = {{"action", {"first", "second"}}};
    spec->arrays = {table.first_pair, table.action, table.cost, *rows, table.row_start, table.target, table.rate, rows};
    return spec;
}

/// The least expected cost of `steps` steps from state 0. The rates are halved, which rules out periods.
double cost_of_steps(const PairTable& table, int steps, double discount = 0) {
    std::vector<double> values(table.first_pair.size() - 1);
    for (int step = 0; step < steps; ++step) {
        std::vector<double> next(values.size(), infinity);
        for (Index pair = 0; pair < std::ssize(table.action); ++pair) {
            double sum = table.cost[pair] + values[pair / 2];
            for (Index k = table.row_start[pair]; k < table.row_start[pair + 1]; ++k)
                sum += table.rate[k] * values[table.target[k]];
            next[pair / 2] = std::min(next[pair / 2], sum / (2 + discount));
        }
        values = std::move(next);
    }
    return values[0];
}

TEST(random_arrays_have_the_costs_of_a_long_horizon) {
    std::mt19937 random(1);
    for (int trial = 0; trial < 60; ++trial) {
        const PairTable table = random_pairs(2 + trial % 6, random);
        Context context;
        Stats stats;
        const auto mdp = build(spec_of(table), context);
        const double cost = cost_of_steps(table, 3000);
        const double gain = (cost - cost_of_steps(table, 2400)) / 300;
        check_answer(solve(mdp, Average{}, {}, context), gain);
        check_answer(solve_average_statewise(*mdp, {}, stats, context), gain);
        check_answer(solve_discounted_statewise(*mdp, {.discounting = {0.25}}, stats, context),
                     cost_of_steps(table, 400, 0.25));
        if (gain < 1e-9) check_answer(solve(mdp, Total{}, {}, context), cost);
    }
}

TEST(a_gambler_is_ruined_as_often_as_the_formula_says) {
    Model model;
    const Expr purse = model.var("purse", 0, 10, 3);
    const Expr playing = purse > 0 && purse < 10;
    model.cost(purse == 0);
    auto& game = model.control("game");
    for (const int odds : {1, 2}) {
        auto& option = game.option(odds == 1 ? "fair" : "favourable");
        option.event("win", {.rate = odds, .step = {{purse, +1}}, .when = playing});
        option.event("lose", {.rate = 1, .step = {{purse, -1}}, .when = playing});
    }
    const Solution solution = solution_of(model.spec(), Average{});
    const double ruin = 127.0 / 1023;
    check_answer(solution, ruin);
    Context context;
    const Values shares = long_run_distribution(*solution.mdp, all_picks(solution, context), context);
    CHECK_NEAR(shares[declared_order(*solution.mdp, context)[0]], ruin, 1e-9);
}

TEST(a_terminal_cost_is_paid_only_on_reaching_until) {
    Model model;
    const Expr purse = model.var("purse", 0, 10, 3);
    model.event("win", {.rate = 1, .step = {{purse, +1}}, .when = purse > 0});
    model.event("lose", {.rate = 1, .step = {{purse, -1}}});
    const Total paid{(purse == 10).detached(), (purse + 2).detached()};
    check_answer(solution_of(model.spec(), paid), 0.3 * 12);
    CHECK_THROWS(ModelError, "needs both", solution_of(model.spec(), Total{{}, paid.terminal}));
    const Total mixed{(purse == 0 || purse == 10).detached(), (purse - 5).detached()};
    CHECK_THROWS(ModelError, "one sign", solution_of(model.spec(), mixed));
    model.cost(purse);
    CHECK_THROWS(ModelError, "other costs", solution_of(model.spec(), paid));
}

TEST(a_process_stops_wherever_its_ends_are_not_zero) {
    Model model;
    const Expr place = model.var("place", 0, 2);
    model.event("move", {.rate = 1, .step = {{place, +1}}});
    const Solution solution = solution_of(model.spec(), Average{});
    Context context;
    for (const double mark : {1.0, 0.5, 256.0, -1.0})
        CHECK(long_run_distribution(*solution.mdp, all_picks(solution, context), context,
                                    std::array{0.0, mark, 0.0})[1] == 1);
}

TEST(the_time_to_fill_a_light_queue_doubles_with_each_place) {
    for (const int room : {5, 60, 200}) {
        Model model;
        const Expr jobs = model.var("jobs", 0, room);
        model.cost(1);
        model.event("arrive", {.rate = 1, .step = {{jobs, +1}}});
        auto& speed = model.control("speed");
        speed.option("fast").event("serve", {.rate = 3, .step = {{jobs, -1}}});
        speed.option("slow").event("serve", {.rate = 2, .step = {{jobs, -1}}});
        check_answer(solution_of(model.spec(), Total{(jobs == room).detached()}), std::ldexp(2.0, room) - room - 2);
    }
}

TEST(a_free_loop_is_a_way_to_rest_but_not_to_arrive) {
    Model model;
    const Expr place = model.var("place", 0, 2);
    auto& move = model.event("move", {.rate = 1, .when = place < 2});
    move.choice("swap", {.to = {{place, 1 - place}}});
    move.choice("leave", {.to = {{place, 2}}, .cost = 7 - 2 * place});
    check_answer(solution_of(model.spec(), Total{}), 0);
    check_answer(solution_of(model.spec(), Total{(place == 2).detached()}), 5);
}

}  // namespace
}  // namespace sojourn
