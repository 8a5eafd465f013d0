// Events whose choice is optimised after a signal.
//
// A policy holds a split for each: the bins at which the choice changes. The functions that take an event of a Row are
// for one that has `open` set.
#pragma once
#include <algorithm>
#include <vector>

#include "sojourn/model/signal.hpp"
#include "sojourn/model/spec.hpp"
#include "sojourn/operator/row.hpp"

namespace sojourn {

struct OpenSignal {
    const Signal* signal;
    std::int32_t first_branch;  ///< The number of the event's first branch.
    std::int32_t column = 0;    ///< Where a state's picks hold its split.
    std::int32_t number = 0;    ///< Its place among the model's open signals.

    [[nodiscard]] int choice_of(std::int32_t branch) const noexcept { return branch - first_branch; }
    template <class Pick>
    [[nodiscard]] std::span<Pick> split_in(std::span<Pick> picks) const {
        return picks.subspan(column, signal->split_size());
    }
};

/// The signals of the events without a rule, in the order of `for_each_event`.
std::vector<OpenSignal> open_signals(const ModelSpec& spec);

/// By choice, `of_branch(branch)`.
template <class OfBranch>
Signal::Offsets choice_offsets(const Row& row, const Row::Event& event, OfBranch of_branch) {
    Signal::Offsets offsets;  // NOLINT(*-member-init): only the event's choices are read
    std::fill_n(offsets.begin(), event.open->signal->choices(), infinity);
    for (const Row::Branch& branch : row.branches_of(event))
        offsets[event.open->choice_of(branch.id)] = of_branch(branch);
    return offsets;
}

/// The mean over the signal of the least cost plus `of_branch(branch)`.
template <class OfBranch>
double expected_minimum(const Row& row, const Row::Event& event, OfBranch of_branch) {
    return event.open->signal->least(choice_offsets(row, event, of_branch));
}

/// The branch that the event's split takes most often.
const Row::Branch& likeliest_branch(const Row& row, const Row::Event& event, std::span<const std::int32_t> picks);

/// Writes to `picks` the split that attains the expected minimum, and its likeliest choice. Earlier choices win ties:
/// each is favoured over the next by `rounding`, and all together by `slack` more.
template <class OfBranch>
void pick_split(const Row& row, const Row::Event& event, OfBranch of_branch, double slack, double rounding,
                std::span<std::int32_t> picks) {
    const OpenSignal& open = *event.open;
    const double lead = slack / open.signal->choices() + rounding;
    const auto offset = [&](const Row::Branch& branch) { return of_branch(branch) + open.choice_of(branch.id) * lead; };
    open.signal->split(choice_offsets(row, event, offset), open.split_in(picks));
    picks[event.decision] = likeliest_branch(row, event, picks).pick;
}

/// An event as it is once the signal is known to lie in one bin.
struct EventInBin {
    std::vector<Row::Branch> branches;  ///< With the bin's costs in their impulse costs.
    std::int32_t pick = no_pick;
};
EventInBin event_in_bin(const Row& row, const Row::Event& event, std::span<const std::int32_t> picks, int bin);

}  // namespace sojourn
