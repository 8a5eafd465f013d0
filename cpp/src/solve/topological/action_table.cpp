#include "solve/topological/action_table.hpp"

#include "graph/transition_graph.hpp"
#include "sojourn/model/rule.hpp"
#include "solve/statewise/double_double.hpp"
#include "support/memory.hpp"

namespace sojourn::statewise {
namespace {

bool is_listed(const Mdp& mdp) { return mdp.spec->arrays && !has_rule(*mdp.spec, 0); }

/// Turns a decision on to its next alternative. After the last it returns to the first, and the result is false.
template <class Alternative>
bool turn(std::span<const Alternative> alternatives, std::int32_t decision, std::span<std::int32_t> picks) {
    if (decision < 0) return false;
    const Alternative* next = &Row::picked(alternatives, decision, picks) + 1;
    const bool more = next != alternatives.data() + alternatives.size();
    picks[decision] = more ? next->pick : alternatives.front().pick;
    return more;
}

/// Steps `picks` on to the next action, like an odometer. Returns false after the last.
bool next_action(const Row& row, std::span<std::int32_t> picks) {
    const auto events = [&](const Row::Control& control) {
        return row.events_of(Row::picked(row.options_of(control), control.decision, picks));
    };
    const bool more = std::ranges::any_of(row.controls, [&](const Row::Control& control) {
        for (const Row::Event& event : events(control))
            if (turn(row.branches_of(event), event.decision, picks)) return true;
        for (const Row::Event& event : events(control))
            if (event.decision >= 0) picks[event.decision] = no_pick;
        return turn(row.options_of(control), control.decision, picks);
    });
    // This goes through all controls, because those of an unfolded model share one decision.
    for (const Row::Control& control : row.controls)
        for (const Row::Event& event : events(control))
            if (event.decision >= 0 && picks[event.decision] == no_pick)
                picks[event.decision] = row.branches[event.begin].pick;
    return more;
}

/// Returns false if the parts of the cost cancel so closely that its rounding is in doubt.
bool write_action(const Row& row, std::span<const std::int32_t> picks, TableWriter& writer) {
    DoubleDouble paid;
    DoubleDouble earned;
    const auto pay = [&](double amount, double times) {
        if (amount == 0) return;
        paid = paid + DoubleDouble(amount) * times;
        earned = earned + DoubleDouble(-amount) * times;
    };
    for_picked(
        row, picks, [&](const Row::Option& option) { pay(option.cost, 1); },
        [&](double rate, const Row::Branch& branch) {
            pay(branch.impulse, rate);
            writer.add_move(branch.target, rate);
        });
    const double cost = to_double(paid);
    writer.end_action(cost);
    return std::abs(cost + to_double(earned)) <= epsilon * std::abs(cost);
}

/// Whether the solver has the memory and the 32-bit numbers for a table of this size.
bool is_solvable(const ExplicitModel& table) {
    double moves = 0;  // Pairs may share a row.
    for (const Index row : table.row) moves += static_cast<double>(table.row_start[row + 1] - table.row_start[row]);
    const auto actions = static_cast<double>(table.cost.size());
    return std::max(moves, actions) < std::numeric_limits<Id>::max() &&
           fits_in_memory(150 * static_cast<double>(table.first_pair.size()) + 84 * actions + 40 * moves);
}

std::optional<ExplicitModel> list_combinations(const Mdp& mdp, Context& context) {
    constexpr std::size_t few = 64;
    TableWriter writer;
    std::vector<std::int32_t> picks(mdp.transitions.pick_count());
    Row row;
    for (Index state = 0, next_check = 1024; state < mdp.size(); ++state) {
        poll_at(context, state);
        mdp.transitions.read(state, row);
        if (count_actions(row).actions > static_cast<double>(few + row.options.size())) return {};
        if (state == next_check) {
            if (!is_solvable(writer.table())) return {};
            next_check += 1 + state / 2;
        }
        pick_first(row, {}, picks);
        for (bool more = true; more; more = next_action(row, picks))
            if (!write_action(row, picks, writer)) return {};
        writer.end_state();
    }
    return writer.table();
}

}  // namespace

void TableWriter::end_action(double cost, Index label) {
    arrays_->row.push_back(std::ssize(arrays_->cost));
    arrays_->cost.push_back(cost);
    arrays_->action.push_back(static_cast<std::int32_t>(label));
    arrays_->row_start.push_back(std::ssize(arrays_->target));
}

ExplicitModel TableWriter::table() const {
    const Arrays& own = *arrays_;
    return {own.first_pair, own.action, own.cost, own.row, own.row_start, own.target, own.rate, arrays_};
}

std::optional<ExplicitModel> list_actions(const Mdp& mdp, Context& context) {
    std::optional<ExplicitModel> table = is_listed(mdp) ? mdp.spec->arrays : list_combinations(mdp, context);
    return table && is_solvable(*table) ? table : std::nullopt;
}

DeterministicPolicy picks_of(const Mdp& mdp, std::span<const std::int32_t> places, Context& context) {
    DeterministicPolicy picks(mdp.size(), mdp.transitions.pick_count());
    if (is_listed(mdp)) {
        std::ranges::copy(places, picks[0].data());
        return picks;
    }
    Row row;
    for (Index state = 0; state < mdp.size(); ++state) {
        poll_at(context, state);
        mdp.transitions.read(state, row);
        pick_first(row, {}, picks[state]);
        for (Id place = 0; place < places[state]; ++place) next_action(row, picks[state]);
    }
    return picks;
}

}  // namespace sojourn::statewise
