#include "simulate/customers/census.hpp"

#include <algorithm>
#include <cmath>
#include <set>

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
      rule_terms_(spec.graph, rule_terms(spec), spec.variables.size(), 1) {
    std::ranges::transform(spec.variables, values_.begin(),
                           [](const Variable& variable) { return static_cast<double>(variable.start); });
    for (const NodeId node : watched_) listen(variables_read(spec, {&node, 1}));
    std::set<int> read;
    for (const Decision& decision : spec.decisions) {
        rule_inputs_.push_back(decision.rule ? variables_read(spec, *decision.rule) : std::vector<int>());
        read.insert(rule_inputs_.back().begin(), rule_inputs_.back().end());
    }
    read_by_rules_.assign(read.begin(), read.end());
    rules_flag_ = listen(read_by_rules_);
}

int Census::listen(std::span<const int> variables) {
    const auto flag = static_cast<int>(is_stale_.size());
    is_stale_.push_back(1);
    for (const int variable : variables) listeners_[variable].push_back(flag);
    return flag;
}

Census::Compiled& Census::compiled(NodeId node) {
    std::unique_ptr<Compiled>& own = by_node_[node];
    if (!own)
        own = std::make_unique<Compiled>(Compiled{Program(spec_->graph, {&node, 1}, spec_->variables.size(), 1),
                                                  variables_read(*spec_, {&node, 1})});
    return *own;
}

void Census::run(Program& program, std::span<const int> inputs) {
    for (const int variable : inputs) *program.variable(variable) = values_[variable];
    program.run(1);
}

double Census::computed(NodeId node, std::string_view what) {
    auto& [program, inputs] = compiled(node);
    run(program, inputs);
    const double value = program[node][0];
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
    if (take(rules_flag_)) run(rule_terms_, read_by_rules_);
    try {
        const std::span<const Share> shares = reader_.read(decision, rule_terms_, 0, available);
        if (shares.empty()) reader_.refuse();
        return shares;
    } catch (const ModelError&) {  // Again with all of the variables, which the message shows.
        rule_terms_.set_state(0, state());
        reader_.read(decision, rule_terms_, 0, available);
        reader_.refuse();
    }
}

int Census::pick(int decision, std::span<const int> available, simulation::Stream& stream) {
    const std::span<const Share> found = shares(decision, available);
    return found[found.size() > 1 ? simulation::place_at(stream.uniform(), found, &Share::probability) : 0].alternative;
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
