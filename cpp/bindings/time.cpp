// Values and distributions through time.
#include "bindings.hpp"
#include "time/passage.hpp"

namespace sojourn::python {
namespace {

Array<double> copied(const Values& values) { return Array<double>(values.size(), values.data()); }

std::tuple<double, double, double> fields_of(const PassageError& error) {
    return {error.tail, error.absolute, error.relative};
}

/// Empty for None.
std::span<double> writable(std::optional<Array<double>>& array) {
    return array ? std::span(array->mutable_data(), static_cast<std::size_t>(array->size())) : std::span<double>();
}

void bind_follower(py::module_& module) {
    py::class_<Follower>(module, "Follower")
        .def(py::init([](const std::shared_ptr<Mdp>& mdp, const Array<std::int32_t>& picks, const Array<double>& vector,
                         const PassageOptions& options, Context& context) {
            DeterministicPolicy own = make_picks(*mdp, picks);
            return without_gil(
                [&] { return std::make_unique<Follower>(mdp, std::move(own), span_of(vector), options, context); });
        }))
        .def("vector", [](const Follower& self) { return copied(self.vector()); })
        .def("change", [](Follower& self, const Array<std::int32_t>& states,
                          const Array<std::int32_t>& picks) { self.change(span_of(states), span_of(picks)); })
        .def("backward",
             [](Follower& self, double duration, bool with_costs, Context& context) {
                 return fields_of(without_gil([&] { return self.backward(duration, with_costs, context); }));
             })
        .def(
            "forward",
            [](Follower& self, double duration, std::optional<Array<double>> times,
               std::optional<Array<double>> firings, Context& context) {
                const std::span<double> by_state = writable(times);
                const std::span<double> by_branch = writable(firings);
                return without_gil([&] { return self.forward(duration, by_state, by_branch, context); });
            },
            py::arg("duration"), py::arg("times").noconvert(), py::arg("firings").noconvert(), py::arg("context"));
}

void bind_induction(py::module_& module) {
    py::class_<Induction>(module, "Induction")
        .def(py::init([](const Array<double>& terminal, const PassageOptions& options, double length, double absolute,
                         double relative) {
            return std::make_unique<Induction>(span_of(terminal), options, WidthBudget{length, absolute, relative});
        }))
        .def("cross", &Induction::cross, py::call_guard<py::gil_scoped_release>())
        .def("restart", [](Induction& self, const Array<double>& lower,
                           const Array<double>& upper) { self.restart(span_of(lower), span_of(upper)); })
        .def("lower", [](const Induction& self) { return copied(self.lower()); })
        .def("upper", [](const Induction& self) { return copied(self.upper()); })
        .def("error", [](const Induction& self) { return fields_of(self.error()); })
        .def("sweeps", &Induction::sweeps)
        .def("picks",
             [](const Induction& self) {
                 if (self.picks().empty()) throw py::value_error("no piece has been crossed");
                 return picks_array(self.picks(), self.lower().size());
             })
        .def("changes", [](const Induction& self) {
            const auto& [times, ends, states, picks] = self.changes();
            return py::make_tuple(to_array(times), to_array(ends), to_array(states), to_array(picks));
        });
}

}  // namespace

void bind_time(py::module_& module) {
    py::class_<PassageOptions>(module, "PassageOptions")
        .def(py::init([](double rate, double factor, double tail, const std::optional<Array<std::uint8_t>>& stopped) {
            PassageOptions options{rate, factor, tail};
            if (stopped) options.stopped = std::make_shared<const std::vector<std::uint8_t>>(copy_of(*stopped));
            return options;
        }));
    bind_follower(module);
    bind_induction(module);
    module.def("optimistic_values", [](const Mdp& mdp, const Array<double>& terminal, double duration,
                                       const PassageOptions& options, Context& context) {
        return to_array(
            without_gil([&] { return optimistic_values(mdp, span_of(terminal), duration, options, context); }));
    });
    module.def("rebuild", [](const Mdp& mdp, const std::shared_ptr<ModelSpec>& spec, Context& context) {
        return std::const_pointer_cast<Mdp>(without_gil([&] { return rebuild(mdp, spec, context); }));
    });
    module.def("build_for_all", [](const std::vector<std::shared_ptr<ModelSpec>>& pieces, Context& context) {
        const std::vector<std::shared_ptr<const ModelSpec>> specs(pieces.begin(), pieces.end());
        return std::const_pointer_cast<Mdp>(without_gil([&] { return build_for_all(specs, context); }));
    });
    module.def("max_exit_rate", [](const Mdp& mdp) { return mdp.transitions.max_exit_rate(); });
}

}  // namespace sojourn::python
