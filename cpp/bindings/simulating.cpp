// The simulators of states and of customers.
#include "bindings.hpp"
#include "simulate/customers/network.hpp"
#include "sojourn/simulate/simulate.hpp"

namespace sojourn::python {
namespace {

void bind_customers(py::module_& parent) {
    namespace own = customers;
    using Ints = std::vector<int>;
    using Ways = std::vector<own::Way>;
    py::module_ module = parent.def_submodule("customers");
    py::enum_<own::Time::Kind>(module, "TimeKind")
        .value("gamma", own::Time::Kind::gamma)
        .value("sample", own::Time::Kind::sample)
        .value("quantiles", own::Time::Kind::quantiles);
    py::class_<own::Time>(module, "Time")
        .def(py::init<own::Time::Kind, double, double, std::vector<double>, std::vector<double>, NodeId>());
    py::class_<own::Way>(module, "Way").def(py::init<NodeId, Ints, int, int>());
    py::class_<own::Queue>(module, "Queue")
        .def(py::init<std::string, int, std::optional<own::Time>, NodeId, NodeId, NodeId, NodeId, int, int, int>());
    py::class_<own::Pool>(module, "Pool").def(py::init<NodeId, bool, bool, bool, bool, bool, int, int>());
    py::class_<own::Service>(module, "Service")
        .def(py::init<std::string, int, int, own::Time, Ways, int, bool, NodeId, NodeId, Ints, int>());
    py::class_<own::Source>(module, "Source").def(py::init<std::string, NodeId, Ways, int, Ints>());
    py::class_<own::Control>(module, "Control").def(py::init<int, std::vector<NodeId>, Ints>());
    py::class_<own::Room>(module, "Room").def(py::init<double, Ints>());
    py::class_<own::Displacement>(module, "Displacement").def(py::init<int, int, int, NodeId>());
    py::class_<own::Script>(module, "Script").def(py::init<std::vector<std::pair<int, int>>, Ints>());
    py::class_<own::Piece>(module, "Piece").def(py::init<double, bool, int>());
    py::class_<own::Network>(module, "Network")
        .def(py::init<std::vector<own::Queue>, std::vector<own::Pool>, std::vector<own::Service>,
                      std::vector<own::Source>, std::vector<own::Control>, std::vector<own::Room>,
                      std::vector<own::Displacement>, std::vector<std::vector<own::Script>>, std::vector<own::Piece>,
                      int, std::vector<NodeId>>());
    py::class_<own::Plan>(module, "Plan")
        .def(py::init<double, double, Index, std::uint64_t, int, double, double, double, bool>());
    module.def("follow", [](const ModelSpec& spec, const own::Network& network, const own::Plan& plan,
                            Context& context) {
        own::Findings found = without_gil([&] { return own::follow_customers(spec, network, plan, context); });
        return py::make_tuple(to_array(std::move(found.averages)), to_array(std::move(found.wait_totals)),
                              to_array(std::move(found.wait_ranges)), to_array(std::move(found.visits)), found.events);
    });
}

}  // namespace

void bind_simulating(py::module_& module) {
    bind_customers(module);
    module.def("simulate", [](const ModelSpec& spec, double time, double warmup, Index replications, std::uint64_t seed,
                              const std::vector<Expression>& recorded, int calendar_variable,
                              const std::vector<double>& calendar_lengths, Context& context) {
        Observations observed = without_gil([&] {
            return simulate(spec, {time, warmup, replications, seed, recorded, {calendar_variable, calendar_lengths}},
                            context);
        });
        return std::pair(to_array(std::move(observed.averages)), observed.firings);
    });
}

}  // namespace sojourn::python
