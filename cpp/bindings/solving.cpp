// Building a model, solving it, and reading the solution.
#include <string>

#include "bindings.hpp"
#include "sojourn/analysis/policy.hpp"
#include "sojourn/analysis/stationary.hpp"
#include "sojourn/solve/solve.hpp"
#include "support/memory.hpp"
#include "support/parallel.hpp"
#include "support/system.hpp"
#include "support/threads.hpp"

namespace sojourn::python {
namespace {

using Unlocked = py::call_guard<py::gil_scoped_release>;

/// The Python object of the context keeps `watcher` alive.
Context make_context(int threads, double max_seconds, py::handle watcher) {
    return Context(threads, max_seconds, [watcher](const Progress& progress) {
        const py::gil_scoped_acquire gil;
        if (PyErr_CheckSignals() != 0) throw py::error_already_set();
        if (!watcher.is_none())
            watcher(progress.stage, progress.fraction, progress.bounds.lower, progress.bounds.upper);
    });
}

Array<Coordinate> unrank_all(const Mdp& mdp, const Array<std::int32_t>& order, Context& context) {
    const std::size_t width = mdp.space.dimensions();
    const Index count = order.size();
    require_memory(static_cast<double>(count) * static_cast<double>(width * sizeof(Coordinate)),
                   "the table of " + show_count(static_cast<double>(count)) + " states");
    Array<Coordinate> table({count, static_cast<Index>(width)});
    Coordinate* rows = table.mutable_data();
    const std::int32_t* states = order.data();
    without_gil([&] {
        run_chunks(context, context.threads_for(count), count, [&](Index begin, Index end) {
            for (Index row = begin; row < end; ++row) {
                check_state(mdp, states[row]);
                mdp.space.unrank(states[row], {rows + static_cast<std::size_t>(row) * width, width});
            }
        });
    });
    return table;
}

void bind_mdp(py::module_& module) {
    py::class_<Mdp, std::shared_ptr<Mdp>>(module, "Mdp")
        .def_property_readonly("size", &Mdp::size)
        .def_property_readonly("timed_size", &Mdp::timed_size)
        .def_readonly("start", &Mdp::start)
        .def_readonly("build_seconds", &Mdp::build_seconds)
        .def("rank",
             [](const Mdp& mdp, const std::vector<Coordinate>& state) {
                 if (state.size() != mdp.space.dimensions()) throw py::value_error("a state needs every variable");
                 return mdp.space.rank(state);
             })
        .def("unrank", &unrank_all)
        .def("declared_order",
             [](const Mdp& mdp, Context& context) {
                 return to_array(without_gil([&] { return declared_order(mdp, context); }));
             })
        .def("tabulate",
             [](const Mdp& mdp, const Expression& expression, const std::string& what, Context& context,
                const std::optional<Array<double>>& weights) {
                 const auto used = by_state(mdp, weights);
                 return to_array(without_gil([&] { return tabulate(mdp, expression, what, context, used); }));
             })
        .def("blocking_truncations", [](const Mdp& mdp, Context& context) {
            return to_array(without_gil([&] { return blocking_truncations(mdp, context); }));
        });
    module.def(
        "build",
        [](const std::shared_ptr<ModelSpec>& spec, Context& context) {
            return std::const_pointer_cast<Mdp>(build(spec, context));
        },
        Unlocked());
}

void bind_question(py::module_& module) {
    py::class_<Average>(module, "Average").def(py::init<>());
    py::class_<Discounted>(module, "Discounted").def(py::init<std::optional<double>, std::optional<double>>());
    py::class_<Total>(module, "Total").def(py::init<std::optional<Expression>, std::optional<Expression>>());
    py::class_<Horizon>(module, "Horizon")
        .def(py::init<Index, double, std::optional<Expression>, std::optional<Expression>>());
    py::enum_<Method>(module, "Method")
        .value("auto", Method::automatic)
        .value("value_iteration", Method::value_iteration)
        .value("gauss_seidel", Method::gauss_seidel)
        .value("policy_iteration", Method::policy_iteration);
}

/// A vector of a solution: read in place, or None if it is empty, and written by copying.
void bind_vector(py::class_<Solution>& type, const char* name, Values Answer::* member) {
    type.def_property(
        name,
        [member](const py::object& self) -> std::optional<py::array> {
            const Values& values = self.cast<const Solution&>().*member;
            if (values.empty()) return {};
            return py::array(values.size(), values.data(), self);
        },
        [member](Solution& solution, const Array<double>& array) {
            if (!(solution.*member).empty()) throw py::value_error("a vector can be set only once");
            const std::span<const double> numbers = by_state(*solution.mdp, array);
            solution.*member = Values(array.size());
            std::ranges::copy(numbers, (solution.*member).data());
        });
}

void bind_solution(py::module_& module) {
    py::class_<Stats>(module, "Stats")
        .def_readwrite("method", &Stats::method)
        .def_readwrite("iterations", &Stats::iterations)
        .def_readwrite("solve_seconds", &Stats::solve_seconds)
        .def_readwrite("threads", &Stats::threads)
        .def_readwrite("isa", &Stats::isa);

    py::class_<Solution> type(module, "Solution");
    bind_vector(type, "values", &Answer::values);
    bind_vector(type, "gains", &Answer::gains);
    type.def(py::init([](const std::shared_ptr<Mdp>& mdp, Objective objective) {
            return Solution{{}, mdp, std::move(objective), {}};
        }))
        .def_readwrite("headline", &Answer::headline)
        .def_readwrite("converged", &Answer::converged)
        .def_readwrite("out_of_time", &Answer::out_of_time)
        .def_readwrite("tie_slack", &Answer::tie_slack)
        .def_readonly("stats", &Solution::stats)
        .def_property(
            "bounds", [](const Solution& self) { return std::pair(self.bounds.lower, self.bounds.upper); },
            [](Solution& self, std::pair<double, double> bounds) { self.bounds = {bounds.first, bounds.second}; })
        .def_property(
            "picks",
            [](const Solution& self) -> std::optional<Array<std::int32_t>> {
                if (self.picks.empty()) return {};
                return picks_array(self.picks, self.mdp->size());
            },
            [](Solution& self, const Array<std::int32_t>& picks) { self.picks = make_picks(*self.mdp, picks); })
        .def("decide",
             [](const Solution& self, Index state) {
                 check_state(*self.mdp, state);
                 return decide(self, state);
             })
        .def(
            "long_run_distribution",
            [](const Solution& self, Context& context, const std::optional<Array<double>>& ends, bool rough) {
                const Tails tails = rough ? Tails::rough : Tails::accurate;
                const auto stops = by_state(*self.mdp, ends);
                return to_array(without_gil(
                    [&] { return long_run_distribution(*self.mdp, all_picks(self, context), context, stops, tails); }));
            },
            py::arg("context"), py::arg("ends"), py::arg("rough"))
        .def("keep_picks", [](Solution& self,
                              Context& context) { self.picks = without_gil([&] { return all_picks(self, context); }); })
        .def("all_alternatives", [](const Solution& self, Context& context) {
            return picks_array(without_gil([&] { return all_alternatives(self, context); }), self.mdp->size());
        });
}

}  // namespace

void bind_solving(py::module_& module) {
    py::class_<Context>(module, "Context")
        .def(py::init(&make_context), py::keep_alive<1, 4>())
        .def_property_readonly("threads", &Context::threads)
        .def_property_readonly("seconds", &Context::seconds)
        .def_property_readonly("out_of_time", &Context::out_of_time);
    bind_mdp(module);
    bind_question(module);
    bind_solution(module);
    module.def("cpu_quota", &processor_quota);
    module.def("cap_default_threads", &cap_default_threads);
    module.def("bound_processors", &bound_processors);
    module.def("active_isa", &active_isa);
    module.def("supported_isas", &supported_isas);
    module.def(
        "solve",
        [](const std::shared_ptr<Mdp>& mdp, Objective objective, double tolerance, Method method,
           const Solution* warm_start,
           Context& context) { return solve(mdp, std::move(objective), {tolerance, method, warm_start}, context); },
        Unlocked());
}

}  // namespace sojourn::python
