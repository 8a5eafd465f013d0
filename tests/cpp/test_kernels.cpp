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

std::vector<samples::Spec> all_shapes() {
    return {samples::triage(25),        samples::abandonment(14),    samples::non_preemptive(18),
            samples::test_loops(5),     samples::tandem(1, 70, 0.9), samples::tandem(3, 12, 0.9),
            samples::tandem(6, 2, 0.9), samples::routing(2, 40, 0.9)};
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
