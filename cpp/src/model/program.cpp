#include "model/program.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "model/arithmetic.hpp"
#include "model/incremental.hpp"
#include "sojourn/support/errors.hpp"

namespace sojourn {
namespace {

std::span<const NodeId> operands(const Node& node, std::array<NodeId, 3>& storage) {
    storage = {node.a, node.b, node.c};
    return std::span(storage).first(operand_count(node.op));
}

template <class Operation>
void apply_over(Operation operation, Column a, Column b, Column c, double* out, int count) {
    if (!c.uniform) {
        for (int i = 0; i < count; ++i) out[i] = operation(a[i], b[i], c.data[i]);
        return;
    }
    const double first = a[0];
    const double second = b[0];
    const double third = c[0];
    if (a.uniform)
        for (int i = 0; i < count; ++i) out[i] = operation(first, b.data[i], third);
    else if (b.uniform)
        for (int i = 0; i < count; ++i) out[i] = operation(a.data[i], second, third);
    else
        for (int i = 0; i < count; ++i) out[i] = operation(a.data[i], b.data[i], third);
}

}  // namespace

std::vector<NodeId> needed_nodes(const Graph& graph, std::span<const NodeId> roots) {
    NodeId last = no_node;
    for (const NodeId root : roots) last = std::max(last, root);
    std::vector<std::uint8_t> needed(last + 1);
    for (const NodeId root : roots)
        if (root != no_node) needed[root] = 1;
    std::vector<NodeId> nodes;
    std::array<NodeId, 3> storage{};
    for (auto id = static_cast<NodeId>(needed.size()); id-- > 0;) {
        if (needed[id] == 0) continue;
        nodes.push_back(id);
        for (const NodeId operand : operands(graph[id], storage)) needed[operand] = 1;
    }
    std::ranges::reverse(nodes);
    return nodes;
}

std::vector<NodeId> conjuncts(const Graph& graph, std::vector<NodeId> conditions) {
    std::vector<NodeId> found;
    for (std::vector<bool> seen(graph.nodes.size()); !conditions.empty();) {
        const NodeId id = conditions.back();
        conditions.pop_back();
        if (seen[id]) continue;
        seen[id] = true;
        if (graph[id].op == Op::both)
            conditions.insert(conditions.end(), {graph[id].a, graph[id].b});
        else
            found.push_back(id);
    }
    return found;
}

Program::Program(const Graph& graph, std::span<const NodeId> roots, std::size_t variables, int capacity)
    : graph_(&graph), register_of_(graph.nodes.size()), state_(variables) {
    const std::vector<NodeId> nodes = needed_nodes(graph, roots);
    std::array<NodeId, 3> storage{};
    std::vector<NodeId> last_use(graph.nodes.size(), no_node);
    for (const NodeId id : nodes)
        for (const NodeId operand : operands(graph[id], storage)) last_use[operand] = id;
    for (const NodeId root : roots)
        if (root != no_node) last_use[root] = no_node;

    // Over a batch, registers are reused, so that a sum of thousands of terms stays in the cache.
    const bool is_incremental = capacity == 1 && graph.functions.empty();
    std::vector<std::size_t> offsets;
    offsets.reserve(variables + 2 + nodes.size());
    code_.reserve(nodes.size());
    std::vector<int> spare;
    std::size_t total = 0;
    const auto new_register = [&](int length) {
        offsets.push_back(std::exchange(total, total + length));
        return static_cast<int>(offsets.size() - 1);
    };
    for (std::size_t index = 0; index <= variables; ++index) new_register(capacity);
    const int zero = new_register(1);
    for (const NodeId id : nodes) {
        const Node& node = graph[id];
        if (node.op == Op::variable || node.op == Op::signal) {
            register_of_[id] = node.op == Op::signal ? static_cast<int>(variables) : static_cast<int>(node.value);
            continue;
        }
        if (node.op == Op::constant) {
            register_of_[id] = new_register(1);
            continue;
        }
        if (spare.empty()) spare.push_back(new_register(capacity));
        register_of_[id] = spare.back();
        spare.pop_back();
        std::array<int, 3> inputs{zero, zero, zero};
        int* input = inputs.data();
        for (const NodeId operand : operands(node, storage)) {
            *input++ = register_of_[operand];
            if (is_incremental || last_use[operand] != id || graph[operand].op < Op::call) continue;
            last_use[operand] = no_node;
            spare.push_back(register_of_[operand]);
        }
        code_.push_back({id, register_of_[id], inputs[0], inputs[1], inputs[2]});
    }
    storage_.resize(total);
    registers_.reserve(offsets.size());
    for (const std::size_t offset : offsets) registers_.push_back({storage_.data() + offset});
    std::fill_n(signal(), capacity, undefined);
    for (const NodeId id : nodes)
        if (graph[id].op == Op::constant) *registers_[register_of_[id]].data = graph[id].value;
    if (!is_incremental) return;
    std::vector<int> results;
    for (const NodeId root : roots)
        if (root != no_node) results.push_back(register_of_[root]);
    incremental_ = std::make_shared<IncrementalCode>(graph, code_, zero, results, storage_);
    code_ = {};
}

void Program::set_state(int lane, std::span<const Coordinate> state) noexcept {
    for (std::size_t index = 0; index < state.size(); ++index)
        variable(index)[lane] = static_cast<double>(state[index]);
}

void Program::get_state(int lane, std::span<Coordinate> state) const noexcept {
    for (std::size_t index = 0; index < state.size(); ++index)
        state[index] = static_cast<Coordinate>(variable(index)[lane]);
}

void Program::call(const StateFunction& function, Register& out, int count) {
    for (int lane = 0; lane < count; ++lane) {
        get_state(lane, state_);
        out.data[lane] = function(state_);
    }
    out.uniform = false;
}

void Program::set_groups(std::vector<std::uint64_t> groups) {
    std::array<NodeId, 3> storage{};
    for (auto instruction = code_.rbegin(); instruction != code_.rend(); ++instruction) {
        instruction->groups = groups[instruction->node];
        for (const NodeId operand : operands((*graph_)[instruction->node], storage))
            groups[operand] |= instruction->groups;
    }
}

void Program::run(int count, std::uint64_t groups) {
    if (incremental_) return incremental_->run(storage_);
    for (std::size_t index = 0; index <= state_.size(); ++index) {
        const double* values = variable(index);
        registers_[index].uniform = std::all_of(values, values + count, [&](double value) { return value == *values; });
    }
    const auto column = [&](int index) { return Column{registers_[index].data, registers_[index].uniform}; };
    for (const Instruction& instruction : code_) {
        if ((instruction.groups & groups) == 0) continue;
        const Node& node = (*graph_)[instruction.node];
        Register& out = registers_[instruction.out];
        if (node.op == Op::call) {
            call(graph_->functions[static_cast<std::size_t>(node.value)], out, count);
            continue;
        }
        const Column a = column(instruction.a);
        const Column b = column(instruction.b);
        const Column c = column(instruction.c);
        out.uniform = a.uniform && b.uniform && c.uniform;
        with_operation(*graph_, node, [&](auto operation) {
            if (out.uniform)
                *out.data = operation(a[0], b[0], c[0]);
            else
                apply_over(operation, a, b, c, out.data, count);
        });
    }
}

std::string explain_undefined(const Graph& graph, NodeId root, std::span<const Coordinate> state) {
    const std::vector<NodeId> nodes = needed_nodes(graph, {&root, 1});
    Program program(graph, nodes, state.size(), 1);
    program.set_state(0, state);
    program.run(1);
    const auto value = [&](NodeId id) { return program[id][0]; };
    if (std::isfinite(value(root))) return "";

    NodeId origin = root;
    for (std::array<NodeId, 3> storage{};;) {
        std::span<const NodeId> used = operands(graph[origin], storage);
        if (graph[origin].op == Op::where && !std::isnan(value(used[0])))
            used = used.subspan(value(used[0]) != 0 ? 1 : 2, 1);
        const auto culprit = std::ranges::find_if(used, [&](NodeId id) { return !std::isfinite(value(id)); });
        if (culprit == used.end()) break;
        origin = *culprit;
    }
    const Node& node = graph[origin];
    switch (node.op) {
        case Op::index:
            if (node.value == 0x1p53)  // No table is so long: this is GraphBuilder's guard on large integers.
                return " It needs the last digits of an integer near or above 2**53, which are lost. Use smaller"
                       " numbers, or write one of them as a float, such as 1.0 * x, to accept the rounding.";
            return " A lookup index is " + show(value(node.a)) +
                   ", which is out of range: it must be an integer from 0 to " + show(node.value - 1) + ".";
        case Op::lookup: return " A lookup gives " + show(value(origin)) + " at position " + show(value(node.a)) + ".";
        case Op::divide:
        case Op::floor_divide:
        case Op::modulo: return value(node.b) == 0 ? " It divides by zero." : "";
        case Op::signal: return " It tests a signal, but the event that fires there has none.";
        case Op::log: return " It takes the logarithm of " + show(value(node.a)) + ".";
        case Op::sqrt: return " It takes the square root of " + show(value(node.a)) + ".";
        default: return "";
    }
}

}  // namespace sojourn
