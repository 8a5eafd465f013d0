// The margins of a policy.
#include "sojourn/solve/margin.hpp"

#include "bindings.hpp"

namespace sojourn::python {

void bind_margin(py::module_& module) {
    module.def("margins", [](const Solution& solution, const Solution& sequel, int decision,
                             const Array<std::int32_t>& states, double gain_tolerance, Context& context) {
        const Mdp& mdp = *solution.mdp;
        if (sequel.values.size() != mdp.size()) throw py::value_error("the sequel needs a value for each state");
        if (decision < 0 || decision >= std::ssize(mdp.spec->decisions)) throw py::index_error("no such decision");
        const auto numbers = span_of(states);
        if (std::ranges::any_of(numbers, [&](Index state) { return state < 0 || state >= mdp.size(); }))
            throw py::index_error("no such state");
        const auto found =
            without_gil([&] { return margins(solution, sequel, decision, numbers, gain_tolerance, context); });
        const auto column = [&]<class Field>(Field Margin::* field) {
            Array<Field> array(states.size());
            std::ranges::transform(found, array.mutable_data(), field);
            return array;
        };
        return py::make_tuple(column(&Margin::amount), column(&Margin::stake), column(&Margin::contested));
    });
}

}  // namespace sojourn::python
