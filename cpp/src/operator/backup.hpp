// The Bellman backup of one state, for any type of number. The kernels hold the other backup, for vectors of doubles.
//
//     sum over controls, min over options, of  of_option(option) + sum over events of rate * min of_branch(branch)
//
// With an option's cost, and a branch's impulse + h[target] - h[state], that is the Bellman residual of h.
// A number needs `a + b`, `a * rate` and `a < b`, and is zero by default. It may also have:
// - `a.meet(b)`, in place of `<`, if its minimum is taken part by part. No action attains such a minimum.
// - `a.offset(least)` and `a.expect(mean)`, to serve where the choice follows a signal. The first gives the double that
//   is added to the choice's cost in each bin, and the second receives the expected minimum.
//
// It reads a Row, or in place the SparseRows of actions that are listed one by one.
#pragma once
#include <concepts>
#include <ranges>
#include <utility>

#include "operator/open_signal.hpp"
#include "support/ids.hpp"

namespace sojourn {

/// Which options and branches of a Row are allowed, by their places in it. By default all are. Each control must have
/// an allowed option, and each event of that an allowed branch.
struct RowMask {
    const std::uint8_t* options = nullptr;
    const std::uint8_t* branches = nullptr;

    [[nodiscard]] bool option(Id place) const { return options == nullptr || options[place] != 0; }
    [[nodiscard]] bool branch(Id place) const { return branches == nullptr || branches[place] != 0; }
};

template <class Number>
struct Minimum {
    Number value;
    Id place;  ///< Of the first option or branch that attains it.
};

/// The least `term(place)` from `begin` to before `end`, among the places that `allowed` flags, if it is given.
template <class Term>
auto minimum_over(Id begin, Id end, const std::uint8_t* allowed, Term term) {
    while (allowed != nullptr && allowed[begin] == 0) ++begin;
    Minimum<decltype(term(begin))> least{term(begin), begin};
    for (Id place = begin + 1; place < end; ++place) {
        if (allowed != nullptr && allowed[place] == 0) continue;
        auto next = term(place);
        if constexpr (requires { next.meet(next); }) {
            least.value.meet(next);
        } else if constexpr (std::same_as<decltype(next), double>) {
            // Without a jump, which the processor could not predict.
            least.place += static_cast<Id>(next < least.value) * (place - least.place);
            least.value = std::min(least.value, next);
        } else if (next < least.value) {
            least = {std::move(next), place};
        }
    }
    return least;
}

/// An event's part of the backup, for one firing.
template <class OfBranch>
auto backup_event(const Row& row, RowMask allowed, const Row::Event& event, const OfBranch& of_branch) {
    auto least = minimum_over(event.begin, event.end, allowed.branches,
                              [&](Id place) { return of_branch(row.branches[place]); });
    if constexpr (requires { least.value.expect(0.0); }) {
        const auto offset = [&](const Row::Branch& branch) { return of_branch(branch).offset(least.value); };
        if (event.open != nullptr) least.value.expect(expected_minimum(row, event, offset));
    } else if constexpr (std::same_as<decltype(least.value), double>) {
        if (event.open != nullptr) least.value = expected_minimum(row, event, of_branch);
    }
    return least;
}

/// Actions as the rows of a sparse matrix of rates. An option is a row's number, and each of its entries is an event
/// with one branch.
template <class Offset>
struct SparseRows {
    struct Entry {
        Offset place;
        Id target;
        double rate;
    };

    const Offset* row_start;
    const Id* target;
    const double* rate;

    [[nodiscard]] auto events_of(Offset row) const {
        return std::views::iota(row_start[row], row_start[row + 1]) |
               std::views::transform([this](Offset place) { return Entry{place, target[place], rate[place]}; });
    }
};

template <class Offset, class OfBranch>
auto backup_event(const SparseRows<Offset>& /*rows*/, RowMask /*allowed*/,
                  const typename SparseRows<Offset>::Entry& entry, const OfBranch& of_branch) {
    return Minimum<decltype(of_branch(entry))>{of_branch(entry), 0};
}

/// An option's part of the backup.
template <class Rows, class Option, class OfOption, class OfBranch>
auto backup_option(const Rows& rows, RowMask allowed, const Option& option, const OfOption& of_option,
                   const OfBranch& of_branch) {
    auto sum = of_option(option);
    for (const auto& event : rows.events_of(option))
        sum = sum + backup_event(rows, allowed, event, of_branch).value * event.rate;
    return sum;
}

/// A control's part of the backup.
template <class OfOption, class OfBranch>
auto backup_control(const Row& row, RowMask allowed, const Row::Control& control, const OfOption& of_option,
                    const OfBranch& of_branch) {
    return minimum_over(control.begin, control.end, allowed.options, [&](Id place) {
        return backup_option(row, allowed, row.options[place], of_option, of_branch);
    });
}

/// The whole backup. Writes the first action that attains it to `picks`, unless that is empty; it writes no splits.
template <class OfOption, class OfBranch>
auto backup(const Row& row, RowMask allowed, OfOption of_option, OfBranch of_branch,
            std::span<std::int32_t> picks = {}) {
    std::ranges::fill(picks, no_pick);
    decltype(of_option(row.options.front())) total{};
    for (const Row::Control& control : row.controls) {
        const auto [least, chosen] = backup_control(row, allowed, control, of_option, of_branch);
        total = total + least;
        if (picks.empty()) continue;
        if (control.decision >= 0) picks[control.decision] = row.options[chosen].pick;
        for (const Row::Event& event : row.events_of(row.options[chosen]))
            if (event.decision >= 0)
                picks[event.decision] = row.branches[backup_event(row, allowed, event, of_branch).place].pick;
    }
    return total;
}

/// The `of_option` of a backup that leaves costs out.
inline constexpr auto no_cost = [](const Row::Option&) { return 0.0; };

/// Writes the first allowed action to `picks`.
inline void pick_first(const Row& row, RowMask allowed, std::span<std::int32_t> picks) {
    backup(row, allowed, no_cost, [](const Row::Branch&) { return 0.0; }, picks);
}

/// The number of a state's actions, which are the combinations of its decisions, and of their moves in all. They are
/// doubles, because a product of decisions can overflow any integer.
struct ActionCount {
    double actions = 1;
    double moves = 0;

    // As a backup's number, a sum combines independent decisions, and a minimum joins the alternatives of one.
    friend ActionCount operator+(ActionCount a, ActionCount b) {
        return {a.actions * b.actions, a.moves * b.actions + b.moves * a.actions};
    }
    friend ActionCount operator*(ActionCount a, double /*rate*/) { return a; }
    void meet(ActionCount other) { *this = {actions + other.actions, moves + other.moves}; }
};

inline ActionCount count_actions(const Row& row) {
    return backup(
        row, {}, [](const Row::Option&) { return ActionCount{1, 0}; },
        [](const Row::Branch&) { return ActionCount{1, 1}; });
}

/// The rate at which the action that `picks` make takes a branch for which `leaves(target)` holds.
template <class Leaves>
double exit_rate(const Row& row, std::span<const std::int32_t> picks, Leaves leaves) {
    double sum = 0;
    row.follow(picks, [&](double rate, const Row::Branch& branch) { sum += leaves(branch.target) ? rate : 0; });
    return sum;
}

}  // namespace sojourn
