// Rules, which hold a decision to a given policy.
#pragma once
#include <cstdint>
#include <memory>
#include <vector>

#include "sojourn/model/spec.hpp"

namespace sojourn {

/// An entry for each of some states, which may be those of another model.
struct RuleTable {
    std::vector<int> variables;         ///< The model's variable that each column of `states` stands for.
    std::vector<std::int32_t> states;   ///< Row after row, in lexicographic order.
    std::vector<std::int32_t> entries;  ///< By row: the part of the rule that applies; -1 where none is known.
};

/// In a state, a rule shares a decision out among the available alternatives, or else picks nothing. Its parts are
/// rules too, and its terms are expressions of the model's graph, one for each part.
struct Rule {
    enum class Kind : std::uint8_t {
        named,      ///< `alternative`; -1 is one that the model lacks, which is never available.
        priority,   ///< The first part that picks something.
        cases,      ///< The first part whose term is true, whether or not it picks something.
        argmax,     ///< Of the parts that pick something, the first with the largest term.
        mix,        ///< The parts that pick something, in proportion to their terms.
        table,      ///< The part that `table` gives. A state without an entry is not covered.
        otherwise,  ///< The first part that covers the state.
        amount,     ///< The alternative that is named by the integer in its one term.
    };

    Kind kind = Kind::named;
    int alternative = 0;
    std::vector<Rule> parts;
    std::vector<NodeId> terms;
    std::shared_ptr<const RuleTable> table;
};

/// An alternative, and the probability that a rule gives it.
struct Share {
    int alternative;
    double probability;
    double extra_cost = 0;  ///< Paid when it is taken, on top of its own cost: the mean of what a signal adds.
};

/// Throws ModelError unless every index in the decision's rule is in range.
void validate_rule(const ModelSpec& spec, const Decision& decision);

/// The terms of a rule and of all its parts.
std::vector<NodeId> rule_terms(const Rule& rule);
/// The terms of all the model's rules, and the levels against which they test signals.
std::vector<NodeId> rule_terms(const ModelSpec& spec);

/// The variables that a rule reads, through its terms or its tables, in ascending order.
std::vector<int> variables_read(const ModelSpec& spec, const Rule& rule);

/// The place of an alternative among an event's branches. It is their number if the event lacks that alternative, as it
/// may when options share a decision.
int place_of(const Event& event, int alternative);

inline bool has_rule(const ModelSpec& spec, int decision) {
    return decision != no_decision && spec.decisions[static_cast<std::size_t>(decision)].rule != nullptr;
}

}  // namespace sojourn
