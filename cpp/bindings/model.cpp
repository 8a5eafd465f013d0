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

using NodeTuple = std::tuple<Op, NodeId, NodeId, NodeId, double>;

Graph make_graph(const std::vector<NodeTuple>& nodes, const std::vector<Array<double>>& tables) {
    Graph graph;
    for (const auto& [op, a, b, c, value] : nodes) graph.add({op, a, b, c, value});
    for (const auto& table : tables) graph.tables.emplace_back(table.data(), table.data() + table.size());
    return graph;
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

void bind_graph(py::module_& module) {
    py::enum_<Op>(module, "Op")
        .value("constant", Op::constant)
        .value("variable", Op::variable)
        .value("signal", Op::signal)
        .value("negate", Op::negate)
        .value("abs", Op::abs)
        .value("exp", Op::exp)
        .value("log", Op::log)
        .value("sqrt", Op::sqrt)
        .value("invert", Op::invert)
        .value("index", Op::index)
        .value("lookup", Op::lookup)
        .value("interpolate", Op::interpolate)
        .value("add", Op::add)
        .value("subtract", Op::subtract)
        .value("multiply", Op::multiply)
        .value("divide", Op::divide)
        .value("floor_divide", Op::floor_divide)
        .value("modulo", Op::modulo)
        .value("power", Op::power)
        .value("minimum", Op::minimum)
        .value("maximum", Op::maximum)
        .value("less", Op::less)
        .value("less_equal", Op::less_equal)
        .value("equal", Op::equal)
        .value("not_equal", Op::not_equal)
        .value("both", Op::both)
        .value("either", Op::either)
        .value("where", Op::where);
    py::class_<Graph>(module, "Graph").def(py::init(&make_graph));
    py::class_<Expression>(module, "Expression").def(py::init<Graph, NodeId>());
}

}  // namespace

void bind_model(py::module_& module) {
    using std::string, std::vector;
    bind_graph(module);
    bind_rules(module);
    py::enum_<Clock>(module, "Clock").value("continuous", Clock::continuous).value("steps", Clock::steps);
    py::class_<Variable>(module, "Variable").def(py::init<string, Coordinate, std::optional<Coordinate>, Coordinate>());
    py::class_<Limit>(module, "Limit").def(py::init<NodeId, bool>());
    py::class_<Update>(module, "Update").def(py::init<int, NodeId, bool>());
    py::enum_<Draw::Kind>(module, "DrawKind")
        .value("draw", Draw::Kind::table)
        .value("poisson", Draw::Kind::poisson)
        .value("binomial", Draw::Kind::binomial);
    py::class_<Draw>(module, "Draw")
        .def(py::init<Draw::Kind, string, NodeId, NodeId, vector<double>, vector<double>>());
    py::class_<Chance, std::shared_ptr<Chance>>(module, "Chance").def(py::init<vector<Draw>, NodeId, vector<Update>>());
    py::class_<Branch>(module, "Branch")
        .def(py::init<string, int, NodeId, NodeId, vector<Update>, std::shared_ptr<Chance>>());
    py::class_<Stage>(module, "Stage").def(py::init<string, int, bool>());
    py::enum_<States>(module, "States").value("all", States::all).value("reachable", States::reachable);
    py::class_<Event>(module, "Event")
        .def(py::init<string, NodeId, NodeId, int, vector<Branch>, std::shared_ptr<Signal>,
                      std::shared_ptr<SignalTests>, NodeId, bool>());
    py::class_<Option>(module, "Option").def(py::init<string, NodeId, NodeId, vector<Event>>());
    py::class_<Control>(module, "Control").def(py::init<int, vector<Option>>());
    py::class_<Decision>(module, "Decision").def(py::init<string, vector<string>, std::shared_ptr<Rule>>());
    py::class_<ExplicitModel>(module, "ExplicitModel").def(py::init(&borrow_arrays));
    py::class_<ModelSpec, std::shared_ptr<ModelSpec>>(module, "ModelSpec")
        .def(py::init<Clock, bool, Graph, vector<Variable>, vector<Limit>, NodeId, vector<Event>, vector<Control>,
                      vector<Decision>, std::optional<ExplicitModel>, vector<Stage>, States>());

    module.def("has_state_count", &has_state_count, py::call_guard<py::gil_scoped_release>());
    module.def("variable_ranges", [](const ModelSpec& spec) {
        validate(spec);
        vector<std::pair<double, double>> ranges;
        for (const Bounds& range : variable_ranges(spec)) ranges.emplace_back(range.lower, range.upper);
        return ranges;
    });
}

}  // namespace sojourn::python
