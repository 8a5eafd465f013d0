#include "model/signal_tests.hpp"

#include <algorithm>
#include <functional>

#include "sojourn/model/rule.hpp"
#include "sojourn/model/signal.hpp"

namespace sojourn {

std::vector<NodeId> SignalTests::levels() const {
    std::vector<NodeId> all;
    for (const Crossing& crossing : crossings) all.insert(all.end(), crossing.levels.begin(), crossing.levels.end());
    return all;
}

const char* signal_fault(const ModelSpec& spec, const Event& event) {
    if (event.signal && (event.decision == no_decision || event.signal->choices() != std::ssize(event.branches)))
        return "a signal needs a row of costs for each choice of its event";
    if (!event.tests) return nullptr;
    const SignalTests& tests = *event.tests;
    if (!event.signal || event.signal->bins() != std::ssize(tests.values) || !has_rule(spec, event.decision))
        return "only a rule can test a signal, and it needs the value of each bin";
    const std::vector<double>& positions = tests.positions;
    if (!tests.is_discrete() && (positions.size() != tests.quantiles.size() || positions.front() != 0 ||
                                 positions.back() != event.signal->bins() ||
                                 std::ranges::adjacent_find(positions, std::not_fn(std::less{})) != positions.end()))
        return "the knots of a signal must ascend from its first bin to its last";
    for (const Crossing& crossing : tests.crossings) {
        const std::vector<std::int32_t>& turns = crossing.turns;
        if (crossing.shape.size() != tests.knots().size() || turns.empty() || turns.front() != 0 ||
            turns.back() >= std::ssize(crossing.shape) || !std::ranges::is_sorted(turns))
            return "a test of a signal does not fit its knots";
    }
    const auto is_node = [&](NodeId id) { return id >= 0 && id < std::ssize(spec.graph.nodes); };
    if (!std::ranges::all_of(tests.differences, is_node) || !std::ranges::all_of(tests.levels(), is_node))
        return "an expression is missing";
    return nullptr;
}

}  // namespace sojourn
