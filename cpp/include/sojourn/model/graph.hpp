// Expressions over the state, as one flat graph in which operands come before their uses.
//
// Every value is a double, and a condition is 0 or 1. What is undefined (0/0, a lookup out of range) is NaN and
// spreads, also through comparisons, unless `where`, a false `both` or a true `either` leaves it out. It becomes an
// error only where the model uses it.
#pragma once
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "sojourn/support/types.hpp"

namespace sojourn {

using NodeId = std::int32_t;
inline constexpr NodeId no_node = -1;

enum class Op : std::uint8_t {
    constant,  ///< `value`
    variable,  ///< variable number `value`
    signal,    ///< the signal of the event whose rule is being read
    call,      ///< function number `value`, of the whole state
    negate,
    abs,
    exp,
    log,
    sqrt,
    invert,       ///< logical not
    index,        ///< `a` if it is a whole number from 0 to below `value`, else undefined
    lookup,       ///< entry `a` of table number `value`; several checked indices are folded into one by arithmetic
    interpolate,  ///< at `a`, between the points of table number `value`: all ascending x, then all y
    add,
    subtract,
    multiply,
    divide,
    floor_divide,  ///< as in Python
    modulo,        ///< as in Python
    power,
    minimum,
    maximum,
    less,
    less_equal,
    equal,
    not_equal,
    both,
    either,
    where,  ///< `b` where `a` is not 0, else `c`
};

constexpr int operand_count(Op op) noexcept {
    if (op < Op::negate) return 0;
    if (op < Op::add) return 1;
    return op < Op::where ? 2 : 3;
}

struct Node {
    Op op = Op::constant;
    NodeId a = no_node;
    NodeId b = no_node;
    NodeId c = no_node;
    double value = 0;
};

/// A C++ user's own function of the state. It is called from several threads at once.
using StateFunction = std::function<double(std::span<const Coordinate>)>;

struct Graph {
    std::vector<Node> nodes;
    std::vector<std::vector<double>> tables;
    std::vector<StateFunction> functions;

    NodeId add(const Node& node) {
        nodes.push_back(node);
        return static_cast<NodeId>(nodes.size() - 1);
    }
    [[nodiscard]] const Node& operator[](NodeId id) const { return nodes[static_cast<std::size_t>(id)]; }
};

/// Throws ModelError unless every node refers to earlier nodes, and to variables, tables and functions that exist.
void validate(const Graph& graph, std::size_t variables);

/// An expression that stands apart from its model, such as a quantity to average.
struct Expression {
    Graph graph;
    NodeId root = no_node;
};

}  // namespace sojourn
