#include "space/linear_limits.hpp"

#include <algorithm>
#include <cmath>

#include "model/program.hpp"

namespace sojourn {
namespace {

/// A coefficient for each variable, then a constant. Empty for what is not linear.
using Form = std::vector<double>;

Form combine(const Form& a, double a_scale, const Form& b, double b_scale) {
    if (a.empty() || b.empty()) return {};
    Form sum(a.size());
    for (std::size_t i = 0; i < sum.size(); ++i) sum[i] = a_scale * a[i] + b_scale * b[i];
    return sum;
}

bool is_constant(const Form& form) {
    return !form.empty() && std::all_of(form.begin(), form.end() - 1, [](double entry) { return entry == 0; });
}

/// Whether the form has whole coefficients and small values, so that the bytecode evaluates it without rounding.
bool is_exact(const Form& form, std::span<const Bounds> ranges) {
    double largest = std::abs(form.back());
    for (std::size_t i = 0; i < ranges.size(); ++i)
        largest += std::abs(form[i]) * (1 + std::max(std::abs(ranges[i].lower), std::abs(ranges[i].upper)));
    return largest < 0x1p48 && std::ranges::all_of(form, [](double entry) { return entry == std::floor(entry); });
}

Form form_of(const Node& node, const std::vector<Form>& forms, std::size_t variables) {
    switch (node.op) {
        case Op::constant:
        case Op::variable: {
            Form form(variables + 1);
            if (node.op == Op::constant)
                form.back() = node.value;
            else
                form[static_cast<std::size_t>(node.value)] = 1;
            return form;
        }
        case Op::negate: return combine(forms[node.a], -1, forms[node.a], 0);
        case Op::add: return combine(forms[node.a], 1, forms[node.b], 1);
        case Op::subtract: return combine(forms[node.a], 1, forms[node.b], -1);
        case Op::multiply:
            if (is_constant(forms[node.a])) return combine(forms[node.a], 0, forms[node.b], forms[node.a].back());
            if (is_constant(forms[node.b])) return combine(forms[node.b], 0, forms[node.a], forms[node.b].back());
            return {};
        default: return {};
    }
}

/// form <= -margin
Inequality at_most(const Form& form, double margin) {
    Inequality inequality{{}, -form.back() - margin};
    for (int variable = 0; variable + 1 < std::ssize(form); ++variable)
        if (form[variable] != 0) inequality.terms.push_back({variable, form[variable]});
    return inequality;
}

}  // namespace

SortedLimits sort_limits(const ModelSpec& spec, std::span<const Bounds> ranges) {
    const std::vector<NodeId> conditions = limit_conditions(spec);
    std::vector<Form> forms(spec.graph.nodes.size());
    for (const NodeId id : needed_nodes(spec.graph, conditions)) {
        Form form = form_of(spec.graph[id], forms, ranges.size());
        if (!form.empty() && is_exact(form, ranges)) forms[id] = std::move(form);
    }

    SortedLimits sorted;
    for (const NodeId id : conjuncts(spec.graph, conditions)) {
        const Node& node = spec.graph[id];
        const bool compares = node.op == Op::less || node.op == Op::less_equal || node.op == Op::equal;
        if (compares && !forms[node.a].empty() && !forms[node.b].empty()) {
            sorted.linear.push_back(at_most(combine(forms[node.a], 1, forms[node.b], -1), node.op == Op::less ? 1 : 0));
            if (node.op == Op::equal) sorted.linear.push_back(at_most(combine(forms[node.b], 1, forms[node.a], -1), 0));
        } else {
            sorted.other.push_back(id);
        }
    }
    return sorted;
}

}  // namespace sojourn
