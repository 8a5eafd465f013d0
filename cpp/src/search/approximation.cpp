#include "search/approximation.hpp"

#include <algorithm>
#include <cstring>

namespace sojourn::search {
namespace {

/// A square of weights, whose columns lie `stride` apart, times a vector.
inline Block product(const Block* first, std::size_t stride, Block vector) noexcept {
    return (first[0] * vector[0] + first[stride] * vector[1]) +
           (first[2 * stride] * vector[2] + first[3 * stride] * vector[3]);
}

}  // namespace

Approximation::Approximation(const Graph& graph, const Process& process, std::span<const Input> inputs,
                             const Program& program)
    : inputs_(inputs), program_(&program), first_jump_{0}, quadratic_parts_(process.moves.size()) {
    std::vector<std::vector<int>> moving(inputs.size());
    std::vector<int> varying;
    for (int move = 0; move < std::ssize(process.moves); ++move) {
        for (const auto& [variable, shift] : process.moves[move].shifts) {
            const auto input = std::ranges::find(inputs, variable, &Input::variable) - inputs.begin();
            if (input == std::ssize(inputs)) continue;
            jumps_.push_back({Block{}, static_cast<int>(input), program[shift].data});
            moving[input].push_back(move);
            if (graph[shift].op != Op::constant) varying.push_back(move);
        }
        first_jump_.push_back(static_cast<int>(jumps_.size()));
    }
    for (int move = 0; move < std::ssize(process.moves); ++move) {
        std::vector<int>& own = affected_.emplace_back(varying);
        for (const Jump& jump : jumps(move))
            own.insert(own.end(), moving[jump.input].begin(), moving[jump.input].end());
        std::ranges::sort(own);
        own.erase(std::ranges::unique(own).begin(), own.end());
    }
}

inline Block Approximation::features_at(std::size_t input, double shift) const noexcept {
    const auto& [variable, lowest, table] = inputs_[input];
    const double place = *program_->variable(variable) + shift - static_cast<double>(lowest);
    const Index rows = std::ssize(table) / features_each;
    const auto last = static_cast<double>(rows - 1);
    Block found;
    // In this order an undefined shift, of a move that cannot be made, gives 0.
    std::memcpy(&found, &table[features_each * static_cast<Index>(std::min(std::max(0.0, place + 0.5), last))],
                sizeof found);
    return found;
}

bool Approximation::is_within_tables() const noexcept {
    return std::ranges::all_of(inputs_, [&](const Input& input) {
        const double place = *program_->variable(input.variable) - static_cast<double>(input.lowest);
        return place >= 0 && place * features_each < static_cast<double>(input.table.size());
    });
}

inline void Approximation::add(std::size_t input, Block change) noexcept {
    const std::size_t blocks = weights_->blocks;
    const Block* first = weights_->column(features_each * input);
    Block* products = products_.data();
    for (std::size_t row = 0; row < blocks; ++row) products[row] += product(first + row, blocks, change);
}

inline void Approximation::prepare(int move) noexcept {
    const std::size_t blocks = weights_->blocks;
    const std::span<Jump> own(jumps_.data() + first_jump_[move], jumps_.data() + first_jump_[move + 1]);
    Block quadratic{};
    for (Jump& jump : own) {
        const Block change = jump.change = features_at(jump.input, *jump.shift) - features_at(jump.input, 0);
        const Block* first = weights_->column(features_each * jump.input) + weights_->policy_blocks;
        const auto times_change = [&](int row) { return product(first + row, blocks, change); };
        quadratic += 0.5F * change * times_change(jump.input);
        for (const Jump& earlier : own.first(&jump - own.data()))
            quadratic += earlier.change * times_change(earlier.input);
    }
    quadratic_parts_[move] = quadratic;
}

void Approximation::reset(const Weights& weights) {
    weights_ = &weights;
    products_.assign(weights.blocks, Block{});
    for (std::size_t input = 0; input <= inputs_.size(); ++input) add(input, features(input));
    for (int move = 0; move < std::ssize(quadratic_parts_); ++move) prepare(move);
}

void Approximation::leave(int move) noexcept {
    for (const Jump& jump : jumps(move)) add(jump.input, jump.change);
}

void Approximation::arrive(int move) noexcept {
    for (const int each : affected_[move]) prepare(each);
}

}  // namespace sojourn::search
