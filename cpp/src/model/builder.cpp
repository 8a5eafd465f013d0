#include "sojourn/model/builder.hpp"

#include <algorithm>

#include "model/arithmetic.hpp"
#include "sojourn/support/errors.hpp"

namespace sojourn {
namespace {

template <class Item, class Matches>
int find_or_append(std::vector<Item>& items, Matches matches, Item item) {
    const auto place = static_cast<int>(std::ranges::find_if(items, matches) - items.begin());
    if (place == std::ssize(items)) items.push_back(std::move(item));
    return place;
}

}  // namespace

Expr Expr::apply(Op op, const Expr& a, const Expr& b, const Expr& c) {
    std::shared_ptr<Graph> graph;
    for (const Expr* operand : {&c, &b, &a})
        if (operand->graph_) graph = operand->graph_;
    if (!graph) return compute({}, {.op = op}, a.value_, b.value_, c.value_);
    const auto operand = [&](int place, const Expr& expr) {
        return place < operand_count(op) ? expr.node_in(*graph) : no_node;
    };
    return {graph, graph->add({.op = op, .a = operand(0, a), .b = operand(1, b), .c = operand(2, c)})};
}

NodeId Expr::node_in(Graph& graph) const {
    if (!graph_) return graph.add({.value = value_});
    if (graph_.get() != &graph) throw ModelError("an expression uses a variable of another model.");
    return node_;
}

Expression Expr::detached() const {
    if (graph_) return {*graph_, node_};
    Expression constant;
    constant.root = node_in(constant.graph);
    return constant;
}

Expr Model::var(std::string name, Coordinate min, std::optional<Coordinate> max, std::optional<Coordinate> start) {
    variables_.push_back({std::move(name), min, max, start.value_or(min)});
    return {graph_, graph_->add({.op = Op::variable, .value = static_cast<double>(variables_.size() - 1)})};
}

Branch Model::compile(const Effect& event, const Effect& choice) const {
    Graph& graph = *graph_;
    Branch branch;
    branch.when = choice.when.node_in(graph);
    branch.cost = (event.cost + choice.cost).node_in(graph);
    const auto update = [&](const Expr& variable, const Expr& amount, bool relative) {
        const Node named = graph[variable.node_in(graph)];
        if (named.op != Op::variable) throw ModelError("only a variable can be stepped or set.");
        const Update change{static_cast<int>(named.value), amount.node_in(graph), relative};
        const auto same = std::ranges::find_if(branch.updates, [&](const Update& other) {
            return other.variable == change.variable && other.relative == relative;
        });
        if (same == branch.updates.end())
            branch.updates.push_back(change);
        else
            same->value = relative ? graph.add({.op = Op::add, .a = same->value, .b = change.value}) : change.value;
    };
    for (const Effect* effect : {&event, &choice}) {
        for (const auto& [variable, amount] : effect->step) update(variable, amount, true);
        for (const auto& [variable, amount] : effect->to) update(variable, amount, false);
    }
    return branch;
}

Option Model::compile(const Option& option, ModelSpec& spec) const {
    Graph& graph = *graph_;
    sojourn::Option result{option.name_, option.when_ ? option.when_->node_in(graph) : no_node, no_node, {}};
    for (const Expr& term : option.costs_) {
        const NodeId node = term.node_in(graph);
        result.cost = result.cost == no_node ? node : graph.add({.op = Op::add, .a = result.cost, .b = node});
    }
    for (const Event& event : option.events_) {
        const Effect& effect = event.effect_;
        sojourn::Event compiled{event.name_, effect.rate.node_in(graph), effect.when.node_in(graph), no_decision, {}};
        if (!effect.cost_by_bin.empty())
            throw ModelError("event '" + event.name_ + "' has costs by bin, but only its choices can.");
        if (event.choices_.empty()) compiled.branches.push_back(compile(effect, {}));
        for (const auto& choice : event.choices_) {
            if (const Node rate = graph[choice.second.rate.node_in(graph)]; rate.op != Op::constant || rate.value != 0)
                throw ModelError("choice '" + choice.first + "' of event '" + event.name_ +
                                 "' has a rate, but only an event can. To choose among rates, use a control.");
            compiled.decision = find_or_append(
                spec.decisions, [&](const Decision& other) { return other.name == event.name_; }, {event.name_, {}});
            Branch& branch = compiled.branches.emplace_back(compile(effect, choice.second));
            branch.name = choice.first;
            branch.alternative = find_or_append(
                spec.decisions[compiled.decision].alternatives,
                [&](const std::string& other) { return other == branch.name; }, branch.name);
        }
        std::vector<std::vector<double>> costs_by_bin;
        costs_by_bin.reserve(event.choices_.size());
        for (const auto& choice : event.choices_) costs_by_bin.push_back(choice.second.cost_by_bin);
        if (!event.probabilities_.empty())
            compiled.signal = std::make_shared<Signal>(event.probabilities_, std::move(costs_by_bin));
        else if (!std::ranges::all_of(costs_by_bin, &std::vector<double>::empty))
            throw ModelError("event '" + event.name_ + "' has costs by bin, but no signal.");
        result.events.push_back(std::move(compiled));
    }
    return result;
}

std::shared_ptr<const ModelSpec> Model::spec() const {
    auto spec = std::make_shared<ModelSpec>();
    spec->clock = clock_;
    spec->variables = variables_;
    spec->limits = limits_;
    sojourn::Option free = compile(free_, *spec);
    spec->cost = free.cost;
    spec->events = std::move(free.events);
    for (const Control& control : controls_) {
        sojourn::Control compiled{static_cast<int>(spec->decisions.size()), {}};
        spec->decisions.push_back({control.name_, {}});
        for (const Option& option : control.options_) {
            spec->decisions[compiled.decision].alternatives.push_back(option.name_);
            compiled.options.push_back(compile(option, *spec));
        }
        spec->controls.push_back(std::move(compiled));
    }
    spec->graph = *graph_;
    return spec;
}

}  // namespace sojourn
