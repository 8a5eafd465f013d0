#include "operator/tile_outcomes.hpp"

#include <algorithm>
#include <bit>
#include <limits>

#include "sojourn/support/errors.hpp"

namespace sojourn {
namespace {

constexpr std::size_t most_plan_bytes = std::size_t{1} << 23U;

}  // namespace

void TileOutcomes::load_tile(const Successors& successors, int offset, int count) {
    successors_ = &successors;
    offset_ = offset;
    count_ = count;
    planned_ = nullptr;
    states_.clear();  // Read once a branch has draws.
}

bool TileOutcomes::moves_in_parallel(const Update& update) const {
    const Column amounts = successors_->program()[update.value];
    const double slope = update.relative ? 0 : static_cast<double>(space_->layout().slope(update.variable));
    if (amounts.uniform && slope == 0) return true;
    const int lead = std::countr_zero(active_);
    const double first = amounts[offset_ + lead];
    bool is_parallel = true;
    for (int lane = lead + 1; lane < count_; ++lane)
        is_parallel &= amounts[offset_ + lane] == first + slope * (lane - lead) || !has_lane(active_, lane);
    return is_parallel;
}

const Lanes& TileOutcomes::load(const Event& event, const Branch& branch, LaneMask active) {
    event_ = &event;
    branch_ = &branch;
    active_ = active;
    if (states_.empty()) {
        const int width = static_cast<int>(space_->dimensions());
        states_.resize(static_cast<std::size_t>(count_) * width);
        moved_.resize(states_.size());
        point_.resize(width);
        bool is_in_line = true;
        for (int variable = 0; variable < width; ++variable) {
            const double* values = successors_->program().variable(variable) + offset_;
            const auto slope = static_cast<double>(space_->layout().slope(variable));
            for (int lane = 0, count = count_; lane < count; ++lane) {
                states_[lane * width + variable] = static_cast<Coordinate>(values[lane]);
                is_in_line &= values[lane] == values[0] + slope * lane;
            }
        }
        is_in_one_run_ = is_in_line;
    }
    is_parallel_ = is_in_one_run_ &&
                   std::ranges::all_of(branch.updates, [&](const Update& each) { return moves_in_parallel(each); });
    if (planned_ == &*branch.chance) return plan_->mean_costs;
    try {
        // One plan then serves all amounts, wherever each is available.
        plan_ = &plan_for(static_cast<LaneMask>((1U << count_) - 1));
        planned_ = &*branch.chance;
    } catch (const ModelError&) {
        planned_ = nullptr;
        plan_ = &plan_for(active);
    }
    return plan_->mean_costs;
}

TileOutcomes::Plan& TileOutcomes::plan_for(LaneMask lanes) {
    if (is_unique()) return unique_plan_ = new_plan(lanes);
    const Chance& chance = *branch_->chance;
    key_.assign(1, 0);
    bool is_uniform = true;
    const auto add = [&](int variable) {
        const std::size_t first = key_.size();
        key_.resize(first + tile_width, states_[variable]);
        if (is_in_one_run_ && space_->layout().slope(variable) == 0) return;
        for (int lane = 1; lane < count_; ++lane) {
            key_[first + lane] = row(states_, lane)[variable];
            is_uniform &= key_[first + lane] == key_[first];
        }
    };
    const std::span<const int> inputs = outcomes_.inputs(chance);
    for (const int variable : inputs) add(variable);
    for (const Update& update : chance.updates)
        if (!update.relative && !std::ranges::binary_search(inputs, update.variable)) add(update.variable);
    key_.front() = is_uniform ? 0 : lanes;
    if (remembered_ > most_plan_bytes) {
        plans_.clear();
        remembered_ = 0;
    }
    RowCache<Plan>& known = plans_[&chance];
    if (Plan* found = known.find(key_)) return *found;
    Plan& plan = known.add(key_, is_uniform ? uniform_plan() : new_plan(lanes));
    remembered_ += sizeof(Plan) + plan.moves.size() * sizeof(Move) + key_.size() * sizeof(Coordinate);
    return plan;
}

TileOutcomes::Plan TileOutcomes::uniform_plan() {
    const int lead = std::countr_zero(active_);
    Plan plan = new_plan(static_cast<LaneMask>(1U << lead));
    plan.lists.fill(plan.held.front().get());
    plan.mean_costs.fill(plan.held.front()->mean_cost);
    for (Move& move : plan.moves) {
        move.probabilities.fill(double{move.probabilities[lead]});
        move.outcomes.fill(std::int32_t{move.outcomes[lead]});
        move.lanes = std::numeric_limits<LaneMask>::max();
    }
    return plan;
}

std::array<std::size_t, tile_width> TileOutcomes::list_changes(LaneMask lanes, Plan& plan) {
    const std::vector<Update>& updates = branch_->chance->updates;
    const std::span<const int> inputs = outcomes_.inputs(*branch_->chance);
    changes_.reset(updates.size());
    change_.resize(updates.size());
    places_.clear();
    std::array<std::size_t, tile_width> firsts{};
    const bool is_remembered = !is_unique();
    int last = -1;
    for (unsigned left = lanes; left != 0; left &= left - 1) {
        const int lane = std::countr_zero(left);
        const std::span<const Coordinate> state = row(states_, lane);
        const auto is_shared = [&](int variable) { return state[variable] == row(states_, last)[variable]; };
        const bool is_alike = last >= 0 && std::ranges::all_of(inputs, is_shared);
        if (!is_alike)
            plan.held.push_back(is_remembered ? outcomes_.list(*event_, *branch_, state)
                                              : outcomes_.list_once(*event_, *branch_, state));
        plan.lists[lane] = plan.held.back().get();
        const OutcomeList& list = *plan.lists[lane];
        plan.mean_costs[lane] = list.mean_cost;
        if (is_alike && std::ranges::all_of(
                            updates, [&](const Update& each) { return each.relative || is_shared(each.variable); })) {
            firsts[lane] = firsts[last];
            continue;
        }
        firsts[last = lane] = places_.size();
        const Coordinate* amount = list.amounts.data();
        for (std::size_t outcome = 0; outcome < list.size(); ++outcome) {
            for (std::size_t place = 0; place < updates.size(); ++place)
                change_[place] = *amount++ - (updates[place].relative ? 0 : state[updates[place].variable]);
            places_.push_back(changes_.insert(change_));
        }
    }
    return firsts;
}

TileOutcomes::Plan TileOutcomes::new_plan(LaneMask lanes) {
    Plan plan;
    const std::array<std::size_t, tile_width> firsts = list_changes(lanes, plan);
    Index longest = 0;
    for (const auto& list : plan.held) longest = std::max(longest, std::ssize(*list));
    // A move with a target for each lane costs about three with one offset.
    plan.is_aligned = changes_.size() <= 3 * longest;
    plan.moves.resize(plan.is_aligned ? changes_.size() : longest);
    if (plan.is_aligned) {
        changes_.sort_into(order_);
        ranks_.resize(order_.size());
        for (int rank = 0; rank < std::ssize(order_); ++rank) ranks_[order_[rank]] = rank;
    }
    for (unsigned left = lanes; left != 0; left &= left - 1) {
        const int lane = std::countr_zero(left);
        const std::vector<double>& probabilities = plan.lists[lane]->probabilities;
        for (int outcome = 0; outcome < std::ssize(probabilities); ++outcome) {
            Move& move = plan.moves[plan.is_aligned ? ranks_[places_[firsts[lane] + outcome]] : outcome];
            move.probabilities[lane] = probabilities[outcome];
            move.outcomes[lane] = outcome;
            move.lanes |= static_cast<LaneMask>(1U << lane);
        }
    }
    const std::vector<Update>& updates = branch_->chance->updates;
    const Layout& layout = space_->layout();
    if (!plan.is_aligned || updates.size() != 1 || updates.front().variable != layout.along() || layout.sheared >= 0)
        return plan;
    for (std::size_t rank = 0; rank < order_.size(); ++rank)
        plan.moves[rank].shift = changes_.row(order_[rank]).front();
    plan.is_convolution = plan.moves.back().shift - plan.moves.front().shift < 16 * std::ssize(plan.moves);
    return plan;
}

void TileOutcomes::aim(const Move& move, int lane) {
    const std::span<Coordinate> moved = row(moved_, lane);
    if (!has_lane(known_moved_, lane)) successors_->target_point(*event_, *branch_, offset_ + lane, moved);
    known_moved_ |= static_cast<LaneMask>(1U << lane);
    point_.assign(moved.begin(), moved.end());
    Outcomes::apply(*branch_->chance, *plan_->lists[lane], move.outcomes[lane], row(states_, lane), point_);
}

void TileOutcomes::rank_line(Coordinate shift, Coordinate length) {
    const int lead = std::countr_zero(active_);
    successors_->target_point(*event_, *branch_, offset_ + lead, point_);
    point_[space_->layout().along()] += shift - lead;
    line_.resize(length);
    space_->rank_along(point_, line_);
}

bool TileOutcomes::write_on_line(int id, const Lanes& rates, TileWriter& writer) {
    if (!is_parallel_ || !plan_->is_convolution) return false;
    const auto [found, is_new] = plan_->lines.try_emplace(active_);
    Line& line = found->second;
    if (is_new) {
        Coordinate highest = std::numeric_limits<Coordinate>::min();
        line.lowest = std::numeric_limits<Coordinate>::max();
        for (const Move& move : plan_->moves) {
            const auto lanes = static_cast<LaneMask>(move.lanes & active_);
            if (lanes == 0) continue;
            line.lowest = std::min(line.lowest, move.shift + std::countr_zero(lanes));
            highest = std::max<Coordinate>(highest, move.shift + std::bit_width(lanes) - 1);
        }
        line.length = highest - line.lowest + 1;
        if (plan_ != &unique_plan_) remembered_ += sizeof(Line) + plan_->moves.size() * sizeof(LineMove);
    }
    rank_line(line.lowest, line.length);
    if (line_.front() < 0 || line_.back() - line_.front() != line.length - 1) return false;
    if (line.moves.empty() || line.rates != rates) {
        line.rates = rates;
        line.moves.clear();
        for (const Move& move : plan_->moves) {
            const auto lanes = static_cast<LaneMask>(move.lanes & active_);
            if (lanes == 0) continue;
            Lanes own = rates;
            for (int lane = 0; lane < tile_width; ++lane) own[lane] *= move.probabilities[lane];
            line.moves.push_back({writer.keep(own), static_cast<std::int32_t>(move.shift - line.lowest), lanes,
                                  static_cast<std::uint16_t>(std::popcount(lanes))});
        }
    }
    writer.add_line_moves(id, line.moves, line_.front());
    return true;
}

void TileOutcomes::for_each_move(const Visit& visit) {
    known_moved_ = 0;
    std::array<std::int32_t, tile_width> targets{};
    const bool is_on_line = is_parallel_ && plan_->is_convolution;
    const Coordinate first_shift = plan_->moves.front().shift;
    if (is_on_line) rank_line(first_shift, plan_->moves.back().shift - first_shift + tile_width);
    for (const Move& move : plan_->moves) {
        const auto lanes = static_cast<LaneMask>(move.lanes & active_);
        if (lanes == 0) continue;
        const bool at_once = is_parallel_ && plan_->is_aligned;
        const int lead = std::countr_zero(lanes);
        const int end = std::bit_width(lanes);
        if (is_on_line) {
            std::copy_n(line_.begin() + (move.shift - first_shift), tile_width, targets.begin());
        } else if (at_once) {
            aim(move, lead);
            space_->rank_along(point_, std::span(targets).subspan(lead, end - lead));
        }
        // The numbers along a run ascend without a gap, unless a point between is no state.
        const bool are_states = at_once && targets[lead] >= 0 && targets[end - 1] - targets[lead] == end - 1 - lead;
        for (unsigned left = are_states ? 0 : lanes; left != 0; left &= left - 1) {
            const int lane = std::countr_zero(left);
            if (at_once && targets[lane] >= 0) continue;
            aim(move, lane);
            space_->rank_along(point_, {&targets[lane], 1});
            if (targets[lane] >= 0) continue;
            truncations_[lane] |= outcomes_.confine(*event_, *branch_, *plan_->lists[lane], row(states_, lane), point_);
            space_->rank_along(point_, {&targets[lane], 1});
        }
        visit(move.probabilities, targets.data(), lanes);
    }
}

void TileOutcomes::mark_truncations(std::uint64_t* truncations) {
    truncations_.fill(0);
    for_each_move([](const Lanes&, const std::int32_t*, LaneMask) {});
    for (int lane = 0; lane < count_; ++lane) truncations[lane] |= truncations_[lane];
}

}  // namespace sojourn
