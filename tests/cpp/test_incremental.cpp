#include <bit>
#include <cmath>
#include <random>

#include "check.hpp"
#include "model/program.hpp"

namespace sojourn {
namespace {

constexpr int variable_count = 6;

/// Features of the variables, long sums over them that agree in most terms, and any operations on those.
Graph random_scores(std::mt19937& random, std::vector<NodeId>& roots) {
    Graph graph;
    const auto below = [&](std::size_t end) { return static_cast<NodeId>(random() % end); };
    const auto number = [&] { return graph.add({.value = 0.1 * (below(41) - 20)}); };
    const auto any = [&] { return below(graph.nodes.size()); };
    std::vector<NodeId> features;
    for (int index = 0; index < variable_count; ++index) {
        features.push_back(graph.add({.op = Op::variable, .value = static_cast<double>(index)}));
        features.push_back(graph.add({index % 3 == 0 ? Op::sqrt : Op::exp, features.back()}));
    }
    for (int sums = below(20); sums > 0; --sums) {
        NodeId sum = any();
        for (const NodeId usual : features) {
            const NodeId feature = below(12) == 0 ? any() : usual;
            const NodeId weight = number();
            const NodeId term =
                below(2) == 0 ? graph.add({Op::multiply, weight, feature}) : graph.add({Op::multiply, feature, weight});
            sum = graph.add({below(4) == 0 ? Op::subtract : Op::add, sum, below(8) == 0 ? feature : term});
            if (below(100) == 0) roots.push_back(sum);
        }
        roots.push_back(sum);
    }
    for (const Op op : {Op::divide, Op::less, Op::maximum, Op::both, Op::add, Op::add})
        roots.push_back(graph.add({op, any(), any()}));
    roots.push_back(graph.add({Op::where, any(), any(), any()}));
    return graph;
}

TEST(evaluating_only_the_changes_gives_the_bits_of_a_full_evaluation) {
    std::mt19937 random(1);
    for (int trial = 0; trial < 100; ++trial) {
        std::vector<NodeId> roots;
        const Graph graph = random_scores(random, roots);
        Program incremental(graph, roots, variable_count, 1);
        Program full(graph, roots, variable_count, 2);
        std::vector<Coordinate> state(variable_count);
        for (int step = 0; step < 40; ++step) {
            for (Program* program : {&incremental, &full}) {
                program->set_state(0, state);
                program->run(1);
            }
            for (const NodeId root : roots) {
                const double found = incremental[root][0];
                const double expected = full[root][0];
                CHECK(std::isnan(expected)
                          ? std::isnan(found)
                          : std::bit_cast<std::uint64_t>(found) == std::bit_cast<std::uint64_t>(expected));
            }
            state[random() % variable_count] = static_cast<Coordinate>(random() % 7) - 1;
        }
    }
}

}  // namespace
}  // namespace sojourn
