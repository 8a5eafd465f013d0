#include <algorithm>
#include <cmath>
#include <random>

#include "check.hpp"
#include "models.hpp"
#include "operator/backup.hpp"
#include "operator/greedy_policy.hpp"
#include "operator/sweep.hpp"
#include "operator/sweeper.hpp"
#include "sojourn/sojourn.hpp"
#include "solve/greedy.hpp"
#include "solve/statewise/big_float.hpp"

namespace sojourn {

namespace eight_lanes {
extern const Kernels kernels;
}

namespace {

std::vector<const Kernels*> all_kernels() {
    std::vector<const Kernels*> all{&eight_lanes::kernels};
    for (const std::string& isa : supported_isas()) {
        test::set_variable("SOJOURN_ISA", isa.c_str());
        all.push_back(&active_kernels());
    }
    test::set_variable("SOJOURN_ISA", "");
    return all;
}

/// Rates and costs that are mostly constant, with gaps: options and choices that some lanes lack, rates of zero and
/// events that stay. So a tile's short form must tell which lanes one number can serve.
samples::Spec with_gaps(unsigned seed) {
    std::mt19937 random(seed);
    const auto below = [&](unsigned count) { return static_cast<int>(random() % count); };
    Model model;
    const std::array queues{model.var("x", 0, 8 + below(30)), model.var("y", 0, 8 + below(12))};
    model.cost(queues[0] + queues[1]);
    const auto condition = [&]() -> Expr {
        const Expr& queue = queues[below(2)];
        const int cut = below(12);
        return std::array<Expr, 4>{1, 1, queue > cut, queue != cut}[below(4)];
    };
    const auto number = [&]() -> Expr {
        const double level = 0.25 * (1 + below(4));
        const Expr holds = condition();
        return where(holds, level, std::array{level, 0.0, -0.0, 0.125}[below(4)]);
    };
    const auto add_event = [&](auto& owner, const std::string& name) {
        if (below(2) == 0) {
            owner.event(name, {.rate = number(), .step = {{queues[below(2)], below(3) - 1}}, .cost = number()});
            return;
        }
        auto& event = owner.event(name, {.rate = number()});
        for (const Expr& queue : queues)
            event.choice(&queue == queues.data() ? "first" : "second",
                         {.step = {{queue, below(3) - 1}}, .when = condition(), .cost = number()});
    };
    add_event(model, "free");
    for (int controls = 1 + below(2); controls > 0; --controls) {
        auto& control = model.control(std::to_string(controls));
        for (int options = 2 + below(2); options > 0; --options) {
            const std::string name = std::to_string(10 * controls + options);
            auto& option = control.option(name, condition());
            option.cost(number());
            if (below(4) > 0) add_event(option, name);
        }
    }
    return model.spec();
}

std::vector<samples::Spec> all_shapes() {
    std::vector shapes{samples::triage(25),        samples::abandonment(14),    samples::non_preemptive(18),
                       samples::test_loops(5),     samples::tandem(1, 70, 0.9), samples::tandem(3, 12, 0.9),
                       samples::tandem(6, 2, 0.9), samples::routing(2, 40, 0.9)};
    for (unsigned seed = 0; seed < 30; ++seed) shapes.push_back(with_gaps(seed));
    return shapes;
}

Values random_values(Index size) {
    std::mt19937_64 random(7);  // NOLINT(*-msc32-c,*-msc51-cpp,*-random-generator-seed): tests repeat
    Values values(size);
    for (double& value : values.span()) value = std::uniform_real_distribution(-50.0, 50.0)(random);
    return values;
}

TEST(every_instruction_set_agrees_with_the_backup_of_rows) {
    Context context;
    for (const samples::Spec& spec : all_shapes()) {
        const auto mdp = build(spec, context);
        const Tiles& tiles = mdp->transitions.tiles(context);
        const Values h = random_values(mdp->size());
        std::vector<double> expected;
        std::vector<std::int32_t> picks(mdp->transitions.pick_count());
        Row row;
        for (Index state = 0; state < mdp->size(); ++state) {
            mdp->transitions.read(state, row);
            expected.push_back(pick_greedily(row, h.data(), 1, 0, picks) - 0.25 * h[state]);
        }
        for (const Kernels* kernels : all_kernels()) {
            for (const Side side : {Side::nearest, Side::lower, Side::upper}) {
                Values out(mdp->size());
                const Backup job = for_tiles({.h = h.data(), .out = out.data(), .discount = 0.25, .side = side}, tiles);
                for (const Block& block : tiles.blocks)
                    kernels->back_up(block.tiles.data(), block.tiles.data() + block.tiles.size(), job);
                for (Index state = 0; state < mdp->size(); ++state) {
                    CHECK(std::abs(out[state] - expected[state]) < 1e-10);
                    CHECK(side != Side::lower || out[state] < expected[state]);
                    CHECK(side != Side::upper || out[state] > expected[state]);
                }
                CHECK(out[mdp->size()] == 0);
                const Bounds range = kernels->range(out.data(), out.size());
                CHECK(range.lower == std::ranges::min(out.span()) && range.upper == std::ranges::max(out.span()));
            }
        }
    }
}

// Near the optimum the terms of a residual cancel, so rounding decides, whether or not multiply-adds are fused.
TEST(every_instruction_set_bounds_the_exact_residuals_of_the_optimal_values) {
    using statewise::BigFloat;
    constexpr double discount = 0.1;
    Context context;
    for (const samples::Spec& spec : all_shapes()) {
        const auto mdp = build(spec, context);
        const Tiles& tiles = mdp->transitions.tiles(context);
        Values h(mdp->size());
        mdp->transitions.sweeper(discount, 1, context).run(h, 0, 300);
        std::vector<BigFloat> exact;
        Row row;
        for (Index state = 0; state < mdp->size(); ++state) {
            mdp->transitions.read(state, row);
            const auto of_option = [](const Row::Option& option) { return BigFloat(option.cost); };
            const auto of_branch = [&](const Row::Branch& to) {
                return BigFloat(to.impulse) + h[to.target] - h[state];
            };
            exact.push_back(backup(row, {}, of_option, of_branch) - BigFloat(discount) * h[state]);
        }
        for (const Kernels* kernels : all_kernels()) {
            for (const Side side : {Side::lower, Side::upper}) {
                Values out(mdp->size());
                const Backup job =
                    for_tiles({.h = h.data(), .out = out.data(), .discount = discount, .side = side}, tiles);
                for (const Block& block : tiles.blocks)
                    kernels->back_up(block.tiles.data(), block.tiles.data() + block.tiles.size(), job);
                for (Index state = 0; state < mdp->size(); ++state) {
                    const double excess = to_double(out[state] - exact[state]);
                    CHECK((side == Side::upper ? excess : -excess) >= 0 && std::abs(excess) < 1e-10);
                }
            }
        }
    }
}

TEST(the_recorded_policy_is_the_greedy_policy_of_the_rows) {
    Context context;
    for (const samples::Spec& spec : all_shapes()) {
        const auto mdp = build(spec, context);
        const Values h = random_values(mdp->size());
        const DeterministicPolicy picks = greedy_picks(mdp->transitions, h.data(), 1, 0, context);
        const Chain expected = policy_chain(*mdp, picks, {}, nullptr, context);
        GreedyPolicy policy = mdp->transitions.greedy(context);
        Values residuals(mdp->size());
        CHECK(policy.improve(h, 0, residuals).changes > 0);
        CHECK(policy.improve(h, 0, residuals).changes == 0);
        Chain chain;
        policy.assemble(0, chain);
        for (Index state = 0; state < mdp->size(); ++state) {
            double difference = 0;
            chain.for_moves(state, [&](Id next, double rate) { difference += rate * h[next]; });
            expected.for_moves(state, [&](Id next, double rate) { difference -= rate * h[next]; });
            CHECK(std::abs(difference) < 1e-10);
        }
    }
}

TEST(every_instruction_set_relaxes_alike) {
    Context context;
    for (const samples::Spec& spec : all_shapes()) {
        const auto mdp = build(spec, context);
        const Tiles& tiles = mdp->transitions.tiles(context);
        const std::vector<double> same_rate(std::size_t{max_listed_actions} * tile_width, 0.01);
        const std::vector<const double*> reciprocals(tiles.patterns.size(), same_rate.data());
        Values first;
        for (const Kernels* kernels : all_kernels()) {
            Values h = random_values(mdp->size());
            for (const Block& block : tiles.blocks)
                kernels->relax(block.tiles.data(), block.tiles.data() + block.tiles.size(),
                               {h.data(), tiles.costs.data(), reciprocals.data(), 0.1, 3});
            if (first.empty()) first = h.copy();
            for (Index state = 0; state < mdp->size(); ++state) CHECK(std::abs(h[state] - first[state]) < 1e-11);
        }
    }
}

// No cost is negative, so a value can fall only after a step that was too long for some lane's exit rate.
TEST(sweeps_from_zero_rise_to_the_optimal_values) {
    constexpr double discount = 0.5;
    Context context;
    for (unsigned seed = 0; seed < 100; ++seed) {
        const auto mdp = build(with_gaps(seed), context);
        Sweeper sweeper = mdp->transitions.sweeper(discount, 1, context);
        Values h(mdp->size());
        for (int sweep = 0; sweep < 200; ++sweep) {
            const Values before = h.copy();
            sweeper.run(h, 0, 1);
            for (Index state = 0; state < mdp->size(); ++state) CHECK(h[state] > before[state] - 1e-11);
        }
        std::vector<std::int32_t> picks(mdp->transitions.pick_count());
        Row row;
        for (Index state = 0; state < mdp->size(); ++state) {
            mdp->transitions.read(state, row);
            CHECK(std::abs(pick_greedily(row, h.data(), 1, 0, picks) - discount * h[state]) < 1e-9);
        }
    }
}

TEST(a_range_is_infinite_if_one_number_is_not_finite) {
    for (const Kernels* kernels : all_kernels()) {
        for (const Index place : {0, 17, 36}) {
            Values numbers(37);
            numbers[place] = std::nan("");
            CHECK(kernels->range(numbers.data(), numbers.size()).lower == -infinity);
        }
    }
}

TEST(a_wavefront_gives_the_numbers_of_one_sweep_after_another) {
    Context one(1);
    Context many(3);
    const auto mdp = build(samples::triage(60), many);
    Values in_turn(mdp->size());
    Values together(mdp->size());
    Sweeper sweeper = mdp->transitions.sweeper(0, 1, one);
    for (int sweep = 0; sweep < 13; ++sweep) sweeper.run(in_turn, 8, 1);
    mdp->transitions.sweeper(0, 1, many).run(together, 8, 13);
    CHECK(std::ranges::equal(in_turn.span(), together.span()));
}

}  // namespace
}  // namespace sojourn
