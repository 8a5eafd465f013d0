// What is read off a policy.
#include "sojourn/analysis/policy.hpp"
#include "analysis/margin.hpp"
#include "bindings.hpp"
#include "sojourn/analysis/firing.hpp"
#include "sojourn/analysis/ruled.hpp"

namespace sojourn::python {
namespace {

std::vector<std::vector<std::pair<int, double>>> shares_in(const Solution& solution, Index state,
                                                           const std::vector<double>& seen) {
    if (seen.size() != solution.mdp->spec->decisions.size()) throw py::value_error("each decision needs a signal");
    check_state(*solution.mdp, state);
    std::vector<std::vector<std::pair<int, double>>> pairs;
    for (const std::vector<Share>& shares : ruled_shares(*solution.mdp, state, decide(solution, state), seen)) {
        pairs.emplace_back();
        for (const Share& share : shares) pairs.back().emplace_back(share.alternative, share.probability);
    }
    return pairs;
}

}  // namespace

void bind_policy(py::module_& module) {
    module.def("margins", [](const Solution& solution, const Solution& sequel,
                             const std::vector<std::int32_t>& decisions, const std::vector<std::int32_t>& bins,
                             const Array<std::int32_t>& states, double gain_tolerance, Context& context) {
        const Mdp& mdp = *solution.mdp;
        if (sequel.values.size() != mdp.size()) throw py::value_error("the sequel needs a value for each state");
        const auto numbers = span_of(states);
        if (bins.size() != decisions.size()) throw py::value_error("each decision needs a bin");
        for (const int decision : decisions) check_decision(mdp, decision, numbers);
        const auto found =
            without_gil([&] { return margins(solution, sequel, decisions, bins, numbers, gain_tolerance, context); });
        return py::make_tuple(column_of(found, &Margin::amount), column_of(found, &Margin::stake),
                              column_of(found, &Margin::contested));
    });
    module.def("ruled_shares", &shares_in);
    module.def("cost_paid", [](const Solution& solution, const std::shared_ptr<ModelSpec>& spec,
                               const Array<double>& times, Context& context) {
        const Mdp& own = *solution.mdp;
        if (times.size() != own.size() || spec->variables.size() != own.space.dimensions())
            throw py::value_error("the costs and the times must fit the model");
        return without_gil([&] {
            const std::shared_ptr<const Mdp> mdp = rebuild(own, spec, context);
            if (mdp->transitions.pick_count() != own.transitions.pick_count())
                throw py::value_error("the picks differ");
            return cost_paid(*mdp, all_picks(solution, context), span_of(times), context);
        });
    });
    module.def("firing_rates", [](const Solution& solution, const Array<double>& times, Context& context) {
        const std::span<const double> spent = by_state(*solution.mdp, times);
        return to_array(
            without_gil([&] { return firing_rates(*solution.mdp, all_picks(solution, context), spent, context); }));
    });
}

}  // namespace sojourn::python
