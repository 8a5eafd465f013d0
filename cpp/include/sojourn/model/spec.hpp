// The one shape of every model: a sum over controls, of a minimum over options, of a sum over events, of a minimum
// over branches. All amounts are costs: rewards enter with a minus sign.
#pragma once
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "sojourn/model/graph.hpp"

namespace sojourn {

inline constexpr int no_decision = -1;

/// Variables stay within this distance of zero.
inline constexpr Coordinate max_coordinate = 2'000'000'000;

struct Variable {
    std::string name;
    Coordinate min = 0;
    std::optional<Coordinate> max;
    Coordinate start = 0;
};

struct Limit {
    NodeId condition = no_node;
    bool artificial = false;  ///< A truncation, not a limit of the real system.
};

struct Update {
    int variable = 0;
    NodeId value = no_node;
    bool relative = true;  ///< Adds `value`; otherwise sets it.
};

/// One way in which an event can end. It holds the whole effect: the event's own and that of the choice.
struct Branch {
    std::string name;             ///< Empty if the event has no choices.
    int alternative = 0;          ///< Its place among the decision's alternatives.
    NodeId when = no_node;        ///< `no_node` is true.
    NodeId cost = no_node;        ///< Paid at each firing; `no_node` is 0.
    std::vector<Update> updates;  ///< At most one for a variable.
};

class Signal;
struct SignalTests;

struct Event {
    std::string name;
    NodeId rate = no_node;
    NodeId when = no_node;
    int decision = no_decision;  ///< Without a decision there is exactly one branch.
    std::vector<Branch> branches;
    std::shared_ptr<const Signal> signal = nullptr;      ///< Seen before the decision. Its choices are the branches.
    std::shared_ptr<const SignalTests> tests = nullptr;  ///< If the decision's rule tests the signal.
};

struct Option {
    std::string name;
    NodeId when = no_node;  ///< `no_node`: available where one of its events can fire, or always if it has none.
    NodeId cost = no_node;  ///< Per unit time.
    std::vector<Event> events;
};

/// Option k of a control is alternative k of its decision.
struct Control {
    int decision = 0;
    std::vector<Option> options;
};

struct Rule;

/// A control, or an event with choices. Events in different options of one control may share a decision.
struct Decision {
    std::string name;
    std::vector<std::string> alternatives;
    std::shared_ptr<const Rule> rule = nullptr;  ///< If given, the decision follows it and is not optimised.
};

/// A model given as arrays: one variable, one decision, and a sparse row of rates for each available action.
/// The arrays are borrowed from `owner`.
struct ExplicitModel {
    std::span<const Index> first_pair;  ///< State s has the pairs from `first_pair[s]` to before `first_pair[s + 1]`.
    std::span<const std::int32_t> action;  ///< By pair: the decision's alternative, ascending within a state.
    std::span<const double> cost;          ///< By pair: finite, per unit time.
    std::span<const Index> row;            ///< By pair: its row of the matrix below.
    std::span<const Index> row_start;      ///< The matrix, in CSR form. Entries may repeat, be zero or be self-loops.
    std::span<const std::int32_t> target;
    std::span<const double> rate;
    std::shared_ptr<const void> owner;
};

enum class Clock : std::uint8_t { continuous, steps };

struct ModelSpec {
    Clock clock = Clock::continuous;
    bool maximize = false;  ///< Only for the wording of messages.
    Graph graph;
    std::vector<Variable> variables;
    std::vector<Limit> limits;
    NodeId cost = no_node;      ///< Per unit time.
    std::vector<Event> events;  ///< Those that belong to no option.
    std::vector<Control> controls;
    std::vector<Decision> decisions;
    std::optional<ExplicitModel> arrays;  ///< If given, there are no limits, cost, events or controls.
};

/// Throws ModelError unless every index in the description is in range, so that no later step need check.
void validate(const ModelSpec& spec);

std::vector<NodeId> limit_conditions(const ModelSpec& spec);

/// "(jobs=0, phase=1)", for messages.
std::string show_state(const ModelSpec& spec, std::span<const Coordinate> state);

/// Calls `visit(event)` for the free events, then for those of each option in turn. Branches are numbered in this
/// order.
template <class Visit>
void for_each_event(const ModelSpec& spec, Visit visit) {
    for (const Event& event : spec.events) visit(event);
    for (const Control& control : spec.controls)
        for (const Option& option : control.options)
            for (const Event& event : option.events) visit(event);
}

}  // namespace sojourn
