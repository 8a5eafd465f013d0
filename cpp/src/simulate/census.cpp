#include "simulate/census.hpp"

#include <algorithm>
#include <cmath>

#include "sojourn/support/errors.hpp"

namespace sojourn::customers {

Census::Census(const ModelSpec& spec, std::vector<NodeId> watched)
    : spec_(&spec),
      reader_(spec),
      watched_(std::move(watched)),
      values_(spec.variables.size() + watched_.size()),
      tallies_(values_.size()),
      listeners_(spec.variables.size()),
      by_node_(spec.graph.nodes.size()),
      by_decision_(spec.decisions.size()) {
    std::ranges::transform(spec.variables, values_.begin(),
                           [](const Variable& variable) { return static_cast<double>(variable.start); });
    for (const NodeId node : watched_) {
        if (spec.graph[node].op != Op::constant) by_node_[node] = make_reading({&node, 1});
        listen(by_node_[node] ? std::span<const int>(by_node_[node]->inputs) : std::span<const int>());
    }
}

int Census::listen(std::span<const int> variables) {
    const auto flag = static_cast<int>(is_stale_.size());
    is_stale_.push_back(1);
    for (const int variable : variables) listeners_[variable].push_back(flag);
    return flag;
}

std::unique_ptr<Census::Reading> Census::make_reading(std::span<const NodeId> roots) const {
    std::vector<int> inputs;
    for (const NodeId node : needed_nodes(spec_->graph, roots))
        if (spec_->graph[node].op == Op::variable) inputs.push_back(static_cast<int>(spec_->graph[node].value));
    return std::make_unique<Reading>(Reading{Program(spec_->graph, roots, spec_->variables.size(), 1), inputs});
}

Census::Reading& Census::reading_of(int decision) {
    std::unique_ptr<Reading>& reading = by_decision_[decision];
    if (reading) return *reading;
    const Rule* root = spec_->decisions[decision].rule.get();
    reading = make_reading(root != nullptr ? rule_terms(*root) : std::vector<NodeId>());
    std::vector<int>& inputs = reading->inputs;
    for (std::vector<const Rule*> pending(root != nullptr ? 1 : 0, root); !pending.empty();) {
        const Rule& rule = *pending.back();
        pending.pop_back();
        if (rule.table) inputs.insert(inputs.end(), rule.table->variables.begin(), rule.table->variables.end());
        for (const Rule& part : rule.parts) pending.push_back(&part);
    }
    std::ranges::sort(inputs);
    inputs.erase(std::ranges::unique(inputs).begin(), inputs.end());
    return *reading;
}

void Census::run(Reading& reading) {
    for (const int variable : reading.inputs) *reading.program.variable(variable) = values_[variable];
    reading.program.run(1);
}

double Census::computed(NodeId node, std::string_view what) {
    if (!by_node_[node]) by_node_[node] = make_reading({&node, 1});
    run(*by_node_[node]);
    const double value = by_node_[node]->program[node][0];
    if (!std::isfinite(value))
        throw ModelError(std::string(what) + " is not finite in state " + show() + "." +
                         explain_undefined(spec_->graph, node, state()));
    return value;
}

bool Census::recompute(int watch, double now, std::string_view what) {
    const std::size_t place = spec_->variables.size() + watch;
    const double before = std::exchange(values_[place], value(watched_[watch], what));
    tallies_[place] = {tallies_[place].integral + before * (now - tallies_[place].since), now};
    return before != values_[place];
}

std::span<const Share> Census::shares(int decision, std::span<const int> available) {
    Reading& reading = reading_of(decision);
    run(reading);
    try {
        const std::span<const Share> shares = reader_.read(decision, reading.program, 0, available);
        if (shares.empty()) reader_.refuse();
        return shares;
    } catch (const ModelError&) {  // Again with all of the variables, which the message shows.
        reading.program.set_state(0, state());
        reader_.read(decision, reading.program, 0, available);
        reader_.refuse();
    }
}

int Census::pick(int decision, std::span<const int> available, simulation::Stream& stream) {
    const std::span<const Share> found = shares(decision, available);
    double left = found.size() > 1 ? stream.uniform() : 0;
    for (const Share& share : found.first(found.size() - 1)) {
        left -= share.probability;
        if (left < 0) return share.alternative;
    }
    return found.back().alternative;
}

std::vector<double> Census::take_integrals(double now) {
    std::vector<double> integrals(values_.size());
    for (std::size_t place = 0; place < values_.size(); ++place) {
        integrals[place] = tallies_[place].integral + values_[place] * (now - tallies_[place].since);
        tallies_[place] = {0, now};
    }
    return integrals;
}

std::vector<Coordinate> Census::state() const {
    std::vector<Coordinate> state(spec_->variables.size());
    std::ranges::transform(std::span(values_).first(state.size()), state.begin(),
                           [](double value) { return static_cast<Coordinate>(value); });
    return state;
}

std::string Census::show() const { return show_state(*spec_, state()); }

}  // namespace sojourn::customers
