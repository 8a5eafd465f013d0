#include "sojourn/model/rule.hpp"

#include <algorithm>

#include "model/signal_tests.hpp"
#include "sojourn/support/errors.hpp"

namespace sojourn {
namespace {

template <class Visit>
void for_each_part(const Rule& root, Visit visit) {
    for (std::vector<const Rule*> waiting{&root}; !waiting.empty();) {
        const Rule& rule = *waiting.back();
        waiting.pop_back();
        visit(rule);
        for (const Rule& part : rule.parts) waiting.push_back(&part);
    }
}

bool all_within(const std::vector<std::int32_t>& numbers, Index least, Index end) {
    return std::ranges::all_of(numbers, [&](Index number) { return number >= least && number < end; });
}

bool is_consistent(const Rule& rule, const ModelSpec& spec, const Decision& decision) {
    switch (rule.kind) {
        case Rule::Kind::named: return rule.alternative >= -1 && rule.alternative < std::ssize(decision.alternatives);
        case Rule::Kind::cases:
        case Rule::Kind::argmax:
        case Rule::Kind::mix: return rule.terms.size() == rule.parts.size();
        case Rule::Kind::amount: return rule.terms.size() == 1;
        case Rule::Kind::table:
            return rule.table && all_within(rule.table->variables, 0, std::ssize(spec.variables)) &&
                   all_within(rule.table->entries, -1, std::ssize(rule.parts)) &&
                   rule.table->states.size() == rule.table->entries.size() * rule.table->variables.size();
        default: return true;
    }
}

}  // namespace

void validate_rule(const ModelSpec& spec, const Decision& decision) {
    if (!decision.rule) return;
    for_each_part(*decision.rule, [&](const Rule& rule) {
        if (!is_consistent(rule, spec, decision) || !all_within(rule.terms, 0, std::ssize(spec.graph.nodes)))
            throw ModelError("the rule for '" + decision.name + "' is inconsistent: an index is out of range.");
    });
}

int place_of(const Event& event, int alternative) {
    return static_cast<int>(std::ranges::find(event.branches, alternative, &Branch::alternative) -
                            event.branches.begin());
}

std::vector<NodeId> rule_terms(const Rule& rule) {
    std::vector<NodeId> terms;
    for_each_part(rule, [&](const Rule& part) { terms.insert(terms.end(), part.terms.begin(), part.terms.end()); });
    return terms;
}

std::vector<int> variables_read(const ModelSpec& spec, const Rule& rule) {
    std::vector<int> read = variables_read(spec, rule_terms(rule));
    for_each_part(rule, [&](const Rule& part) {
        if (part.table) read.insert(read.end(), part.table->variables.begin(), part.table->variables.end());
    });
    std::ranges::sort(read);
    read.erase(std::ranges::unique(read).begin(), read.end());
    return read;
}

std::vector<NodeId> rule_terms(const ModelSpec& spec) {
    std::vector<NodeId> terms;
    for (const Decision& decision : spec.decisions)
        if (decision.rule) std::ranges::copy(rule_terms(*decision.rule), std::back_inserter(terms));
    for_each_event(spec, [&](const Event& event) {
        if (event.tests) std::ranges::copy(event.tests->levels(), std::back_inserter(terms));
    });
    return terms;
}

}  // namespace sojourn
