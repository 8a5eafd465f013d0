// Signals, the tests that rules make of them, and a policy's limits on them.
#include "bindings.hpp"
#include "model/signal_tests.hpp"
#include "sojourn/model/signal.hpp"
#include "sojourn/solve/signal_limits.hpp"

namespace sojourn::python {
namespace {

Signal make_signal(const Array<double>& probabilities, const std::vector<Array<double>>& costs) {
    std::vector<std::vector<double>> rows(costs.size());
    std::ranges::transform(costs, rows.begin(), copy_of<double>);
    return {copy_of(probabilities), std::move(rows)};
}

std::vector<std::pair<std::int32_t, std::vector<int>>> pieces_of(const Signal& signal) {
    std::vector<std::pair<std::int32_t, std::vector<int>>> pieces;
    for (const Signal::Piece& piece : signal.pieces()) pieces.emplace_back(piece.end, piece.choices);
    return pieces;
}

Crossing make_crossing(const Array<double>& shape, const Array<std::int32_t>& turns, std::vector<NodeId> levels) {
    return {copy_of(shape), copy_of(turns), std::move(levels)};
}

SignalTests make_tests(const Array<double>& values, const Array<double>& positions, const Array<double>& quantiles,
                       std::vector<Crossing> crossings, std::vector<NodeId> differences, bool smooth) {
    return {copy_of(values),      copy_of(positions),     copy_of(quantiles),
            std::move(crossings), std::move(differences), smooth};
}

py::tuple stretches_in(const Solution& solution, int decision, const Array<std::int32_t>& states, Context& context) {
    check_decision(*solution.mdp, decision, span_of(states));
    const auto found = without_gil([&] { return signal_stretches(solution, decision, span_of(states), context); });
    return py::make_tuple(column_of(found, &SignalStretch::row), column_of(found, &SignalStretch::event),
                          column_of(found, &SignalStretch::choice), column_of(found, &SignalStretch::end));
}

}  // namespace

void bind_signals(py::module_& module) {
    py::class_<Signal, std::shared_ptr<Signal>>(module, "Signal").def(py::init(&make_signal)).def("pieces", &pieces_of);
    py::class_<Crossing>(module, "Crossing").def(py::init(&make_crossing));
    py::class_<SignalTests, std::shared_ptr<SignalTests>>(module, "SignalTests").def(py::init(&make_tests));
    module.def("signal_stretches", &stretches_in);
}

}  // namespace sojourn::python
