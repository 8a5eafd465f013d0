#include "solve/stopping.hpp"

#include <algorithm>
#include <cmath>

#include "solve/statewise/statewise.hpp"

namespace sojourn {

namespace {

/// Reads a row in which the terminal cost is paid on the way in. A state that stops has no events.
void read_stopped(const Operator& base, const Values& until, const Values& terminal, Row& row) {
    if (until[row.state] != 0) {
        row.controls.push_back({no_decision, 0, 1});
        row.options.push_back({0, 0, 0, 0});
        return;
    }
    base.read(row.state, row);
    for (Row::Option& option : row.options) {
        for (const Row::Event& event : row.events_of(option)) {
            for (Row::Branch& branch : std::span(row.branches).subspan(event.begin, event.end - event.begin)) {
                if (event.decision == no_decision)
                    option.cost += event.rate * terminal[branch.target];
                else
                    branch.impulse += terminal[branch.target];
            }
        }
    }
}

}  // namespace

Answer solve_stopping(const Mdp& mdp, const Values& until, const Values& terminal, const SolveOptions& options,
                      Stats& stats, Context& context) {
    const auto spec = std::make_shared<ModelSpec>(*mdp.spec);
    spec->arrays.reset();  // A solver would read them in place of the rows.
    const auto read = [&](Row& row) { read_stopped(mdp.transitions, until, terminal, row); };
    const Mdp stopped{spec, mdp.space, mdp.transitions.with_rows(read, mdp.transitions.pick_count()), mdp.start, 0};
    Answer answer = solve_total(stopped, nullptr, {0.99 * options.tolerance, options.method}, stats, context);
    double largest = 0;
    for (const double cost : terminal.span()) largest = std::max(largest, std::abs(cost));
    for (Index state = 0; state < mdp.size(); ++state) {
        answer.values[state] =
            until[state] != 0 ? terminal[state] : std::clamp(answer.values[state], -largest, largest);
        if (until[state] != 0 && !answer.picks.empty()) std::ranges::fill(answer.picks[state], no_pick);
    }
    answer.headline = answer.values[mdp.start];
    const double rounding = mdp.transitions.max_terms() * epsilon;  // Of the sums of costs, which have one sign.
    const auto [lower, upper] = answer.bounds;
    answer.bounds = {std::max(lower - rounding * std::abs(lower), -largest),
                     std::min(upper + rounding * std::abs(upper), largest)};
    if (until[mdp.start] != 0) answer.bounds = {answer.headline, answer.headline};
    return answer;
}

}  // namespace sojourn
