#include "simulate/move_generator.hpp"

#include <algorithm>
#include <bit>
#include <map>
#include <tuple>

#include "operator/array_entry.hpp"
#include "simulate/random.hpp"
#include "support/memory.hpp"

namespace sojourn::simulation {
namespace {

/// Blocked events become self-loops of at most this many times the rate of the other events.
constexpr double most_self_loops = 16;

double total_rate(std::span<const Move> moves) {
    double total = 0;
    for (const Move& move : moves) total += move.rate;
    return total;
}

}  // namespace

StreamPlan::StreamPlan(const ModelSpec& spec) {
    std::map<std::uint64_t, int> numbers;
    const auto add = [&](const std::vector<Event>& events, std::string_view control) {
        std::map<std::string_view, std::uint64_t> namesakes;
        for (const Event& event : events) {
            const std::uint64_t key = combined(combined(namesakes[event.name]++, control), event.name);
            const auto [found, is_new] = numbers.try_emplace(key, static_cast<int>(keys.size()));
            if (is_new) keys.push_back(key);
            of_branch.insert(of_branch.end(), event.branches.size(), found->second);
        }
    };
    add(spec.events, "");
    for (const Control& control : spec.controls)
        for (const Option& option : control.options) add(option.events, spec.decisions[control.decision].name);
    if (keys.empty()) keys.push_back(0);
}

MoveGenerator::MoveGenerator(const ModelSpec& spec, const StreamPlan& streams)
    : spec_(&spec),
      streams_(&streams),
      successors_(spec, 1),
      restriction_(spec),
      outcomes_(spec),
      state_(spec.variables.size()),
      readers_(spec.variables.size()),
      is_stale_(successors_.branch_count() / 64 + 1) {
    if (spec.arrays) arrays_.emplace(spec);
    const std::vector<int> limited = variables_read(spec, limit_conditions(spec));
    successors_.for_each_branch([&](const Option* option, const Event& event, const Branch& branch, int number) {
        sites_.push_back({option, &event, &branch, number});
        is_stale_[number / 64] |= std::uint64_t{1} << (number % 64);
        std::vector<NodeId> roots{option != nullptr ? option->when : no_node, event.when, branch.when};
        for (const Update& update : branch.updates) roots.push_back(update.value);
        std::vector<int> inputs = variables_read(spec, roots);
        inputs.insert(inputs.end(), limited.begin(), limited.end());
        for (const Update& update : branch.updates) inputs.push_back(update.variable);
        for (const int variable : inputs)
            if (readers_[variable].empty() || readers_[variable].back() != number) readers_[variable].push_back(number);
    });
}

/// Only the branches that read a changed variable are looked at again.
void MoveGenerator::load(std::span<const Coordinate> state) {
    for (std::size_t variable = 0; variable < state.size(); ++variable) {
        if (state[variable] == state_[variable]) continue;
        state_[variable] = state[variable];
        for (const unsigned branch : readers_[variable]) is_stale_[branch / 64] |= std::uint64_t{1} << (branch % 64);
    }
    stale_.clear();
    for (std::size_t word = 0; word < is_stale_.size(); ++word)
        for (std::uint64_t& bits = is_stale_[word]; bits != 0; bits &= bits - 1)
            stale_.push_back(sites_[64 * word + std::countr_zero(bits)]);
    successors_.reload(state, stale_);
}

const StateMoves& MoveGenerator::generate(std::span<const Coordinate> state) {
    found_.cost = 0;
    found_.moves.clear();
    found_.changes.clear();
    if (arrays_ && spec_->arrays) {
        add_rows(*spec_->arrays, arrays_->pairs(state[0]), state[0]);
        return found_;
    }
    blocked_.clear();
    load(state);
    found_.cost = successors_.cost(spec_->cost, 0, [] { return std::string("the model"); });
    add_events(nullptr, spec_->events, 0, 1);
    for (const Control& control : spec_->controls) add_options(control);
    if (spec_->clock == Clock::steps) successors_.check_probability(total_rate(found_.moves), 0);
    const bool is_stage = !spec_->stages.empty() && state.back() > 0;
    if (!is_stage) add_blocked_events();
    if (!std::ranges::is_sorted(found_.moves, {}, &Move::stream))
        std::ranges::stable_sort(found_.moves, {},
                                 [](const Move& move) { return std::pair(move.stream, move.branch); });
    if (!spec_->stages.empty() && successors_.stage(0).next_if_idle >= 0) add_idle_move();
    return found_;
}

void MoveGenerator::add_rows(const ExplicitModel& arrays, std::span<const Share> pairs, Index state) {
    for (const Share& share : pairs) {
        const Index pair = arrays.first_pair[state] + share.alternative;
        found_.cost += share.probability * arrays.cost[pair];
        const Index row = arrays.row[pair];
        for (Index entry = arrays.row_start[row]; entry < arrays.row_start[row + 1]; ++entry) {
            if (arrays.rate[entry] == 0) continue;
            check_entry(arrays, state, entry);
            const auto begin = static_cast<std::int32_t>(found_.changes.size());
            found_.changes.push_back({0, arrays.target[entry]});
            found_.moves.push_back({share.probability * arrays.rate[entry], 0, 0, no_branch, begin, begin + 1});
        }
    }
}

void MoveGenerator::add_options(const Control& control) {
    const std::span<Share> shares = restriction_.options(successors_, control, 0);
    // So that a seed gives the same run however a mix is listed.
    if (shares.size() > 1) std::ranges::sort(shares, {}, &Share::alternative);
    for (const Share& share : shares) {
        const Option& option = control.options[share.alternative];
        found_.cost += share.probability * successors_.cost(option.cost, 0, [&] { return describe(option); });
        add_events(&option, option.events, successors_.first_branch(control, share.alternative), share.probability);
    }
}

void MoveGenerator::add_events(const Option* option, const std::vector<Event>& events, int branch, double weight) {
    for (const Event& event : events) {
        const std::size_t moves = found_.moves.size();
        const double rate =
            successors_.can_fire(branch, event.branches.size(), 0) ? weight * successors_.rate(event, 0) : 0;
        if (rate > 0 && event.decision == no_decision) {
            add_move(event, event.branches.front(), branch, rate);
        } else if (rate > 0) {
            for (const Share& share : restriction_.choices(successors_, option, event, branch, 0)) {
                add_move(event, event.branches[share.alternative], branch + share.alternative,
                         rate * share.probability);
                found_.moves.back().impulse += share.extra_cost;
            }
        }
        const double nominal = successors_.program()[event.rate][0];
        if (option == nullptr && found_.moves.size() == moves && nominal > 0 && nominal < infinity)
            blocked_.push_back({nominal, 0, streams_->of_branch[branch], no_branch, 0, 0});
        branch += static_cast<int>(event.branches.size());
    }
}

void MoveGenerator::add_move(const Event& event, const Branch& branch, int number, double rate) {
    const double impulse = successors_.impulse(event, branch, 0);
    auto begin = static_cast<std::int32_t>(found_.changes.size());
    const auto finish = [&](double probability, double cost) {
        const auto end = static_cast<std::int32_t>(found_.changes.size());
        found_.moves.push_back(
            {rate * probability, impulse + cost, streams_->of_branch[number], number, std::exchange(begin, end), end});
    };
    if (!branch.chance) {
        for (const Update& update : branch.updates)
            add_change(event, branch, update.variable, successors_.updated(event, branch, update, 0));
        return finish(1, 0);
    }
    std::vector<Coordinate> moved(state_.size());
    successors_.target_point(event, branch, 0, moved);
    outcomes_.for_each(event, branch, state_, moved, [&](auto target, double probability, double cost, std::uint64_t) {
        for (int variable = 0; variable < std::ssize(target); ++variable)
            if (target[variable] != state_[variable]) add_change(event, branch, variable, target[variable]);
        finish(probability, cost);
    });
}

void MoveGenerator::add_change(const Event& event, const Branch& branch, int variable, Coordinate value) {
    if (std::abs(value) > max_coordinate)
        successors_.fail(0,
                         describe(event, branch) + " takes variable '" + spec_->variables[variable].name + "' too far",
                         ": it must stay below " + show_count(max_coordinate) + ".", no_node);
    found_.changes.push_back({variable, static_cast<std::int32_t>(value)});
}

/// On the step clock the stages also follow a blocked event.
void MoveGenerator::add_idle_move() {
    if (found_.moves.empty()) successors_.check_skip(0);
    const auto begin = static_cast<std::int32_t>(found_.changes.size());
    found_.changes.push_back({static_cast<std::int32_t>(state_.size()) - 1, successors_.stage(0).next_if_idle});
    if (const double rest = 1 - total_rate(found_.moves); rest > least_idle_probability)
        found_.moves.push_back({rest, 0, 0, no_branch, 0, 0});
    for (Move& move : found_.moves)
        if (move.branch == no_branch) std::tie(move.begin, move.end) = std::pair(begin, begin + 1);
}

/// A blocked free event becomes a self-loop. That changes no probability, and keeps later arrivals at the same times as
/// under a policy that did not block it (common random numbers).
void MoveGenerator::add_blocked_events() {
    const double real = blocked_.empty() ? 0 : total_rate(found_.moves);
    if (real == 0) return;  // Or the state is never left.
    double room = spec_->clock == Clock::steps ? 1 + 1e-12 - real : most_self_loops * real;
    for (const Move& move : blocked_) {
        if (move.rate > room) continue;
        room -= move.rate;
        found_.moves.push_back(move);
    }
}

}  // namespace sojourn::simulation
