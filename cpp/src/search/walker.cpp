#include "search/walker.hpp"

#include <algorithm>
#include <cmath>

#include "sojourn/support/errors.hpp"

namespace sojourn::search {
namespace {

/// An imitation gives this weight to the priors' shares, so that it still tries what the rules never do.
constexpr double smoothing = 0.25;

std::vector<NodeId> expressions_in(const Process& process) {
    std::vector<NodeId> roots = process.priors;
    roots.insert(roots.end(), process.lines.begin(), process.lines.end());
    for (const Move& move : process.moves) {
        roots.insert(roots.end(), {move.rate, move.cost});
        for (const auto& [variable, shift] : move.shifts) roots.push_back(shift);
    }
    for (const Charge& charge : process.charges) roots.push_back(charge.amount);
    for (const Alternative& alternative : process.alternatives) roots.push_back(alternative.when);
    for (const Allocation& allocation : process.allocations) roots.push_back(allocation.servers);
    return roots;
}

/// Arithmetic on subnormal numbers is very slow.
float flushed(double value) { return static_cast<float>(std::abs(value) < 1e-24 ? 0 : value); }

}  // namespace

void Path::restart(const ModelSpec& spec) {
    state.clear();
    for (const Variable& variable : spec.variables) state.push_back(static_cast<double>(variable.start));
    turn = 0;
}

Walker::Walker(const ModelSpec& spec, const Process& process, std::span<const Input> inputs)
    : spec_(&spec),
      process_(&process),
      inputs_(inputs.size()),
      starting_(
          std::span(process.allocations).first(std::ranges::count(process.allocations, no_node, &Allocation::servers))),
      timed_(std::span(process.allocations).subspan(starting_.size())),
      program_(spec.graph, expressions_in(process), spec.variables.size(), 1),
      allocator_(spec, process, program_),
      approximation_(spec.graph, process, inputs, program_),
      rates_(process.moves.size()),
      move_values_(process.moves.size()),
      by_level_(allocator_.levels().size()),
      by_row_(process.priors.size()),
      no_scores_(process.priors.size()) {
    for (const Move& move : std::span(process.moves).first(process.timed_moves))
        timed_moves_.push_back({program_[move.rate].data, program_[move.cost].data, move.levels.front(),
                                std::span(move.levels).subspan(1)});
}

void Walker::load(Path& path, const Weights& weights) {
    for (std::size_t variable = 0; variable < path.state.size(); ++variable)
        *program_.variable(variable) = path.state[variable];
    program_.run(1);
    approximation_.reset(weights);
}

void Walker::walk(Path& path, const Rollout& rollout, const Weights& weights, std::span<float> rows, Critic& critic,
                  Index first) {
    load(path, weights);
    std::vector<Block> first_features;
    for (std::size_t input = 0; input <= inputs_; ++input) first_features.push_back(approximation_.features(input));
    const std::size_t scores = by_row_.size();
    const bool has_gradient = rollout.mode != Mode::exploiting;
    steps_.clear();
    jumps_.clear();
    slopes_.resize(has_gradient ? std::max(slopes_.size(), rollout.steps * scores) : slopes_.size());

    bool is_stuck = false;
    for (Index number = 0, sampled = 0; number < rollout.steps && !is_stuck; ++number) {
        float* sample = nullptr;
        if (2 * (number + 1) * rollout.samples > (2 * sampled + 1) * rollout.steps) {
            sample = &rows[sampled++ * (rows.size() / rollout.samples)];
            for (const double value : path.state) *sample++ = static_cast<float>(value);
            for (std::size_t input = 0; input <= inputs_; ++input)
                for (int each = 0; each < features_each; ++each) *sample++ = approximation_.features(input)[each];
        }
        while (path.turn < std::ssize(starting_) && !allocator_.can_start(starting_[path.turn])) ++path.turn;
        const bool is_timed = path.turn == std::ssize(starting_);
        std::ranges::fill(by_row_, Slope{});
        decide(is_timed ? timed_ : starting_.subspan(path.turn, 1), rollout.mode, sample);
        Step step = is_timed ? race(path.stream, rollout) : pick_start(starting_[path.turn], path.stream, rollout.mode);
        is_stuck = is_timed && step.move == none;
        if (is_stuck) break;
        if (sample != nullptr) {
            const std::span<double> probabilities(rates_);
            for (double& each : probabilities.first(timed_moves_.size())) each *= step.time;
            if (is_timed) std::ranges::fill(probabilities.subspan(timed_moves_.size()), 0);
            critic.observe(first + sampled - 1, approximation_, probabilities, step.cost, step.time, scratch_);
        }
        path.time += step.time;
        path.cost += step.cost;
        path.corrected += step.corrected;
        path.turn = is_timed ? 0 : path.turn + static_cast<int>(step.move == none);
        if (has_gradient) {
            StoredSlope* stored = &slopes_[number * scores];
            for (const Slope& slope : by_row_) *stored++ = {flushed(slope.by_critic), flushed(slope.likelihood)};
            if (step.move != none) {
                for (const Jump& jump : approximation_.jumps(step.move)) jumps_.push_back(jump);
                step.jumps = static_cast<int>(approximation_.jumps(step.move).size());
            }
            steps_.push_back(step);
        }
        if (step.move != none) make(step.move, path);
    }
    if (is_stuck || !approximation_.is_within_tables()) {
        path.restart(*spec_);
        ++path.restarts;
    }
    if (has_gradient) add_gradient(path, rollout.horizon, first_features);
}

void Walker::decide(std::span<const Allocation> allocations, Mode mode, float* sample) {
    if (mode == Mode::exploiting) return allocator_.share_greedily(allocations, approximation_.scores());
    allocator_.share_softly(allocations, approximation_.scores());
    if (sample != nullptr) allocator_.add_variances(allocations, sample, sample + by_row_.size());
    if (mode != Mode::imitating) return;
    const auto add_shares = [&](double sign) {
        for (const Allocation& allocation : allocations)
            for (int each = allocation.first; each < allocation.end; ++each)
                by_row_[process_->alternatives[each].score].by_critic +=
                    sign * allocator_.share(each) / std::max(allocator_.servers(allocation), 1.0);
    };
    add_shares(1);
    allocator_.share_softly(allocations, no_scores_.data());
    add_shares(-smoothing);
    allocator_.share_by_rules(allocations);
    add_shares(smoothing - 1);
}

Walker::Step Walker::race(simulation::Stream& stream, const Rollout& rollout) {
    const double* levels = allocator_.levels().data();
    const auto count = static_cast<int>(timed_moves_.size());
    double cost = 0;
    for (const Charge& charge : process_->charges) cost += *program_[charge.amount].data * levels[charge.level];
    double total = 0;
    double drift = 0;
    double least = 0;
    for (int move = 0; move < count; ++move) {
        const TimedMove& each = timed_moves_[move];
        double rate = *each.rate * levels[each.level];
        for (const int level : each.further_levels) rate *= levels[level];
        const double change = approximation_.change(move);
        rates_[move] = rate;
        move_values_[move] = *each.cost + change;
        total += rate;
        cost += rate * *each.cost;
        drift += rate * change;
        least = std::min(least, rate);
    }
    if (least < 0 || !std::isfinite(total + cost)) refuse();
    if (total == 0) return {};
    Step step{1 / total, cost / total, (cost + drift) / total, 0};
    double left = stream.uniform() * total;
    for (int move = 0; move < count - 1; ++move) step.move += static_cast<int>((left -= rates_[move]) >= 0);
    while (rates_[step.move] == 0) --step.move;  // After rounding.
    if (rollout.mode != Mode::learning) return step;

    // A level changes the expected cost of this step, its length, and the likelihood of the move that is made.
    const double residual = step.corrected - rollout.gain * step.time;
    std::ranges::fill(by_level_, Slope{});
    for (const Charge& charge : process_->charges)
        by_level_[charge.level].by_critic += step.time * *program_[charge.amount].data;
    for (int move = 0; move < count; ++move) {
        const TimedMove& each = timed_moves_[move];
        const Slope slope{step.time * (move_values_[move] - residual), -step.time};
        if (each.further_levels.empty()) {
            by_level_[each.level] += *each.rate * slope;
        } else if (rates_[move] > 0) {
            for (const int level : process_->moves[move].levels)
                by_level_[level] += rates_[move] / levels[level] * slope;
        }
    }
    for (const int level : process_->moves[step.move].levels) by_level_[level].likelihood += 1 / levels[level];
    allocator_.differentiate(timed_, by_level_, by_row_);
    return step;
}

Walker::Step Walker::pick_start(const Allocation& allocation, simulation::Stream& stream, Mode mode) {
    std::ranges::fill(rates_, 0);
    Step step;
    for (int each = allocation.first; each < allocation.end; ++each) {
        const int start = process_->alternatives[each].start;
        const double share = allocator_.share(each);
        by_level_[1 + each] = {start == none ? 0 : approximation_.change(start), 0};
        step.corrected += share * by_level_[1 + each].by_critic;
        if (start != none) rates_[start] = share;
    }
    const auto shares = allocator_.levels().subspan(1 + allocation.first, allocation.end - allocation.first);
    const int picked = allocation.first + simulation::place_at(stream.uniform(), shares);
    if (!(allocator_.share(picked) > 0)) return step;
    step.move = process_->alternatives[picked].start;
    by_level_[1 + picked].likelihood = 1 / allocator_.share(picked);
    by_level_.back() = {};
    if (mode == Mode::learning) allocator_.differentiate({&allocation, 1}, by_level_, by_row_);
    return step;
}

void Walker::make(int move, Path& path) {
    approximation_.leave(move);
    const auto& shifts = process_->moves[move].shifts;
    for (const auto& [variable, shift] : shifts) {
        const double by = *program_[shift].data;
        if (!(std::abs(path.state[variable] + by) <= max_coordinate)) refuse();
        const double value = path.state[variable] +=
            static_cast<double>(static_cast<Coordinate>(by + std::copysign(0.5, by)));
        path.least[variable] = std::min(path.least[variable], value);
        path.most[variable] = std::max(path.most[variable], value);
    }
    for (const auto& [variable, shift] : shifts) *program_.variable(variable) = path.state[variable];
    program_.run(1);
    approximation_.arrive(move);
}

// The sum over the steps of slope × features, by parts, since a step changes few features.
void Walker::add_gradient(Path& path, double horizon, std::span<const Block> first_features) {
    double corrected = 0;
    double time = 0;
    for (const Step& step : steps_) {
        corrected += step.corrected;
        time += step.time;
    }
    const double gain = time > 0 ? corrected / time : 0;
    const std::size_t scores = by_row_.size();
    std::vector<float> later(scores);
    std::vector<Block> parts(scores * (inputs_ + 1));  // By input, then row.
    const auto add = [&](std::size_t input, Block change) {
        for (std::size_t row = 0; row < scores; ++row) parts[input * scores + row] += later[row] * change;
    };
    const Jump* jump = jumps_.data() + jumps_.size();
    double ahead = 0;
    for (std::size_t number = steps_.size(); number-- > 0;) {
        const Step& step = steps_[number];
        for (const Jump* last = jump - step.jumps; jump != last;) {
            --jump;
            add(jump->input, jump->change);
        }
        const StoredSlope* stored = &slopes_[number * scores];
        const auto later_residuals = static_cast<float>(ahead);
        for (std::size_t row = 0; row < scores; ++row)
            later[row] += stored[row].by_critic + later_residuals * stored[row].likelihood;
        ahead = step.corrected - gain * step.time + (step.time > 0 ? 1 - 1 / horizon : 1) * ahead;
    }
    for (std::size_t input = 0; input <= inputs_; ++input) {
        add(input, first_features[input]);
        for (std::size_t row = 0; row < scores; ++row)
            for (int each = 0; each < features_each; ++each)
                path.gradient[(input * features_each + each) * scores + row] += parts[input * scores + row][each];
    }
}

void Walker::refuse() const {
    std::vector<Coordinate> state(spec_->variables.size());
    program_.get_state(0, state);
    const auto check = [&](NodeId node, double least, double most, const std::string& subject, const char* demand) {
        if (const double value = program_[node][0]; !(value >= least && value <= most))
            throw ModelError(subject + " " + show(value) + " in state " + show_state(*spec_, state) + ", but " +
                             demand + explain_undefined(spec_->graph, node, state));
    };
    constexpr double huge = 1e100;
    for (const Charge& charge : process_->charges)
        check(charge.amount, -huge, huge, "the model has cost", "a cost must be a finite number.");
    for (const Move& move : std::span(process_->moves).first(timed_moves_.size())) {
        const std::string event = "event '" + move.name + "' has ";
        check(move.rate, 0, huge, event + "rate", "a rate must be finite and not negative.");
        check(move.cost, -huge, huge, event + "cost", "a cost must be a finite number.");
        if (program_[move.rate][0] == 0) continue;
        for (const auto& [variable, shift] : move.shifts)
            check(shift, static_cast<double>(-max_coordinate - state[variable]),
                  static_cast<double>(max_coordinate - state[variable]), event + "the step",
                  "a variable must stay below two billion.");
    }
    throw ModelError("the search met numbers that are too large in state " + show_state(*spec_, state) +
                     "; write the costs and rates in other units.");
}

}  // namespace sojourn::search
