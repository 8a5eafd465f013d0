// The inner loop of the search for an index policy.
#include "bindings.hpp"
#include "search/learner.hpp"
#include "search/natural.hpp"

namespace sojourn::python {

void bind_searching(py::module_& parent) {
    namespace own = search;
    using std::vector;
    py::module_ module = parent.def_submodule("search");
    py::enum_<own::Mode>(module, "Mode")
        .value("learning", own::Mode::learning)
        .value("imitating", own::Mode::imitating)
        .value("exploiting", own::Mode::exploiting);
    py::class_<own::Move>(module, "Move")
        .def(py::init<std::string, NodeId, vector<int>, NodeId, vector<std::pair<int, NodeId>>>());
    py::class_<own::Charge>(module, "Charge").def(py::init<NodeId, int>());
    py::class_<own::Alternative>(module, "Alternative").def(py::init<int, int, NodeId, int, int>());
    py::class_<own::Allocation>(module, "Allocation").def(py::init<int, NodeId, int, int>());
    py::class_<own::Process>(module, "Process")
        .def(py::init<vector<own::Move>, int, vector<own::Charge>, vector<NodeId>, vector<own::Alternative>,
                      vector<own::Allocation>, vector<NodeId>>());
    py::class_<own::Input>(module, "Input")
        .def(py::init([](int variable, Coordinate lowest, const Array<float>& table) {
            return own::Input{variable, lowest, copy_of(table)};
        }));
    py::class_<own::Rollout>(module, "Rollout").def(py::init<own::Mode, int, int, double, double>());
    py::class_<own::Learner>(module, "Learner")
        .def(py::init<ModelSpec, own::Process, vector<own::Input>, vector<std::pair<int, int>>, int, std::uint64_t>())
        .def("run",
             [](own::Learner& learner, const Array<double>& policy, const own::Rollout& rollout, int rollouts,
                Context& context) {
                 if (std::cmp_not_equal(policy.size(), learner.rows() * learner.features()))
                     throw py::value_error("the policy needs a weight for each row and feature");
                 own::Round round =
                     without_gil([&] { return learner.run(span_of(policy), rollout, rollouts, context); });
                 return py::make_tuple(to_array(std::move(round.gradient)), to_array(std::move(round.least)),
                                       to_array(std::move(round.most)), to_array(std::move(round.totals)),
                                       to_array(std::move(round.samples)), round.steps);
             })
        .def("restart", &own::Learner::restart)
        .def("fit",
             [](own::Learner& learner, const Array<double>& ridges, double memory, double kappa, Context& context) {
                 without_gil([&] { learner.fit(span_of(ridges), memory, kappa, context); });
             });
    module.def("natural_gradient", [](const Array<float>& features, const Array<float>& weights,
                                      const Array<double>& ridges, const Array<double>& gradient, Context& context) {
        return to_array(without_gil([&] {
            return own::natural_gradient(span_of(features), span_of(weights), span_of(ridges), span_of(gradient),
                                         context);
        }));
    });
}

}  // namespace sojourn::python
