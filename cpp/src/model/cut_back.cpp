#include "model/cut_back.hpp"

#include <algorithm>
#include <cmath>

namespace sojourn {
namespace {

bool is_inequality(const Node& node) { return node.op == Op::less || node.op == Op::less_equal; }

std::vector<NodeId> truncation_clauses(const ModelSpec& spec) {
    std::vector<NodeId> conditions;
    for (const Limit& limit : spec.limits)
        if (limit.artificial) conditions.push_back(limit.condition);
    return conjuncts(spec.graph, conditions);
}

std::vector<NodeId> with_sides(const Graph& graph, const std::vector<NodeId>& conditions) {
    std::vector<NodeId> roots = conditions;
    for (const NodeId id : conditions)
        if (is_inequality(graph[id])) roots.insert(roots.end(), {graph[id].a, graph[id].b});
    return roots;
}

}  // namespace

CutBack::CutBack(const ModelSpec& spec)
    : spec_(&spec),
      clause_sides_(spec.graph, with_sides(spec.graph, truncation_clauses(spec)), spec.variables.size(), 1) {
    for (const NodeId clause : truncation_clauses(spec))
        clauses_.push_back({clause, variables_read(spec, {&clause, 1})});
}

std::vector<double> CutBack::excesses(std::span<const Coordinate> point) {
    clause_sides_.set_state(0, point);
    clause_sides_.run(1);
    std::vector<double> found;
    found.reserve(clauses_.size());
    for (const Clause& clause : clauses_) {
        const Node& node = spec_->graph[clause.condition];
        if (std::abs(clause_sides_[clause.condition][0]) > 0)
            found.push_back(-1);
        else
            found.push_back(is_inequality(node) ? clause_sides_[node.a][0] - clause_sides_[node.b][0] : 0);
    }
    return found;
}

void CutBack::operator()(std::span<const Coordinate> state, std::span<Coordinate> point) {
    const int variables = static_cast<int>(written_variables(*spec_));
    for (int variable = variables - 1; variable >= 0; --variable) {
        Coordinate outer = point[variable];
        Coordinate inner = state[variable];
        if (outer == inner) continue;
        const std::vector<double> moved = excesses(point);
        point[variable] = inner;
        const std::vector<double> unmoved = excesses(point);
        // The broken clauses towards which this variable has moved.
        std::vector<std::size_t> exceeded;
        for (std::size_t place = 0; place < clauses_.size(); ++place) {
            const bool has_risen = outer > inner && std::ranges::binary_search(clauses_[place].variables, variable);
            if (moved[place] >= 0 && (unmoved[place] < moved[place] || (unmoved[place] == moved[place] && has_risen)))
                exceeded.push_back(place);
        }
        if (exceeded.empty()) inner = outer;
        while (std::abs(outer - inner) > 1) {
            point[variable] = inner + (outer - inner) / 2;
            const std::vector<double> now = excesses(point);
            const bool holds = std::ranges::all_of(exceeded, [&](std::size_t place) { return now[place] < 0; });
            (holds ? inner : outer) = point[variable];
        }
        point[variable] = inner;
    }
}

}  // namespace sojourn
