// Reads Python's expressions, of `sojourn._lang.expr`, into the engine's graph.
#include <algorithm>
#include <array>
#include <string_view>
#include <unordered_map>

#include "bindings.hpp"
#include "model/graph_builder.hpp"
#include "sojourn/support/errors.hpp"

namespace sojourn::python {
namespace {

using Term = GraphBuilder::Term;
using Table = py::array_t<double, py::array::c_style | py::array::forcecast>;

struct Operation {
    std::string_view name;
    Op op;
    bool is_mirrored = false;
};

constexpr auto operations = std::to_array<Operation>({
    {"constant", Op::constant},
    {"variable", Op::variable},
    {"add", Op::add},
    {"subtract", Op::subtract},
    {"multiply", Op::multiply},
    {"minimum", Op::minimum},
    {"maximum", Op::maximum},
    {"less", Op::less},
    {"less_equal", Op::less_equal},
    {"greater", Op::less, true},
    {"greater_equal", Op::less_equal, true},
    {"equal", Op::equal},
    {"not_equal", Op::not_equal},
    {"both", Op::both},
    {"either", Op::either},
    {"invert", Op::invert},
    {"where", Op::where},
    {"negate", Op::negate},
    {"abs", Op::abs},
    {"divide", Op::divide},
    {"floor_divide", Op::floor_divide},
    {"modulo", Op::modulo},
    {"power", Op::power},
    {"exp", Op::exp},
    {"log", Op::log},
    {"sqrt", Op::sqrt},
    {"lookup", Op::lookup},
    {"interpolate", Op::interpolate},
    {"signal", Op::signal},
});

/// Python finds an attribute fastest by an interned name.
py::str interned(const char* name) { return py::reinterpret_steal<py::str>(PyUnicode_InternFromString(name)); }

std::span<const double> entries_of(const Table& table) {
    return {table.data(), static_cast<std::size_t>(table.size())};
}

class Flattener {
  public:
    NodeId add(py::handle root) {
        if (root.is_none()) return no_node;
        if (const auto found = terms_.find(root.ptr()); found != terms_.end()) return found->second.node;
        roots_.append(root);
        // A builtin `sum` makes a tree as deep as it is long, so this does not recurse.
        visits_.clear();
        read_.clear();
        for (enter(root); !visits_.empty();) {
            Visit& visit = visits_.back();
            const std::size_t done = read_.size() - visit.first;
            if (done < visit.operands.size()) {
                const py::handle operand = PyTuple_GET_ITEM(visit.operands.ptr(), done);
                const auto found = terms_.find(operand.ptr());
                found != terms_.end() ? read_.push_back(found->second) : enter(operand);
                continue;
            }
            const Term term = terms_[visit.expr.ptr()] = term_of(visit.expr, std::span(read_).last(done));
            read_.resize(visit.first);
            read_.push_back(term);
            visits_.pop_back();
        }
        return read_.back().node;
    }

    std::vector<std::vector<NodeId>> add_at_values(const py::list& roots, const std::vector<double>& values) {
        std::vector<NodeId> nodes;
        for (const py::handle root : roots) nodes.push_back(add(root));
        return builder_.at_values(nodes, values);
    }

    [[nodiscard]] Graph graph() const {
        if (has_outlines_)
            throw ModelError(
                "a schedule has no meaning here, since this does not follow the clock; use sj.transient, or a model "
                "with one moment's values in place of its schedules");
        return builder_.graph();
    }

    [[nodiscard]] std::size_t size() const { return builder_.graph().nodes.size(); }

  private:
    struct Visit {
        py::handle expr;
        py::tuple operands;
        std::size_t first;  ///< The place of its first operand in `read_`.
    };

    void enter(py::handle expr) { visits_.push_back({expr, py::getattr(expr, operands_), read_.size()}); }

    Term term_of(py::handle expr, std::span<Term> operands) {
        const py::object own = py::getattr(expr, op_);
        const auto name = own.cast<std::string_view>();
        const auto* found = std::ranges::find(operations, name, &Operation::name);
        if (found == operations.end())
            return name == "parameter" ? parameter(expr) : name == "amount" ? amount(expr) : outline(expr);
        switch (found->op) {
            case Op::constant: {
                const py::object value = py::getattr(expr, value_);
                return builder_.constant(value.cast<double>(), py::isinstance<py::int_>(value));
            }
            case Op::variable:
                return builder_.variable(expr.attr("_index").cast<int>(), bound(expr.attr("min"), -max_coordinate),
                                         bound(expr.attr("max"), max_coordinate));
            case Op::lookup: {
                const Table table(py::getattr(expr, value_));
                const std::vector<Index> shape(table.shape(), table.shape() + table.ndim());
                if (shape.size() != operands.size()) throw py::value_error("a lookup needs an index for each axis");
                return builder_.lookup(entries_of(table), shape, operands);
            }
            default: break;
        }
        if (std::ssize(operands) != operand_count(found->op)) throw py::value_error("an operation lacks an operand");
        if (found->op == Op::interpolate)
            return builder_.with_table(Op::interpolate, entries_of(Table(py::getattr(expr, value_))), operands[0].node);
        if (found->is_mirrored) std::swap(operands[0], operands[1]);
        return builder_.operation(found->op, operands);
    }

    static double bound(const py::object& given, double otherwise) {
        return given.is_none() ? otherwise : given.cast<double>();
    }

    Term parameter(py::handle expr) {
        const auto number = expr.attr("_number").cast<double>();
        return builder_.constant(number, number == std::trunc(number));
    }

    Term amount(py::handle expr) {
        const auto [least, greatest] = std::ranges::minmax(expr.attr("_values").cast<std::vector<double>>());
        return builder_.amount(least, greatest);
    }

    /// A schedule or a network's count is no node of the engine's, but can be compared with others.
    Term outline(py::handle expr) {
        has_outlines_ = true;
        return builder_.with_table(Op::call, entries_of(Table(expr.attr("_outline")())));
    }

    GraphBuilder builder_;
    std::unordered_map<const PyObject*, Term> terms_;
    py::list roots_;  // Held so that no address is reused.
    std::vector<Visit> visits_;
    std::vector<Term> read_;
    bool has_outlines_ = false;
    py::str op_ = interned("_op"), operands_ = interned("_operands"), value_ = interned("_value");
};

}  // namespace

void bind_flattening(py::module_& module) {
    py::class_<Graph>(module, "GraphSpec");  // NOLINT(bugprone-unused-raii)
    py::class_<Expression>(module, "Expression").def(py::init<Graph, NodeId>());
    py::class_<Flattener>(module, "Graph")
        .def(py::init())
        .def("add", &Flattener::add)
        .def("add_at_values", &Flattener::add_at_values)
        .def("spec", &Flattener::graph)
        .def("__len__", &Flattener::size);
}

}  // namespace sojourn::python
