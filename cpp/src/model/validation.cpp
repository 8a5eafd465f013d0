// Checks every index in a description, so that no later step need.
#include <algorithm>
#include <cmath>
#include <functional>
#include <set>

#include "model/arithmetic.hpp"
#include "model/signal_tests.hpp"
#include "sojourn/model/rule.hpp"
#include "sojourn/model/spec.hpp"
#include "sojourn/support/errors.hpp"

namespace sojourn {
namespace {

void expect(bool holds, const char* what) {
    if (!holds) throw ModelError(std::string("the model's description is inconsistent: ") + what + ".");
}

void validate(const Variable& variable) {
    const std::string subject = "variable '" + variable.name + "' ";
    if (variable.min < -max_coordinate || variable.min > max_coordinate)
        throw ModelError(subject + "has a min further than " + std::to_string(max_coordinate) + " from zero.");
    if (variable.max && *variable.max < variable.min)
        throw ModelError(subject + "has a max below its min, so the model has no states.");
}

void validate(const ExplicitModel& arrays, const ModelSpec& spec) {
    const Index states = std::ssize(arrays.first_pair) - 1;
    const Index pairs = std::ssize(arrays.action);
    const Index rows = std::ssize(arrays.row_start) - 1;
    expect(spec.variables.size() == 1 && spec.variables[0].min == 0 && spec.variables[0].max == states - 1,
           "a model of arrays has one variable, which numbers the states");
    expect(spec.decisions.size() == 1 && spec.events.empty() && spec.controls.empty() && spec.limits.empty(),
           "a model of arrays has one decision, and no events, controls or limits");
    expect(arrays.first_pair.front() == 0 && arrays.first_pair.back() == pairs &&
               std::ranges::adjacent_find(arrays.first_pair, std::greater_equal{}) == arrays.first_pair.end(),
           "each state needs an action");
    expect(std::ssize(arrays.cost) == pairs && std::ssize(arrays.row) == pairs, "each pair needs a cost and a row");
    expect(rows >= 0 && arrays.row_start.front() >= 0 && std::ranges::is_sorted(arrays.row_start) &&
               arrays.row_start.back() <= std::ssize(arrays.target) && arrays.target.size() == arrays.rate.size(),
           "the rows do not fit the matrix");
    const Index actions = std::ssize(spec.decisions[0].alternatives);
    for (Index pair = 0; pair < pairs; ++pair)
        expect(arrays.row[pair] >= 0 && arrays.row[pair] < rows && arrays.action[pair] >= 0 &&
                   arrays.action[pair] < actions && std::isfinite(arrays.cost[pair]),
               "a pair's row, action or cost is out of range");
}

class Validator {
  public:
    explicit Validator(const ModelSpec& spec) : spec_(spec), owner_(spec.decisions.size(), nullptr) {}

    void node(NodeId id, bool optional = true) const {
        expect(id >= (optional ? no_node : 0) && id < std::ssize(spec_.graph.nodes), "an expression is missing");
    }

    /// A policy holds one pick for a decision, so it may arise only once in a state.
    void events(const std::vector<Event>& list, const Control* control) {
        std::set<int> seen;
        for (const Event& event : list) {
            node(event.rate, false);
            node(event.when);
            node(event.nearby_rate);
            if (event.decision == no_decision) {
                expect(event.branches.size() == 1, "an event without choices has one branch");
            } else {
                expect(!event.branches.empty(), "an event has no branch");
                claim(event.decision, control != nullptr ? static_cast<const void*>(control->options.data()) : &event);
                expect(seen.insert(event.decision).second, "two events of one option share a decision");
            }
            for (const Branch& each : event.branches) branch(each, event);
            if (const char* fault = signal_fault(spec_, event); fault != nullptr) expect(false, fault);
        }
    }

    void control(const Control& control) {
        claim(control.decision, &control);
        expect(control.options.size() == spec_.decisions[control.decision].alternatives.size(),
               "a control's options are not its decision's alternatives");
        for (const Option& option : control.options) {
            node(option.when);
            node(option.cost);
            events(option.events, &control);
        }
    }

  private:
    void claim(int decision, const void* owner) {
        expect(decision >= 0 && decision < std::ssize(owner_), "a decision is missing");
        if (owner_[decision] != nullptr && owner_[decision] != owner)
            throw ModelError("the decision name '" + spec_.decisions[decision].name + "' is used twice.");
        owner_[decision] = owner;
    }

    void branch(const Branch& branch, const Event& event) const {
        node(branch.when);
        node(branch.cost);
        if (event.decision != no_decision)
            expect(branch.alternative >= 0 &&
                       branch.alternative < std::ssize(spec_.decisions[event.decision].alternatives),
                   "a choice is not among its decision's alternatives");
        std::set<int> updated;
        std::vector<Update> updates = branch.updates;
        if (branch.chance) {
            expect(event.decision == no_decision, "a decision before a draw needs a stage");
            expect(!branch.chance->draws.empty(), "a chance has no draw");
            node(branch.chance->cost);
            for (const Draw& draw : branch.chance->draws) {
                node(draw.first, draw.kind == Draw::Kind::table);
                node(draw.second, draw.kind != Draw::Kind::binomial);
                expect(draw.values.size() == draw.probabilities.size(), "each value of a draw needs a probability");
            }
            updates.insert(updates.end(), branch.chance->updates.begin(), branch.chance->updates.end());
        }
        for (const Update& update : updates) {
            node(update.value, false);
            expect(update.variable >= 0 && update.variable < std::ssize(spec_.variables), "a variable is missing");
            if (!updated.insert(update.variable).second)
                throw ModelError("event '" + event.name + "' both steps and sets variable '" +
                                 spec_.variables[update.variable].name + "'.");
        }
    }

    const ModelSpec& spec_;
    std::vector<const void*> owner_;
};

}  // namespace

void validate(const Graph& graph, std::size_t variables) {
    NodeId id = 0;
    for (const Node& node : graph.nodes) {
        const int operands = operand_count(node.op);
        const auto earlier = [&](int place, NodeId operand) {
            return operands <= place || (operand >= 0 && operand < id);
        };
        const auto among = [&](Op op, std::size_t count) {
            return node.op != op || is_index(node.value, static_cast<double>(count));
        };
        expect(node.op <= Op::where && earlier(0, node.a) && earlier(1, node.b) && earlier(2, node.c),
               "an expression has an unknown operation or operand");
        expect(among(Op::variable, variables) && among(Op::lookup, graph.tables.size()) &&
                   among(Op::interpolate, graph.tables.size()) && among(Op::call, graph.functions.size()),
               "an expression has an unknown variable, table or function");
        ++id;
    }
}

void validate(const ModelSpec& spec) {
    if (spec.variables.empty() || written_variables(spec) == 0)
        throw ModelError("the model has no variables, so it has no states.");
    std::size_t draws = 0;
    for_each_event(spec, [&](const Event& event) {
        for (const Branch& branch : event.branches)
            if (branch.chance) draws = std::max(draws, branch.chance->draws.size());
    });
    validate(spec.graph, spec.variables.size() + draws);
    const Variable& counter = spec.variables.back();
    expect(
        spec.stages.empty() || (counter.min == 0 && counter.start == 0 && counter.max == std::ssize(spec.stages) - 1),
        "the last variable must count the stages");
    std::set<std::string> names;
    for (const Variable& variable : spec.variables) {
        validate(variable);
        if (!names.insert(variable.name).second)
            throw ModelError("the variable name '" + variable.name + "' is used twice.");
    }
    Validator check(spec);
    check.node(spec.cost);
    for (const Limit& limit : spec.limits) check.node(limit.condition, false);
    check.events(spec.events, nullptr);
    for (const Control& control : spec.controls) check.control(control);
    if (spec.arrays) validate(*spec.arrays, spec);
    for (const Decision& decision : spec.decisions) validate_rule(spec, decision);
}

}  // namespace sojourn
