// The policy's scores and the critic's values, as a walk moves from state to state.
//
// The features z are those of each input, and then the constant 1. The scores are Θz, and the critic is V = z'Wz / 2.
// A move changes few inputs, so Θz and Wz are kept up to date, and each move's change in V costs a few products.
#pragma once
#include <array>
#include <span>
#include <vector>

#include "model/program.hpp"
#include "search/process.hpp"

namespace sojourn::search {

/// The features of one input.
using Block = float __attribute__((vector_size(features_each * sizeof(float))));

/// Θ above W, column by column. Θ is padded to whole blocks.
struct Weights {
    Weights(std::size_t rows, std::size_t inputs)
        : policy_blocks((rows + features_each - 1) / features_each),
          blocks(policy_blocks + inputs + 1),
          columns(blocks * (inputs + 1) * features_each) {}

    [[nodiscard]] const Block* column(std::size_t feature) const noexcept { return &columns[feature * blocks]; }
    void set_policy(std::size_t row, std::size_t feature, float value) noexcept {
        columns[feature * blocks + row / features_each][row % features_each] = value;
    }
    void set_critic(std::size_t row, std::size_t feature, float value) noexcept {
        set_policy(policy_blocks * features_each + row, feature, value);
    }

    std::size_t policy_blocks, blocks;
    std::vector<Block> columns;
};

/// A change in the features of one input.
struct Jump {
    Block change;
    int input;
    const double* shift;
};

class Approximation {
  public:
    /// The arguments must outlive it. `program` has a capacity of 1, and holds the state.
    Approximation(const Graph& graph, const Process& process, std::span<const Input> inputs, const Program& program);

    /// Starts afresh from the program's state. `weights` must last until the next call.
    void reset(const Weights& weights);
    /// Before the program's state changes by a move, and once it has been run in the new state.
    void leave(int move) noexcept;
    void arrive(int move) noexcept;

    [[nodiscard]] const float* scores() const noexcept { return reinterpret_cast<const float*>(products_.data()); }
    [[nodiscard]] std::span<const Jump> jumps(int move) const noexcept {
        return {jumps_.data() + first_jump_[move], jumps_.data() + first_jump_[move + 1]};
    }
    /// The change in V.
    [[nodiscard]] float change(int move) const noexcept {
        const Block* slopes = &products_[weights_->policy_blocks];
        Block sum = quadratic_parts_[move];
        for (const Jump& jump : jumps(move)) sum += jump.change * slopes[jump.input];
        return (sum[0] + sum[2]) + (sum[1] + sum[3]);
    }
    /// The last input is the constant.
    [[nodiscard]] Block features(std::size_t input) const noexcept {
        return input < inputs_.size() ? features_at(input, 0) : Block{1};
    }
    [[nodiscard]] bool is_within_tables() const noexcept;

  private:
    [[nodiscard]] Block features_at(std::size_t input, double shift) const noexcept;
    void add(std::size_t input, Block change) noexcept;
    void prepare(int move) noexcept;

    std::span<const Input> inputs_;
    const Program* program_;
    const Weights* weights_ = nullptr;
    std::vector<Block> products_;  // Θz, then Wz.
    std::vector<Jump> jumps_;
    std::vector<int> first_jump_;
    std::vector<Block> quadratic_parts_;  // By move: the entries add up to the second-order part of its change in V.
    std::vector<std::vector<int>> affected_;  // By move, those whose jumps it may change.
};

}  // namespace sojourn::search
