// What choosing a truncation needs: the weight of each state, and the residuals that prove its bounds.
#include "analysis/occupation.hpp"
#include "bindings.hpp"
#include "sojourn/analysis/policy.hpp"
#include "sojourn/analysis/stationary.hpp"
#include "solve/discounting.hpp"
#include "solve/residuals.hpp"

namespace sojourn::python {

void bind_truncation(py::module_& module) {
    module.def("passing_times", [](const Solution& solution, Context& context) {
        return to_array(
            without_gil([&] { return transient_times(*solution.mdp, all_picks(solution, context), context); }));
    });
    module.def("occupation", [](const Solution& solution, Context& context) {
        return to_array(without_gil([&] { return occupation(solution, context); }));
    });
    module.def("discounting", [](const Solution& solution) {
        const Discounting discounting = discounting_of(solution.objective, solution.mdp->spec->clock);
        return std::pair(discounting.rate, discounting.factor);
    });
    module.def("residual_range", [](const Solution& solution, const Array<double>& values, Context& context) {
        const std::span<const double> u = by_state(*solution.mdp, values);
        const Bounds range = without_gil([&] { return residual_range(solution, u, context); });
        return std::pair(range.lower, range.upper);
    });
}

}  // namespace sojourn::python
