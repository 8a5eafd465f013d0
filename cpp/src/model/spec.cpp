#include "sojourn/model/spec.hpp"

#include <algorithm>
#include <array>
#include <set>

namespace sojourn {

std::vector<NodeId> limit_conditions(const ModelSpec& spec) {
    std::vector<NodeId> conditions(spec.limits.size());
    std::ranges::transform(spec.limits, conditions.begin(), &Limit::condition);
    return conditions;
}

// Unlike `needed_nodes`, this visits no other part of the graph, so it can be called for each of many branches.
std::vector<int> variables_read(const ModelSpec& spec, std::span<const NodeId> roots) {
    std::set<int> read;
    std::vector<bool> seen(spec.graph.nodes.size());
    for (std::vector<NodeId> pending(roots.begin(), roots.end()); !pending.empty();) {
        const NodeId id = pending.back();
        pending.pop_back();
        if (id == no_node || seen[id]) continue;
        seen[id] = true;
        const Node& node = spec.graph[id];
        for (int variable = 0; node.op == Op::call && variable < std::ssize(spec.variables); ++variable)
            read.insert(variable);
        if (node.op == Op::variable && node.value < static_cast<double>(spec.variables.size()))
            read.insert(static_cast<int>(node.value));
        std::copy_n(std::array{node.a, node.b, node.c}.begin(), operand_count(node.op), std::back_inserter(pending));
    }
    return {read.begin(), read.end()};
}

std::string show_state(const ModelSpec& spec, std::span<const Coordinate> state) {
    std::string text = "(";
    for (std::size_t index = 0; index < std::min(state.size(), written_variables(spec)); ++index) {
        const std::string& name = spec.variables[index].name;
        if (name.starts_with('\0')) continue;  // A simulator's own bookkeeping.
        text += (index > 0 ? ", " : "") + name + "=" + std::to_string(state[index]);
    }
    return text + ")";
}

}  // namespace sojourn
