// The extension module `sojourn.models.emergency._simulator`. The structures are passed as dicts of their fields.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstring>
#include <utility>

#include "emergency/simulate.hpp"
#include "sojourn/support/errors.hpp"

namespace sojourn::emergency {
namespace {

namespace py = pybind11;

Department read_department(const py::dict& given) {
    const auto read = [&]<class Value>(const char* part, const char* name, Value& field) {
        field = given[part][name].cast<Value>();
    };
    Department department;
    auto& [demand, triage, care, resources, flow] = department;
    read("demand", "cycle", demand.cycle);
    read("demand", "rates", demand.rates);
    read("demand", "complex_visits", demand.complex_visits);
    read("triage", "duration", triage.duration);
    read("triage", "threshold", triage.threshold);
    read("triage", "urgent_error", triage.urgent_error);
    read("triage", "nonurgent_error", triage.nonurgent_error);
    read("triage", "simple_error", triage.simple_error);
    read("triage", "complex_error", triage.complex_error);
    read("care", "preparation", care.preparation);
    read("care", "discharge", care.discharge);
    read("care", "simple_visit", care.simple_visit);
    read("care", "first_visit", care.first_visit);
    read("care", "middle_visit", care.middle_visit);
    read("care", "last_visit", care.last_visit);
    read("care", "test", care.test);
    read("care", "last_test", care.last_test);
    read("care", "lean", care.lean);
    read("resources", "beds", resources.beds);
    read("resources", "slate", resources.slate);
    read("resources", "cycle", resources.cycle);
    std::vector<std::pair<double, int>> shifts;
    read("resources", "shifts", shifts);
    for (const auto& [start, physicians] : shifts) resources.shifts.push_back({start, physicians});
    read("flow", "rank", flow.rank);
    read("flow", "visit_rank", flow.visit_rank);
    read("flow", "stream", flow.stream);
    read("flow", "stream_beds", flow.stream_beds);
    read("flow", "stream_physicians", flow.stream_physicians);
    read("flow", "random_order", flow.random_order);
    read("flow", "policy", flow.policy);
    return department;
}

py::array_t<double> tabulate(const py::dict& given, double start, double end, Index replications, std::uint64_t seed,
                             int threads, const py::object& poll) {
    const Department department = read_department(given);
    const auto watch = [&](const Progress& /*progress*/) {
        const py::gil_scoped_acquire gil;
        if (PyErr_CheckSignals() != 0) throw py::error_already_set();
        poll();
    };
    std::vector<Tally> tallies;
    {
        const py::gil_scoped_release release;
        Context context(threads, infinity, watch);
        tallies = simulate(department, {start, end}, replications, seed, context);
    }
    py::array_t<double> table({replications, Index{sizeof(Tally) / sizeof(double)}});
    std::memcpy(table.mutable_data(), tallies.data(), tallies.size() * sizeof(Tally));
    return table;
}

py::list list_patients(const py::dict& given, double end, Index replication, std::uint64_t seed) {
    const Department department = read_department(given);
    py::list rows;
    for (Patient& patient : patients_of(department, end, replication, seed)) {
        py::list steps;
        while (!patient.in_last_step()) steps.append(patient.begin_step(department.care));
        rows.append(py::make_tuple(patient.arrival, patient.kind, patient.label, steps));
    }
    return rows;
}

}  // namespace

PYBIND11_MODULE(_simulator, module) {
    module.doc() = "The simulator of the whole emergency department.";
    py::register_local_exception<Unstable>(module, "Overflowing");
    module.def("simulate", &tabulate);
    module.def("patients", &list_patients);
}

}  // namespace sojourn::emergency
