#include "model/incremental.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <map>
#include <numeric>
#include <ranges>
#include <tuple>

#include "model/arithmetic.hpp"

namespace sojourn {

IncrementalCode::IncrementalCode(const Graph& graph, std::span<const Instruction> code, int inputs,
                                 std::span<const int> results, std::span<const double> values)
    : graph_(&graph), inputs_(inputs) {
    std::vector<const Instruction*> source(values.size());
    std::vector<int> uses(values.size());
    std::vector<bool> is_needed(values.size());
    for (const Instruction& each : code) {
        source[each.out] = &each;
        for (const int operand : {each.a, each.b, each.c}) ++uses[operand];
    }
    for (const int result : results) {
        ++uses[result];
        is_needed[result] = true;
    }
    const auto is = [&](int place, Op op) { return source[place] != nullptr && graph[source[place]->node].op == op; };
    const auto is_sum = [&](int place) { return is(place, Op::add) || is(place, Op::subtract); };
    const auto is_constant = [&](int place) { return place >= inputs && source[place] == nullptr; };
    const auto term_of = [&](int place, double sign) -> Term {
        if (!is(place, Op::multiply)) return {place, sign};
        const Instruction& product = *source[place];
        if (is_constant(product.a)) return {product.b, sign * values[product.a]};
        return is_constant(product.b) ? Term{product.a, sign * values[product.b]} : Term{place, sign};
    };

    std::vector<std::vector<Term>> terms(values.size());  // By register. None for a plain instruction.
    for (const Instruction& each : std::views::reverse(code)) {
        if (!is_needed[each.out]) continue;
        std::vector<Term>& own = terms[each.out];
        if (is_sum(each.out) && is_sum(each.a) && uses[each.a] == 1) {
            int rest = each.out;
            for (; rest == each.out || (is_sum(rest) && uses[rest] == 1); rest = source[rest]->a)
                own.push_back(term_of(source[rest]->b, is(rest, Op::add) ? 1 : -1));
            own.push_back(term_of(rest, 1));
            std::ranges::reverse(own);
            for (const Term& term : own) is_needed[term.operand] = true;
        } else {
            for (const int operand : {each.a, each.b, each.c}) is_needed[operand] = true;
        }
    }

    // What lies at one depth is independent. There, sums of one length that agree in a middle term are likely to agree
    // in most.
    std::vector<int> depth(values.size());
    std::vector<int> sole_input(values.size(), -1);
    std::iota(sole_input.begin(), sole_input.begin() + inputs, 0);
    std::map<std::tuple<int, std::size_t, int>, std::vector<Sum>> groups;
    for (const Instruction& each : code) {
        if (!is_needed[each.out]) continue;
        std::vector<Term>& own = terms[each.out];
        const int input = std::max({sole_input[each.a], sole_input[each.b], sole_input[each.c]});
        const auto is_own = [&](int place) { return is_constant(place) || sole_input[place] == input; };
        if (own.empty() && input >= 0 && is_own(each.a) && is_own(each.b) && is_own(each.c)) {
            sole_input[each.out] = input;
            inputs_[input].code.push_back(each);
            continue;
        }
        int deepest = own.empty() ? std::max({depth[each.a], depth[each.b], depth[each.c]}) : 0;
        for (const Term& term : own) deepest = std::max(deepest, depth[term.operand]);
        depth[each.out] = deepest + 1;
        std::vector<Sum>& group = groups[{deepest, own.size(), own.empty() ? 0 : own[own.size() / 2].operand}];
        group.push_back({each.out, std::move(own)});
    }
    for (const auto& [key, sums] : groups) {
        if (!sums.front().terms.empty())
            add_block(sums);
        else
            for (const Sum& each : sums) tasks_.push_back({*source[each.out], -1});
    }
    list_readers(values.size(), results);
    is_due_.resize(tasks_.size() / 64 + 1);
    for (std::size_t task = 0; task < tasks_.size(); ++task) is_due_[task / 64] |= std::uint64_t{1} << (task % 64);
}

void IncrementalCode::add_block(std::span<const Sum> sums) {
    tasks_.push_back({{}, static_cast<int>(blocks_.size())});
    Block& block = blocks_.emplace_back();
    for (const Term& term : sums.front().terms) block.shared.push_back(term.operand);
    for (const Sum& sum : sums) block.outs.push_back(sum.out);
    const std::size_t width = sums.size() == 1 ? 1 : lanes;
    for (std::size_t first = 0; first < sums.size(); first += width) {
        for (std::size_t place = 0; place < block.shared.size(); ++place) {
            for (std::size_t row = first; row < first + width; ++row) {
                const Term& term = sums[std::min(row, sums.size() - 1)].terms[place];
                block.operands.push_back(term.operand);
                block.weights.push_back(term.weight);
                if (term.operand != block.shared[place]) block.shared[place] = -1;
            }
        }
    }
}

void IncrementalCode::list_readers(std::size_t registers, std::span<const int> results) {
    std::vector<std::vector<int>> readers(registers);
    for (int task = 0; task < std::ssize(tasks_); ++task) {
        const auto& [instruction, block] = tasks_[task];
        const std::array own{instruction.a, instruction.b, instruction.c};
        for (const int operand : block < 0 ? std::span<const int>(own) : std::span<const int>(blocks_[block].operands))
            if (readers[operand].empty() || readers[operand].back() != task) readers[operand].push_back(task);
    }
    first_reader_.push_back(0);
    for (int place = 0; place < std::ssize(readers); ++place) {
        readers_.insert(readers_.end(), readers[place].begin(), readers[place].end());
        first_reader_.push_back(static_cast<int>(readers_.size()));
    }
    for (const int result : results) readers[result].push_back(-1);
    for (int place = 0; place < std::ssize(inputs_); ++place) {
        Input& input = inputs_[place];
        for (const Instruction& each : input.code)
            if (!readers[each.out].empty()) input.outs.push_back(each.out);
        if (!input.code.empty() || !readers[place].empty()) read_inputs_.push_back(place);
    }
}

inline void IncrementalCode::wake_readers(int place) noexcept {
    for (int entry = first_reader_[place]; entry < first_reader_[place + 1]; ++entry) {
        const auto task = static_cast<unsigned>(readers_[entry]);
        is_due_[task / 64] |= std::uint64_t{1} << (task % 64);
    }
}

inline void IncrementalCode::store(std::span<double> values, int place, double value) noexcept {
    if (std::bit_cast<std::uint64_t>(values[place]) == std::bit_cast<std::uint64_t>(value)) return;
    values[place] = value;
    wake_readers(place);
}

void IncrementalCode::run_block(const Block& block, std::span<double> values) noexcept {
    constexpr double nothing = -0.0;  // Unlike 0.0, it leaves the sign of a zero.
    const int* operands = block.operands.data();
    const double* weights = block.weights.data();
    if (block.outs.size() == 1) {
        double sum = nothing;
        for (std::size_t term = 0; term < block.shared.size(); ++term) sum += weights[term] * values[operands[term]];
        return store(values, block.outs.front(), sum);
    }
    using Pair = double __attribute__((vector_size(16)));
    for (std::size_t first = 0; first < block.outs.size(); first += lanes) {
        Pair sums[lanes / 2];
        for (Pair& sum : sums) sum = Pair{nothing, nothing};
        for (const int shared : block.shared) {
            if (shared >= 0) {
                const double value = values[shared];
                for (int lane = 0; lane < lanes; lane += 2)
                    sums[lane / 2] += Pair{weights[lane], weights[lane + 1]} * value;
            } else {
                for (int lane = 0; lane < lanes; lane += 2)
                    sums[lane / 2] += Pair{weights[lane], weights[lane + 1]} *
                                      Pair{values[operands[lane]], values[operands[lane + 1]]};
            }
            operands += lanes;
            weights += lanes;
        }
        const auto results = std::bit_cast<std::array<double, lanes>>(std::array{sums[0], sums[1], sums[2], sums[3]});
        for (std::size_t row = first; row < std::min(first + lanes, block.outs.size()); ++row)
            store(values, block.outs[row], results[row - first]);
    }
}

void IncrementalCode::run_input(int place, std::span<double> values) {
    constexpr int remembered = 64;
    Input& input = inputs_[place];
    const double value = values[place];
    input.bits = std::bit_cast<std::uint64_t>(value);
    wake_readers(place);
    const int row = value > 0 && value < remembered ? static_cast<int>(value) : 0;
    const bool is_small = input.bits == std::bit_cast<std::uint64_t>(static_cast<double>(row));
    const std::size_t width = input.outs.size();
    if (is_small && (input.is_known >> row & 1U) != 0) {
        for (std::size_t out = 0; out < width; ++out) store(values, input.outs[out], input.memo[row * width + out]);
        return;
    }
    for (const Instruction& each : input.code)
        store(values, each.out, compute(*graph_, (*graph_)[each.node], values[each.a], values[each.b], values[each.c]));
    if (!is_small) return;
    input.memo.resize(remembered * width);
    for (std::size_t out = 0; out < width; ++out) input.memo[row * width + out] = values[input.outs[out]];
    input.is_known |= std::uint64_t{1} << row;
}

void IncrementalCode::run(std::span<double> values) {
    for (const int place : read_inputs_)
        if (inputs_[place].bits != std::bit_cast<std::uint64_t>(values[place])) run_input(place, values);
    for (std::size_t word = 0; word < is_due_.size(); ++word) {
        while (const std::uint64_t due = is_due_[word]) {
            is_due_[word] = due & (due - 1);
            const auto& [each, block] = tasks_[64 * word + std::countr_zero(due)];
            if (block >= 0)
                run_block(blocks_[block], values);
            else
                store(values, each.out,
                      compute(*graph_, (*graph_)[each.node], values[each.a], values[each.b], values[each.c]));
        }
    }
}

}  // namespace sojourn
