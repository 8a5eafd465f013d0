#include "solve/stopping.hpp"

#include <algorithm>
#include <cmath>

#include "sojourn/support/errors.hpp"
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
    if (std::ranges::any_of(row.options, &Row::Option::cost) ||
        std::ranges::any_of(row.branches, &Row::Branch::impulse) || std::ranges::any_of(row.events, &Row::Event::open))
        throw ModelError("Total with a terminal cost needs a model without other costs, and without signals.");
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
    const auto [least, most] = std::ranges::minmax(terminal.span());
    if (least < 0 && most > 0) throw ModelError("the terminal cost of Total must have one sign.");
    const double largest = std::max(-least, most);
    const auto spec = std::make_shared<ModelSpec>(*mdp.spec);
    spec->arrays.reset();  // A solver would read them in place of the rows.
    const auto read = [&](Row& row) { read_stopped(mdp.transitions, until, terminal, row); };
    const Mdp stopped{spec, mdp.space, mdp.transitions.with_rows(read, mdp.transitions.pick_count()), mdp.start, 0};
    Answer answer = solve_total(stopped, nullptr, {0.99 * options.tolerance, options.method}, stats, context);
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
