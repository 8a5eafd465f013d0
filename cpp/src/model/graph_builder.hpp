// Builds a graph in which equal subtrees are one node, and integer arithmetic is either exact or undefined.
//
// Above 2**53 a double rounds an integer by one part in 1e16. That is harmless until a remainder, a floor division, a
// cancelling difference or a close comparison brings the last digits to the front. Interval arithmetic over the
// variables' bounds finds those operations; most models have none, and are evaluated with no test at all.
#pragma once
#include <map>
#include <optional>
#include <span>
#include <vector>

#include "sojourn/model/graph.hpp"
#include "support/row_set.hpp"

namespace sojourn {

class GraphBuilder {
  public:
    struct IntegerRange {
        double lower = 0, upper = 0;
        bool may_round = false;  ///< It, or a step towards it, can pass 2**53.
    };
    struct Term {
        NodeId node = no_node;
        std::optional<IntegerRange> range = std::nullopt;  ///< None if it need not be an integer.
    };

    [[nodiscard]] const Graph& graph() const noexcept { return graph_; }

    Term constant(double value, bool is_integer);
    Term variable(int index, double lower, double upper);
    /// Stands for an amount, until `at_values` replaces it.
    Term amount(double lower, double upper);
    Term operation(Op op, std::span<const Term> operands);
    /// `table` is in row-major order, and there is an index for each axis of `shape`.
    Term lookup(std::span<const double> table, std::span<const Index> shape, std::span<const Term> indices);
    /// A node whose value is the number of a table.
    Term with_table(Op op, std::span<const double> table, NodeId operand = no_node);

    /// By value, the copies of `roots` in which the amount has it. A root may be `no_node`.
    std::vector<std::vector<NodeId>> at_values(std::span<const NodeId> roots, std::span<const double> values);

  private:
    NodeId add(Op op, NodeId a = no_node, NodeId b = no_node, NodeId c = no_node, double value = 0);
    NodeId number(double value) { return constant(value, false).node; }
    /// The condition under which an operation on two integers is wrong, or `no_node` if it never is.
    NodeId wrong_where(Op op, NodeId a, NodeId b, IntegerRange first, IntegerRange second);

    Graph graph_;
    NodeId amount_ = no_node;
    RowSet<Coordinate> nodes_{3};
    std::map<std::vector<Coordinate>, std::size_t> tables_;  // By their bits.
};

}  // namespace sojourn
