// Evaluating expressions in one state after another, where each differs from the last in few variables.
//
// Only what reads a changed value is evaluated again. A chain of additions is one weighted sum, and sums over the same
// terms, such as the scores of an index policy, advance together as a matrix times a vector. Every sum keeps its
// written order, so the results are those of a full evaluation, bit for bit.
#pragma once
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "model/program.hpp"

namespace sojourn {

class IncrementalCode {
  public:
    /// `code` has no calls, and gives each node a register of its own. The first `inputs` registers are set by the
    /// caller, and `values` holds the constants. Only the registers in `results` are sure to be kept up to date.
    IncrementalCode(const Graph& graph, std::span<const Instruction> code, int inputs, std::span<const int> results,
                    std::span<const double> values);

    void run(std::span<double> values);

  private:
    struct Term {
        int operand;
        double weight;
    };
    struct Sum {
        int out;
        std::vector<Term> terms;
    };
    /// Sums of one length, padded to a multiple of `lanes`. All is stored by group of lanes, then term, then lane.
    struct Block {
        std::vector<int> outs;
        std::vector<int> shared;  ///< By term: the operand of all the sums, or -1 if they differ.
        std::vector<int> operands;
        std::vector<double> weights;
    };
    struct Task {
        Instruction instruction;
        int block;  ///< -1 for the instruction.
    };
    /// An input, and the instructions that read it alone, whose results are remembered for its small whole values.
    struct Input {
        std::optional<std::uint64_t> bits;
        std::vector<Instruction> code;
        std::vector<int> outs;     ///< Those that anything else reads.
        std::vector<double> memo;  ///< By value, then out.
        std::uint64_t is_known = 0;
    };
    static constexpr int lanes = 8;

    void add_block(std::span<const Sum> sums);
    void list_readers(std::size_t registers, std::span<const int> results);
    void run_input(int place, std::span<double> values);
    void run_block(const Block& block, std::span<double> values) noexcept;
    void store(std::span<double> values, int place, double value) noexcept;
    void wake_readers(int place) noexcept;

    const Graph* graph_;
    std::vector<Task> tasks_;  // Each comes after those that it reads.
    std::vector<Block> blocks_;
    std::vector<Input> inputs_;
    std::vector<int> read_inputs_;
    std::vector<int> first_reader_, readers_;  // By register, the tasks that read it.
    std::vector<std::uint64_t> is_due_;        // A bit for each task.
};

}  // namespace sojourn
