// The extension module `sojourn._core`.
#include <exception>

#include "bindings.hpp"
#include "sojourn/support/errors.hpp"

namespace sojourn::python {
namespace {

void raise_as(const char* name, const std::exception& error) {
    py::set_error(py::module_::import("sojourn._base.errors").attr(name), error.what());
}

void translate(std::exception_ptr thrown) {  // NOLINT(*-unnecessary-value-param): pybind11 sets the signature
    try {
        if (thrown) std::rethrow_exception(thrown);
    } catch (const Unstable& error) {
        raise_as("Unstable", error);
    } catch (const ModelError& error) {
        raise_as("ModelError", error);
    } catch (const TooLarge& error) {
        raise_as("TooLarge", error);
    } catch (const NotConverged& error) {
        raise_as("NotConverged", error);
    }
}

}  // namespace

PYBIND11_MODULE(_core, module) {
    module.doc() = "The C++ engine. All amounts are costs, and vectors are in the engine's own order of the states.";
    py::register_local_exception_translator(translate);
    bind_flattening(module);
    bind_model(module);
    bind_solving(module);
    bind_expand(module);
    bind_policy(module);
    bind_signals(module);
    bind_successors(module);
    bind_time(module);
    bind_truncation(module);
    bind_simulating(module);
    bind_searching(module);
}

}  // namespace sojourn::python
