// One state's transitions, unpacked for the algorithms that work state by state.
#pragma once
#include <cstdint>
#include <span>
#include <vector>

#include "sojourn/support/types.hpp"

namespace sojourn {

inline constexpr std::int32_t no_pick = -1;

/// Holds only what is available, with events of positive rate, in the order of declaration. No list within a
/// control is empty, except an option's events. The drift of a vector h is
///     sum over controls, min over options, of  cost + sum over events of rate * min over branches of
///     (lump + h[target] - h[state]).
/// The first control has no decision and one option: the state's own cost and its free events. A control without an
/// available option is left out. A target may be the state itself.
struct Row {
    struct Branch {
        Index target;
        double lump;        ///< 0 if the event has no decision: then the option's cost includes rate * lump.
        std::int32_t id;    ///< The branch's number in the model (see for_each_event); -1 in a model of arrays.
        std::int32_t pick;  ///< Its place among the event's branches.
    };
    struct Event {
        double rate;
        std::int32_t decision;
        std::int32_t begin, end;  ///< In `branches`.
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

    /// Follows one pick for each decision: calls `move(rate, branch)` for each event that then fires, and returns
    /// the cost per unit time, lumps included. A pick that is not available stands for the first that is.
    template <class Move>
    double follow(std::span<const std::int32_t> picks, Move move) const {
        double cost = 0;
        for (const Control& control : controls) {
            const Option& option = picked(options_of(control), control.decision, picks);
            cost += option.cost;
            for (const Event& event : events_of(option)) {
                const Branch& branch = picked(branches_of(event), event.decision, picks);
                cost += event.rate * branch.lump;
                move(event.rate, branch);
            }
        }
        return cost;
    }

  private:
    template <class Alternative>
    static const Alternative& picked(std::span<const Alternative> alternatives, std::int32_t decision,
                                     std::span<const std::int32_t> picks) {
        if (decision >= 0)
            for (const Alternative& alternative : alternatives)
                if (alternative.pick == picks[static_cast<std::size_t>(decision)]) return alternative;
        return alternatives.front();
    }
};

/// A deterministic policy: by state and decision, the `pick` of an option or branch, or `no_pick`.
class Picks {
  public:
    Picks() = default;
    Picks(Index states, std::size_t decisions)
        : states_(states), decisions_(decisions), picks_(static_cast<std::size_t>(states) * decisions, no_pick) {}

    [[nodiscard]] bool empty() const noexcept { return states_ == 0; }
    [[nodiscard]] std::span<std::int32_t> operator[](Index state) {
        return {picks_.data() + offset(state), decisions_};
    }
    [[nodiscard]] std::span<const std::int32_t> operator[](Index state) const {
        return {picks_.data() + offset(state), decisions_};
    }
    bool operator==(const Picks&) const = default;

  private:
    [[nodiscard]] std::size_t offset(Index state) const { return static_cast<std::size_t>(state) * decisions_; }

    Index states_ = 0;
    std::size_t decisions_ = 0;
    std::vector<std::int32_t> picks_;
};

}  // namespace sojourn
