// A model's expressions, rules and successors at any points.
#include "analysis/outcome_table.hpp"
#include "analysis/point_rows.hpp"
#include "analysis/successor_table.hpp"
#include "bindings.hpp"
#include "model/points.hpp"

namespace sojourn::python {
namespace {

std::size_t width_of(const Array<Coordinate>& points) {
    if (points.ndim() != 2 || points.shape(1) == 0) throw py::value_error("points need a row each");
    return static_cast<std::size_t>(points.shape(1));
}

void check_width(const Array<Coordinate>& points, std::size_t variables) {
    if (width_of(points) != variables) throw py::value_error("a point needs every variable");
}

Array<double> evaluate(const Graph& graph, const std::vector<NodeId>& roots, const Array<Coordinate>& points) {
    const std::size_t width = width_of(points);
    Array<double> table({static_cast<Index>(roots.size()), static_cast<Index>(points.shape(0))});
    const std::span values(table.mutable_data(), static_cast<std::size_t>(table.size()));
    without_gil([&] { evaluate_at(graph, roots, span_of(points), width, values); });
    return table;
}

py::array follow_rule(const ModelSpec& spec, int decision, const Array<Coordinate>& points,
                      const Array<double>& available) {
    check_width(points, spec.variables.size());
    std::vector<double> shares = copy_of(available);
    without_gil([&] { follow_rule_at(spec, decision, span_of(points), shares); });
    return to_array(std::move(shares));
}

std::pair<py::array, py::array> follow_choices(const ModelSpec& spec, int event, const Array<Coordinate>& points,
                                               const Array<double>& available) {
    check_width(points, spec.variables.size());
    std::vector<double> shares = copy_of(available);
    std::vector<double> extra_costs(shares.size());
    without_gil([&] { follow_choices_at(spec, event, span_of(points), shares, extra_costs); });
    return {to_array(std::move(shares)), to_array(std::move(extra_costs))};
}

py::array rank_all(const Mdp& mdp, const Array<Coordinate>& points) {
    const std::size_t width = mdp.space.dimensions();
    check_width(points, width);
    std::vector<Index> ranks(points.shape(0));
    for (std::size_t row = 0; row < ranks.size(); ++row)
        ranks[row] = mdp.space.rank(span_of(points).subspan(row * width, width));
    return to_array(std::move(ranks));
}

py::array are_states(const ModelSpec& spec, const Array<Coordinate>& points) {
    check_width(points, spec.variables.size());
    return to_array(without_gil([&] { return are_states_at(spec, span_of(points)); }));
}

py::tuple successor_table(const Mdp& mdp, const ModelSpec& spec, const std::vector<NodeId>& slopes,
                          const Array<std::int32_t>& numbers) {
    const std::span<const std::int32_t> states = span_of(numbers);
    const auto is_node = [&](NodeId node) { return node >= no_node && node < std::ssize(spec.graph.nodes); };
    std::size_t amounts = 1;
    for (const Control& control : spec.controls) amounts += control.options.size();
    for_each_event(spec, [&](const Event& event) { amounts += 1 + event.branches.size(); });
    validate(spec);
    if (spec.variables.size() != mdp.space.dimensions() || slopes.size() != amounts ||
        !std::ranges::all_of(slopes, is_node))
        throw py::value_error("the derivatives do not fit the model");
    if (states.empty() || !std::ranges::is_sorted(states) || states.front() < 0 || states.back() >= mdp.size())
        throw py::index_error("the states must exist, and ascend");
    SuccessorTable table = without_gil([&] { return tabulate_successors(mdp, spec, slopes, states); });
    const auto rows = [&](auto& values) {
        const Index count = std::ssize(values) / std::ssize(states);
        return to_array(std::move(values)).reshape({count, Index{std::ssize(states)}});
    };
    return py::make_tuple(rows(table.available), rows(table.targets), rows(table.costs.values),
                          rows(table.costs.slopes), rows(table.rates.values), rows(table.rates.slopes),
                          rows(table.impulses.values), rows(table.impulses.slopes));
}

py::tuple outcome_table(const Mdp& mdp, const ModelSpec& spec, int branch, const Array<std::int32_t>& numbers) {
    validate(spec);
    if (spec.variables.size() != mdp.space.dimensions()) throw py::value_error("the costs do not fit the model");
    for (const Index state : span_of(numbers)) check_state(mdp, state);
    OutcomeTable table = without_gil([&] { return tabulate_outcomes(mdp, spec, branch, span_of(numbers)); });
    return py::make_tuple(to_array(std::move(table.sources)), to_array(std::move(table.targets)),
                          to_array(std::move(table.probabilities)), to_array(std::move(table.costs)));
}

std::pair<py::array, py::array> least_drift(const PointRows& rows, const Array<double>& amounts) {
    if (amounts.size() != std::ssize(rows.rates)) throw py::value_error("amounts are by branch and point");
    std::vector<double> least(rows.rows.size());
    std::vector<double> flows(rows.rates.size());
    without_gil([&] { minimise_drift(rows, span_of(amounts), least, flows); });
    return {to_array(std::move(least)), to_array(std::move(flows))};
}

/// A getter that reads a vector in place.
template <class Number>
auto view_of(std::vector<Number> PointRows::* member) {
    return [member](const py::object& self) {
        const std::vector<Number>& values = self.cast<const PointRows&>().*member;
        return py::array(std::ssize(values), values.data(), self);
    };
}

}  // namespace

void bind_successors(py::module_& module) {
    module.def("evaluate", &evaluate);
    module.def("follow_rule", &follow_rule);
    module.def("follow_choices", &follow_choices);
    module.def("rank_all", &rank_all);
    module.def("are_states", &are_states);
    module.def("outcome_table", &outcome_table);
    module.def("successor_table", &successor_table);
    py::class_<PointRows>(module, "PointRows")
        .def(py::init([](const ModelSpec& spec, const Array<Coordinate>& points) {
            check_width(points, spec.variables.size());
            return without_gil([&] { return rows_at(spec, span_of(points)); });
        }))
        .def_property_readonly("rates", view_of(&PointRows::rates))
        .def_property_readonly("impulses", view_of(&PointRows::impulses))
        .def_property_readonly("targets", view_of(&PointRows::targets))
        .def_property_readonly("least_costs", view_of(&PointRows::least_costs))
        .def_readonly("is_ruled", &PointRows::is_ruled)
        .def_readonly("well_defined", &PointRows::well_defined)
        .def("least_drift", &least_drift);
}

}  // namespace sojourn::python
