#include "model/graph_builder.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>

#include "model/arithmetic.hpp"
#include "model/program.hpp"

namespace sojourn {
namespace {

using IntegerRange = GraphBuilder::IntegerRange;

constexpr double exact_below = 0x1p53;
constexpr double trusted_below = exact_below / 2;  // A smaller integer is either exact or refused.
constexpr double far_integer = 1e150;              // Stands for anything larger, so that products stay finite.

Coordinate bits_of(double value) { return std::bit_cast<Coordinate>(value + 0.0); }

IntegerRange integers_between(double lower, double upper, bool may_round = false) {
    if (lower > -exact_below && upper < exact_below) return {lower, upper, may_round};
    return {std::clamp(lower, -far_integer, far_integer), std::clamp(upper, -far_integer, far_integer), true};
}

std::optional<IntegerRange> range_of_result(Op op, IntegerRange a, IntegerRange b) {
    const auto among = [&](std::initializer_list<double> ends) {
        return integers_between(std::min(ends), std::max(ends), a.may_round || b.may_round);
    };
    const double size = std::max(-a.lower, a.upper);
    switch (op) {
        case Op::add: return among({a.lower + b.lower, a.upper + b.upper});
        case Op::subtract: return among({a.lower - b.upper, a.upper - b.lower});
        case Op::multiply: return among({a.lower * b.lower, a.lower * b.upper, a.upper * b.lower, a.upper * b.upper});
        case Op::negate: return among({-a.upper, -a.lower});
        case Op::abs: return among({0, size});
        case Op::floor_divide: return among({std::min(a.lower, b.lower) >= 0 ? 0 : -size, size});
        case Op::modulo: return among({0, b.lower, b.upper});
        case Op::minimum: return among({std::min(a.lower, b.lower), std::min(a.upper, b.upper)});
        case Op::maximum: return among({std::max(a.lower, b.lower), std::max(a.upper, b.upper)});
        case Op::where: return among({a.lower, a.upper, b.lower, b.upper});
        case Op::power: {
            if (b.upper < 0) return std::nullopt;
            const double digits = std::log2(std::max(size, 1.0)) * b.upper + 1e-9;
            const double most = std::exp2(std::min(digits, std::log2(far_integer)));
            const bool is_even = b.lower == b.upper && std::fmod(b.lower, 2) == 0;
            return among({a.lower >= 0 || is_even ? 0 : -most, most});
        }
        default: return std::nullopt;
    }
}

std::optional<IntegerRange> range_of_entries(std::span<const double> table) {
    Bounds ends{infinity, -infinity};
    for (const double entry : table) {
        if (!std::isfinite(entry)) continue;
        if (entry != std::trunc(entry)) return std::nullopt;
        ends = {std::min(ends.lower, entry), std::max(ends.upper, entry)};
    }
    return ends.lower <= ends.upper ? std::optional(integers_between(ends.lower, ends.upper)) : std::nullopt;
}

}  // namespace

NodeId GraphBuilder::add(Op op, NodeId a, NodeId b, NodeId c, double value) {
    const auto pair = [](Coordinate high, NodeId low) { return high * (Coordinate{1} << 32U) + low; };
    const NodeId id = nodes_.insert(std::array{pair(static_cast<int>(op), a), pair(b, c), bits_of(value)});
    return id < std::ssize(graph_.nodes) ? id : graph_.add({op, a, b, c, value});
}

GraphBuilder::Term GraphBuilder::constant(double value, bool is_integer) {
    return {add(Op::constant, no_node, no_node, no_node, value),
            is_integer ? std::optional(integers_between(value, value)) : std::nullopt};
}

GraphBuilder::Term GraphBuilder::variable(int index, double lower, double upper) {
    return {add(Op::variable, no_node, no_node, no_node, index), IntegerRange{lower, upper}};
}

GraphBuilder::Term GraphBuilder::amount(double lower, double upper) {
    // An operand, which no constant reads, keeps it apart from the others.
    amount_ = add(Op::constant, 0);
    return {amount_, IntegerRange{lower, upper}};
}

std::vector<std::vector<NodeId>> GraphBuilder::at_values(std::span<const NodeId> roots,
                                                         std::span<const double> values) {
    const std::vector<NodeId> nodes = needed_nodes(graph_, roots);
    std::vector<NodeId> copies(nodes.size());
    const auto copy_of = [&](NodeId id) {
        return id == no_node ? id : copies[std::ranges::lower_bound(nodes, id) - nodes.begin()];
    };
    std::vector<std::vector<NodeId>> found(values.size(), std::vector<NodeId>(roots.size()));
    for (std::size_t each = 0; each < values.size(); ++each) {
        for (std::size_t place = 0; place < nodes.size(); ++place) {
            const Node node = graph_[nodes[place]];
            if (operand_count(node.op) == 0)
                copies[place] = nodes[place] == amount_ ? number(values[each]) : nodes[place];
            else
                copies[place] = add(node.op, copy_of(node.a), copy_of(node.b), copy_of(node.c), node.value);
        }
        std::ranges::transform(roots, found[each].begin(), copy_of);
    }
    return found;
}

GraphBuilder::Term GraphBuilder::with_table(Op op, std::span<const double> table, NodeId operand) {
    std::vector<Coordinate> bits(table.size());
    std::ranges::transform(table, bits.begin(), bits_of);
    const auto [found, is_new] = tables_.try_emplace(std::move(bits), graph_.tables.size());
    if (is_new) graph_.tables.emplace_back(table.begin(), table.end());
    return {add(op, operand, no_node, no_node, static_cast<double>(found->second))};
}

GraphBuilder::Term GraphBuilder::lookup(std::span<const double> table, std::span<const Index> shape,
                                        std::span<const Term> indices) {
    NodeId flat = no_node;
    for (std::size_t axis = 0; axis < shape.size(); ++axis) {
        const auto length = static_cast<double>(shape[axis]);
        const NodeId index = add(Op::index, indices[axis].node, no_node, no_node, length);
        flat = axis == 0 ? index : add(Op::add, add(Op::multiply, flat, number(length)), index);
    }
    return {with_table(Op::lookup, table, flat).node, range_of_entries(table)};
}

GraphBuilder::Term GraphBuilder::operation(Op op, std::span<const Term> operands) {
    std::array nodes{no_node, no_node, no_node};
    std::ranges::transform(operands, nodes.begin(), &Term::node);
    Term term{add(op, nodes[0], nodes[1], nodes[2])};
    if (operands.empty()) return term;
    const std::optional<IntegerRange>& a = operands[op == Op::where ? 1 : 0].range;
    const std::optional<IntegerRange>& b = operands.back().range;
    if (is_comparison(op) || op == Op::both || op == Op::either || op == Op::invert)
        term.range = {0, 1};
    else if (a && b)
        term.range = range_of_result(op, *a, *b);
    if (operands.size() != 2 || !a || !b || !(a->may_round || b->may_round)) return term;
    if (const NodeId wrong = wrong_where(op, nodes[0], nodes[1], *a, *b); wrong != no_node) {
        // An index of -1 is undefined, which is an error only in a state that uses it.
        const NodeId guard = add(Op::index, add(Op::negate, wrong), no_node, no_node, exact_below);
        term.node = add(Op::where, guard, term.node, term.node);
    }
    return term;
}

NodeId GraphBuilder::wrong_where(Op op, NodeId a, NodeId b, IntegerRange first, IntegerRange second) {
    const auto reaches = [&](NodeId node, double size) {
        const NodeId least = number(size);
        return add(Op::less_equal, least, add(Op::abs, node));
    };
    if (op == Op::modulo || op == Op::floor_divide) return reaches(a, trusted_below);
    if (op != Op::add && op != Op::subtract && !is_comparison(op)) return no_node;
    if (op == Op::add) second = {-second.upper, -second.lower};
    if (std::min(first.upper, second.upper) < trusted_below && std::max(first.lower, second.lower) > -trusted_below)
        return no_node;
    const NodeId first_is_large = reaches(a, exact_below);
    const NodeId is_large = add(Op::either, first_is_large, reaches(b, exact_below));
    const NodeId left = add(Op::abs, add(op == Op::add ? Op::add : Op::subtract, a, b));
    return add(Op::both, is_large, add(Op::less, left, number(trusted_below)));
}

}  // namespace sojourn
