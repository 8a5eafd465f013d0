#include "graph/transition_graph.hpp"

#include <numeric>

#include "sojourn/support/errors.hpp"
#include "support/memory.hpp"

namespace sojourn {
namespace {

void append(TransitionGraph& graph, const Row& row) {
    const auto state = static_cast<Id>(row.state);
    for (const Row::Control& control : row.controls) {
        for (const Row::Option& option : row.options_of(control)) {
            for (const Row::Event& event : row.events_of(option)) {
                for (const Row::Branch& branch : row.branches_of(event)) {
                    graph.source.push_back(state);
                    graph.target.push_back(static_cast<Id>(branch.target));
                    graph.event_of.push_back(count_of(graph.option_of));
                }
                graph.option_of.push_back(count_of(graph.control_of));
            }
            graph.control_of.push_back(count_of(graph.state_of));
            graph.option_begin.push_back(count_of(graph.target));
        }
        graph.state_of.push_back(state);
    }
    graph.first_option.push_back(count_of(graph.control_of));
    graph.first_branch.push_back(count_of(graph.target));
}

}  // namespace

TransitionGraph::TransitionGraph(const Mdp& model, Context& context)
    : mdp(model), first_option{0}, first_branch{0}, option_begin{0}, first_incoming(model.size() + 1) {
    const auto states = static_cast<double>(size());
    const std::string what = "the transition graph of " + show_count(states) + " states";
    require_memory(500 * states + 60 * static_cast<double>(mdp.transitions.transition_count()), what);
    Row row;
    for (Id state = 0; state < size(); ++state) {
        poll_at(context, state);
        mdp.transitions.read(state, row);
        if (std::max(target.size() + row.branches.size(), control_of.size() + row.options.size()) >=
            std::numeric_limits<Id>::max())
            throw TooLarge(what + " would need more than 2^31 transitions");
        append(*this, row);
    }
    for (const Id state : target) ++first_incoming[state];
    std::partial_sum(first_incoming.begin(), first_incoming.end(), first_incoming.begin());
    incoming.resize(target.size());
    for (Id branch = count_of(target) - 1; branch >= 0; --branch) incoming[--first_incoming[target[branch]]] = branch;
}

ActionMask::ActionMask(const TransitionGraph& model)
    : graph(&model), states(model.size(), 1), options(model.control_of.size(), 1), branches(model.target.size(), 1) {}

void ActionMask::disable(Id state) {
    states[state] = 0;
    std::fill(options.begin() + graph->first_option[state], options.begin() + graph->first_option[state + 1], 0);
    std::fill(branches.begin() + graph->first_branch[state], branches.begin() + graph->first_branch[state + 1], 0);
}

void ActionMask::copy(const ActionMask& other, Id state) {
    states[state] = other.states[state];
    for (Id option = graph->first_option[state]; option < graph->first_option[state + 1]; ++option)
        options[option] = other.options[option];
    for (Id branch = graph->first_branch[state]; branch < graph->first_branch[state + 1]; ++branch)
        branches[branch] = other.branches[branch];
}

void ActionMask::allow(const Row& row, std::span<const std::int32_t> picks) {
    states[row.state] = 1;
    for_picked(
        row, picks,
        [&](const Row::Option& option) {
            options[graph->first_option[row.state] + (&option - row.options.data())] = 1;
        },
        [&](double, const Row::Branch& branch) {
            branches[graph->first_branch[row.state] + (&branch - row.branches.data())] = 1;
        });
}

ActionMask only(const DeterministicPolicy& picks, ActionMask allowed, Context& context) {
    Row row;
    for (Id state = 0; state < allowed.graph->size(); ++state) {
        poll_at(context, state);
        if (!allowed.states[state]) continue;
        allowed.graph->mdp.transitions.read(state, row);
        allowed.disable(state);
        allowed.allow(row, picks[state]);
    }
    return allowed;
}

}  // namespace sojourn
