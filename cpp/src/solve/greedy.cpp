#include "solve/greedy.hpp"

#include <algorithm>
#include <cmath>

#include "operator/backup.hpp"
#include "support/memory.hpp"
#include "support/parallel.hpp"

namespace sojourn {
namespace {

/// A part of the residual, and the size of the numbers that it was added up from, which sets its rounding error.
struct Score {
    double value = 0;
    double size = 0;

    friend Score operator+(Score a, Score b) { return {a.value + b.value, a.size + b.size}; }
    friend Score operator*(Score a, double rate) { return {a.value * rate, a.size * rate}; }
    friend bool operator<(Score a, Score b) { return a.value < b.value; }
    [[nodiscard]] double offset(Score /*least*/) const { return value; }
    void expect(double mean) { *this = {mean, size + std::abs(mean)}; }
};

/// The first place from `begin` on whose score is within `slack` and rounding of the least. Its loss is taken off
/// `slack`.
template <class ScoreAt>
Id first_tie(Id begin, Minimum<Score> least, ScoreAt score_at, double& slack) {
    for (Id place = begin; place < least.place; ++place) {
        const double value = score_at(place).value;
        if (value > least.value.value + slack + 2 * epsilon * least.value.size) continue;
        slack = std::max(0.0, slack - (value - least.value.value));
        return place;
    }
    return least.place;
}

}  // namespace

double pick_greedily(const Row& row, const double* values, double scale, double slack, std::span<std::int32_t> picks) {
    const double here = scale * values[row.state];
    const auto of_option = [](const Row::Option& option) { return Score{option.cost, std::abs(option.cost)}; };
    const auto of_branch = [&](const Row::Branch& branch) {
        const double next = scale * values[branch.target];
        return Score{branch.impulse + (next - here),
                     std::abs(branch.impulse) + (branch.target == row.state ? 0 : std::abs(next) + std::abs(here))};
    };
    const auto option_at = [&](Id place) { return backup_option(row, {}, row.options[place], of_option, of_branch); };
    const auto pick_choice = [&](const Row::Event& event) {
        const auto branch_at = [&](Id place) { return of_branch(row.branches[place]) * event.rate; };
        if (event.open == nullptr) {
            const Minimum least = minimum_over(event.begin, event.end, nullptr, branch_at);
            picks[event.decision] = row.branches[first_tie(event.begin, least, branch_at, slack)].pick;
            return;
        }
        double size = 0;
        for (const Row::Branch& branch : row.branches_of(event)) size = std::max(size, of_branch(branch).size);
        slack /= 2;  // The split uses up the other half.
        const auto offset = [&](const Row::Branch& branch) { return of_branch(branch).value; };
        pick_split(row, event, offset, slack / event.rate, 2 * epsilon * size, picks);
    };

    std::ranges::fill(picks, no_pick);
    double total = 0;
    for (const Row::Control& control : row.controls) {
        const Minimum least = backup_control(row, {}, control, of_option, of_branch);
        total += least.value.value;
        const Row::Option& option = row.options[first_tie(control.begin, least, option_at, slack)];
        if (control.decision >= 0) picks[control.decision] = option.pick;
        for (const Row::Event& event : row.events_of(option))
            if (event.decision >= 0) pick_choice(event);
    }
    return total;
}

DeterministicPolicy greedy_picks(const Operator& transitions, const double* values, double scale, double slack,
                                 Context& context) {
    const Index states = transitions.size();
    const std::size_t columns = transitions.pick_count();
    require_memory(static_cast<double>(states) * static_cast<double>(columns * sizeof(std::int32_t)), "the policy");
    DeterministicPolicy picks(states, columns);
    if (columns == 0) return picks;
    run_chunks(context, context.threads(), states, [&](Index begin, Index end) {
        Row row;
        for (Index state = begin; state < end; ++state) {
            transitions.read(state, row);
            pick_greedily(row, values, scale, slack, picks[state]);
        }
    });
    return picks;
}

}  // namespace sojourn
