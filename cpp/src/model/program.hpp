// Expressions compiled to bytecode that runs over a batch of states at a time.
#pragma once
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "sojourn/model/graph.hpp"

namespace sojourn {

/// The values of one expression over a batch. What is the same in all its states is computed and stored once.
struct Column {
    const double* data = nullptr;
    bool uniform = true;

    [[nodiscard]] double operator[](int lane) const noexcept { return data[uniform ? 0 : lane]; }
};

/// The nodes that `roots` need, in ascending order. A root may be `no_node`.
std::vector<NodeId> needed_nodes(const Graph& graph, std::span<const NodeId> roots);

/// The conditions that must all hold for `conditions` to, with each `both` taken apart. Each is listed once.
std::vector<NodeId> conjuncts(const Graph& graph, std::vector<NodeId> conditions);

/// A node, with the registers of its result and its operands.
struct Instruction {
    NodeId node;
    int out, a, b, c;
    std::uint64_t groups = ~std::uint64_t{0};  ///< Those that need it. See Program::set_groups.
};

class IncrementalCode;

/// Holds its own working storage, so each thread needs one. `graph` must outlive it.
/// With a capacity of 1, a run evaluates only what has changed since the last.
class Program {
  public:
    static constexpr std::uint64_t all_groups = ~std::uint64_t{0};

    Program(const Graph& graph, std::span<const NodeId> roots, std::size_t variables, int capacity);
    Program(const Program&) = delete;
    Program& operator=(const Program&) = delete;
    Program(Program&&) = default;
    Program& operator=(Program&&) = default;
    ~Program() = default;

    /// Where the caller writes a variable's value in each state of the batch.
    [[nodiscard]] double* variable(std::size_t index) noexcept { return registers_[index].data; }
    [[nodiscard]] const double* variable(std::size_t index) const noexcept { return registers_[index].data; }
    /// The same for the signal, which is undefined until then.
    [[nodiscard]] double* signal() noexcept { return registers_[state_.size()].data; }
    void set_state(int lane, std::span<const Coordinate> state) noexcept;
    void get_state(int lane, std::span<Coordinate> state) const noexcept;

    /// Sorts the work into groups, one for each bit. `groups` gives, by node, those that need it as a root.
    void set_groups(std::vector<std::uint64_t> groups);
    /// Evaluates the roots in the first `count` states. Those of none of `groups` are left with arbitrary values.
    void run(int count, std::uint64_t groups = all_groups);

    /// The values of a root after `run`.
    [[nodiscard]] Column operator[](NodeId root) const noexcept {
        const Register& values = registers_[static_cast<std::size_t>(register_of_[static_cast<std::size_t>(root)])];
        return {values.data, values.uniform};
    }

  private:
    struct Register {
        double* data = nullptr;
        bool uniform = true;
    };

    void call(const StateFunction& function, Register& out, int count);

    const Graph* graph_;
    std::vector<Instruction> code_;
    std::vector<Register> registers_;  // The variables come first, then the signal.
    std::vector<int> register_of_;     // By node.
    std::vector<double> storage_;
    std::vector<Coordinate> state_;
    std::shared_ptr<IncrementalCode> incremental_;  // Unlike a unique_ptr, it needs no complete type here.
};

/// Why an expression is not finite in a state, as a sentence that follows another (" It divides by zero."); or "".
std::string explain_undefined(const Graph& graph, NodeId root, std::span<const Coordinate> state);

}  // namespace sojourn
