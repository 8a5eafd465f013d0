#include "sojourn/solve/signal_limits.hpp"

#include <utility>

#include "analysis/action_probabilities.hpp"
#include "operator/open_signal.hpp"
#include "sojourn/analysis/policy.hpp"
#include "support/floating_point.hpp"

namespace sojourn {
namespace {

/// Appends a stretch, or lengthens the last if that has the same choice.
void append(std::vector<SignalStretch>& stretches, const SignalStretch& next) {
    if (stretches.empty() || stretches.back().row != next.row || stretches.back().choice != next.choice)
        stretches.push_back(next);
    stretches.back().end = next.end;
}

/// The event at which a decision is made under `picks`; null where it does not arise.
const Row::Event* deciding_event(const Row& row, int decision, std::span<const std::int32_t> picks) {
    if (picks[decision] == no_pick) return nullptr;
    for (const Row::Control& control : row.controls)
        for (const Row::Event& event : row.events_of(Row::picked(row.options_of(control), control.decision, picks)))
            if (event.decision == decision) return &event;
    return nullptr;
}

}  // namespace

std::vector<SignalStretch> signal_stretches(const Solution& solution, int decision,
                                            std::span<const std::int32_t> states, Context& context) {
    const DefaultFloatingPoint floating_point;
    const Mdp& mdp = *solution.mdp;
    std::vector<SignalStretch> stretches;
    std::optional<ActionProbabilities> finder;
    if (has_rule(*mdp.spec, decision)) finder.emplace(mdp);
    Row row;
    std::vector<std::int32_t> picks(mdp.transitions.pick_count());
    for (std::int32_t place = 0; place < std::ssize(states); ++place) {
        if (place % 1024 == 0) context.poll();
        mdp.transitions.read(states[place], row);
        read_picks(solution, row, picks);
        if (finder) {
            finder->load(row.state, row.state + 1);
            finder->find(row.state, picks);
            const ActionProbabilities::Signalled& found = finder->signalled(decision);
            for (const SignalReader::Range& each : found.ranges)
                append(stretches, {place, found.event, each.place, each.end});
        } else if (const Row::Event* event = deciding_event(row, decision, picks);
                   event != nullptr && event->open != nullptr) {
            const OpenSignal& open = *event->open;
            open.signal->for_each_stretch(
                open.split_in(std::span(std::as_const(picks))), [&](int choice, int, int end) {
                    append(stretches, {place, open.first_branch, choice, static_cast<double>(end)});
                });
        }
    }
    return stretches;
}

}  // namespace sojourn
