// What the areas of the Python extension share. Bindings convert, release the GIL and call: no more.
#pragma once
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "sojourn/operator/mdp.hpp"
#include "support/floating_point.hpp"

namespace sojourn::python {

namespace py = pybind11;

void bind_expand(py::module_& module);
void bind_flattening(py::module_& module);
void bind_model(py::module_& module);
void bind_policy(py::module_& module);
void bind_searching(py::module_& parent);
void bind_signals(py::module_& module);
void bind_successors(py::module_& module);
void bind_time(py::module_& module);
void bind_truncation(py::module_& module);
void bind_simulating(py::module_& module);
void bind_solving(py::module_& module);

/// An array argument. NumPy converts it only where that loses nothing.
template <class Number>
using Array = py::array_t<Number, py::array::c_style>;

template <class Number>
std::span<const Number> span_of(const Array<Number>& array) {
    return {array.data(), static_cast<std::size_t>(array.size())};
}

template <class Number>
std::vector<Number> copy_of(const Array<Number>& array) {
    return {array.data(), array.data() + array.size()};
}

template <class Work>
auto without_gil(Work work) {
    const py::gil_scoped_release release;
    const DefaultFloatingPoint floating_point;
    return work();
}

/// An array that takes over a vector or `Values` without copying it.
template <class Container>
py::array to_array(Container container) {
    auto owned = std::make_unique<Container>(std::move(container));
    const py::capsule owner(owned.get(), [](void* pointer) { delete static_cast<Container*>(pointer); });
    const Container& held = *owned.release();
    return py::array(static_cast<py::ssize_t>(held.size()), held.data(), owner);
}

/// One field of each record.
template <class Record, class Field>
Array<Field> column_of(const std::vector<Record>& records, Field Record::* field) {
    Array<Field> array(std::ssize(records));
    std::ranges::transform(records, array.mutable_data(), field);
    return array;
}

inline void check_state(const Mdp& mdp, Index state) {
    if (state < 0 || state >= mdp.size()) throw py::index_error("there is no state " + std::to_string(state));
}

inline void check_decision(const Mdp& mdp, int decision, std::span<const std::int32_t> states) {
    if (decision < 0 || decision >= std::ssize(mdp.spec->decisions)) throw py::index_error("no such decision");
    for (const Index state : states) check_state(mdp, state);
}

inline std::span<const double> by_state(const Mdp& mdp, const Array<double>& vector) {
    if (vector.size() != mdp.size()) throw py::value_error("a vector needs one entry for each state");
    return span_of(vector);
}

/// Empty if no vector is given.
inline std::span<const double> by_state(const Mdp& mdp, const std::optional<Array<double>>& vector) {
    return vector ? by_state(mdp, *vector) : std::span<const double>();
}

/// A row for each of `states`, and a column for each decision.
inline Array<std::int32_t> picks_array(const DeterministicPolicy& picks, Index states) {
    const Index decisions = std::ssize(picks[0]);
    Array<std::int32_t> array({states, decisions});
    std::copy_n(picks[0].data(), states * decisions, array.mutable_data());
    return array;
}

inline DeterministicPolicy make_picks(const Mdp& mdp, const Array<std::int32_t>& array) {
    const std::size_t decisions = mdp.transitions.pick_count();
    if (array.ndim() != 2 || array.shape(0) != mdp.size() || std::cmp_not_equal(array.shape(1), decisions))
        throw py::value_error("picks need a row for each state and a column for each decision");
    DeterministicPolicy picks(mdp.size(), decisions);
    std::ranges::copy(span_of(array), picks[0].data());
    return picks;
}

}  // namespace sojourn::python
