// One state's transitions, unpacked for the algorithms that work state by state.
#pragma once
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "sojourn/support/picks.hpp"
#include "sojourn/support/types.hpp"

namespace sojourn {

struct OpenSignal;

/// Holds only what is available, with events of positive rate, in the order of declaration. No list within a
/// control is empty, except an option's events. The Bellman residual of a vector h is
///     sum over controls, min over options, of  cost + sum over events of rate * min over branches of
///     (impulse + h[target] - h[state]).
/// With a signal, the inner minimum is the expected one, and each branch also pays its cost in the signal's bin.
/// The first control has no decision and one option: the state's own cost and its free events. A control without an
/// available option is left out. A target may be the state itself.
struct Row {
    struct Branch {
        Index target;
        double impulse;     ///< 0 if the event has no decision: then the option's cost includes rate * impulse cost.
        std::int32_t id;    ///< The branch's number in the model (see for_each_event); -1 in a model of arrays.
        std::int32_t pick;  ///< Its place among the event's branches.
    };
    struct Event {
        double rate;
        std::int32_t decision;
        std::int32_t begin, end;  ///< In `branches`.
        const OpenSignal* open = nullptr;
    };
    struct Option {
        double cost;
        std::int32_t pick;  ///< Its place among the control's options; in a model of arrays, among the state's pairs.
        std::int32_t begin, end;  ///< In `events`.
    };
    struct Control {
        std::int32_t decision;
        std::int32_t begin, end;  ///< In `options`.
    };

    Index state = no_state;
    std::vector<Control> controls;
    std::vector<Option> options;
    std::vector<Event> events;
    std::vector<Branch> branches;

    [[nodiscard]] std::span<const Option> options_of(const Control& control) const {
        return {options.data() + control.begin, options.data() + control.end};
    }
    [[nodiscard]] std::span<const Event> events_of(const Option& option) const {
        return {events.data() + option.begin, events.data() + option.end};
    }
    [[nodiscard]] std::span<const Branch> branches_of(const Event& event) const {
        return {branches.data() + event.begin, branches.data() + event.end};
    }

    /// Empties the lists, and keeps their storage.
    void clear() noexcept {
        controls.clear();
        options.clear();
        events.clear();
        branches.clear();
    }

    /// Calls `take(probability, branch)` for each range of an event's split, with the signal's mean cost in the impulse
    /// cost.
    void follow_split(const Event& event, std::span<const std::int32_t> picks,
                      const std::function<void(double, const Branch&)>& take) const;

    /// Follows one pick for each decision: calls `move(rate, branch)` for each way in which an event then fires, and
    /// returns the cost per unit time, impulse costs included.
    template <class Move>
    double follow(std::span<const std::int32_t> picks, Move move) const {
        double cost = 0;
        for (const Control& control : controls) {
            const Option& option = picked(options_of(control), control.decision, picks);
            cost += option.cost;
            for (const Event& event : events_of(option)) {
                if (event.open == nullptr) {
                    const Branch& branch = picked(branches_of(event), event.decision, picks);
                    cost += event.rate * branch.impulse;
                    move(event.rate, branch);
                    continue;
                }
                double paid = cost;  // A copy, so that `cost` can stay in a register.
                follow_split(event, picks, [&](double probability, const Branch& branch) {
                    paid += probability * event.rate * branch.impulse;
                    move(probability * event.rate, branch);
                });
                cost = paid;
            }
        }
        return cost;
    }

    /// A pick that is not available stands for the first that is.
    template <class Alternative>
    static const Alternative& picked(std::span<const Alternative> alternatives, std::int32_t decision,
                                     std::span<const std::int32_t> picks) {
        if (decision >= 0)
            for (const Alternative& alternative : alternatives)
                if (alternative.pick == picks[static_cast<std::size_t>(decision)]) return alternative;
        return alternatives.front();
    }
};

}  // namespace sojourn
