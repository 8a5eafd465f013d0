// The description of a model. Each constructor takes its struct's members in order.
#include <tuple>

#include "bindings.hpp"
#include "model/signal_tests.hpp"
#include "sojourn/model/rule.hpp"
#include "sojourn/model/signal.hpp"
#include "space/ranges.hpp"
#include "space/size_check.hpp"

namespace sojourn::python {
namespace {

/// The variable, the node and whether it is relative. Tuples are much quicker to make than instances of a class.
using Updates = std::vector<std::tuple<int, NodeId, bool>>;

std::vector<Update> make_updates(const Updates& given) {
    std::vector<Update> updates;
    updates.reserve(given.size());
    for (const auto& [variable, value, relative] : given) updates.push_back({variable, value, relative});
    return updates;
}

Chance make_chance(std::vector<Draw> draws, NodeId cost, const Updates& updates) {
    return {std::move(draws), cost, make_updates(updates)};
}

Branch make_branch(std::string name, int alternative, NodeId when, NodeId cost, const Updates& updates,
                   const std::optional<std::shared_ptr<Chance>>& chance) {
    return {std::move(name), alternative, when, cost, make_updates(updates), chance.value_or(nullptr)};
}

ExplicitModel borrow_arrays(const Array<Index>& first_pair, const Array<std::int32_t>& action,
                            const Array<double>& cost, const Array<Index>& row, const Array<Index>& row_start,
                            const Array<std::int32_t>& target, const Array<double>& rate) {
    py::tuple arrays = py::make_tuple(first_pair, action, cost, row, row_start, target, rate);
    std::shared_ptr<const void> owner(arrays.release().ptr(), [](PyObject* held) {
        const py::gil_scoped_acquire gil;
        py::handle(held).dec_ref();
    });
    return {span_of(first_pair), span_of(action), span_of(cost), span_of(row),
            span_of(row_start),  span_of(target), span_of(rate), std::move(owner)};
}

RuleTable make_table(std::vector<int> variables, const Array<std::int32_t>& states,
                     const Array<std::int32_t>& entries) {
    return {std::move(variables), copy_of(states), copy_of(entries)};
}

void bind_rules(py::module_& module) {
    py::enum_<Rule::Kind>(module, "RuleKind")
        .value("named", Rule::Kind::named)
        .value("priority", Rule::Kind::priority)
        .value("cases", Rule::Kind::cases)
        .value("argmax", Rule::Kind::argmax)
        .value("mix", Rule::Kind::mix)
        .value("table", Rule::Kind::table)
        .value("otherwise", Rule::Kind::otherwise)
        .value("amount", Rule::Kind::amount);
    py::class_<RuleTable, std::shared_ptr<RuleTable>>(module, "RuleTable").def(py::init(&make_table));
    py::class_<Rule, std::shared_ptr<Rule>>(module, "Rule")
        .def(py::init<Rule::Kind, int, std::vector<Rule>, std::vector<NodeId>, std::shared_ptr<RuleTable>>());
}

}  // namespace

void bind_model(py::module_& module) {
    using std::string, std::vector;
    bind_rules(module);
    py::enum_<Clock>(module, "Clock").value("continuous", Clock::continuous).value("steps", Clock::steps);
    py::class_<Variable>(module, "Variable").def(py::init<string, Coordinate, std::optional<Coordinate>, Coordinate>());
    py::class_<Limit>(module, "Limit").def(py::init<NodeId, bool>());
    py::enum_<Draw::Kind>(module, "DrawKind")
        .value("draw", Draw::Kind::table)
        .value("poisson", Draw::Kind::poisson)
        .value("binomial", Draw::Kind::binomial);
    py::class_<Draw>(module, "Draw")
        .def(py::init<Draw::Kind, string, NodeId, NodeId, vector<double>, vector<double>>());
    py::class_<Chance, std::shared_ptr<Chance>>(module, "Chance").def(py::init(&make_chance));
    py::class_<Branch>(module, "Branch").def(py::init(&make_branch));
    py::class_<Stage>(module, "Stage").def(py::init<string, int, bool>());
    py::enum_<States>(module, "States").value("all", States::all).value("reachable", States::reachable);
    py::class_<Event>(module, "Event")
        .def(py::init<string, NodeId, NodeId, int, vector<Branch>, std::shared_ptr<Signal>,
                      std::shared_ptr<SignalTests>, NodeId, int, bool, string>());
    py::class_<Option>(module, "Option").def(py::init<string, NodeId, NodeId, vector<Event>>());
    py::class_<Control>(module, "Control").def(py::init<int, vector<Option>>());
    py::class_<Decision>(module, "Decision").def(py::init<string, vector<string>, std::shared_ptr<Rule>>());
    py::class_<ExplicitModel>(module, "ExplicitModel").def(py::init(&borrow_arrays));
    py::class_<ModelSpec, std::shared_ptr<ModelSpec>>(module, "ModelSpec")
        .def(py::init<Clock, bool, Graph, vector<Variable>, vector<Limit>, NodeId, vector<Event>, vector<Control>,
                      vector<Decision>, std::optional<ExplicitModel>, vector<Stage>, States>());

    module.def("has_state_count", &has_state_count, py::call_guard<py::gil_scoped_release>());
    module.def("variable_ranges", [](Graph graph, vector<Variable> variables, vector<Limit> limits) {
        ModelSpec spec;
        spec.graph = std::move(graph);
        spec.variables = std::move(variables);
        spec.limits = std::move(limits);
        validate(spec);
        Context context(1);
        vector<std::pair<double, double>> ranges;
        for (const Bounds& range : variable_ranges(spec, context)) ranges.emplace_back(range.lower, range.upper);
        return ranges;
    });
}

}  // namespace sojourn::python
