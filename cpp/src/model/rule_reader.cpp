// NOLINTBEGIN(misc-no-recursion): rules nest
#include "model/rule_reader.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "model/arithmetic.hpp"
#include "sojourn/support/errors.hpp"

namespace sojourn {
namespace {

constexpr double beyond_any_table = max_coordinate + 1;

/// The table's entry for a state, or -1.
std::int32_t entry_for(const RuleTable& table, std::span<const std::int32_t> key) {
    const auto row = [&](std::size_t index) { return std::span(table.states).subspan(index * key.size(), key.size()); };
    std::size_t low = 0;
    for (std::size_t high = table.entries.size(); low < high;) {
        const std::size_t middle = (low + high) / 2;
        if (std::ranges::lexicographical_compare(row(middle), key))
            low = middle + 1;
        else
            high = middle;
    }
    return low < table.entries.size() && std::ranges::equal(row(low), key) ? table.entries[low] : -1;
}

void merge_repeats(std::vector<Share>& shares) {
    std::ranges::stable_sort(shares, {}, &Share::alternative);
    std::size_t kept = 0;
    for (const Share& share : std::span(shares).subspan(1)) {
        if (share.alternative == shares[kept].alternative)
            shares[kept].probability += share.probability;
        else
            shares[++kept] = share;
    }
    shares.resize(kept + 1);
    if (kept == 0) shares.front().probability = 1;
}

}  // namespace

std::span<Share> RuleReader::read(int decision, const Program& program, int lane, std::span<const int> available) {
    decision_ = &spec_->decisions[decision];
    program_ = &program;
    lane_ = lane;
    available_ = available;
    shares_.clear();
    wanted_.clear();
    unlisted_.clear();
    covered_ = true;
    follow(*decision_->rule);
    if (!covered_)
        fail("is a solved policy that has no entry",
             ". To say what to do in the states that it does not cover, write policy.otherwise({'" + decision_->name +
                 "': rule}).");
    if (shares_.size() > 1) merge_repeats(shares_);
    return shares_;
}

bool RuleReader::follow(const Rule& rule) {
    switch (rule.kind) {
        case Rule::Kind::named: return follow_name(rule.alternative);
        case Rule::Kind::cases: return follow_cases(rule);
        case Rule::Kind::argmax: return follow_argmax(rule);
        case Rule::Kind::mix: return follow_mix(rule);
        case Rule::Kind::table: return follow_table(rule);
        case Rule::Kind::amount: return follow_amount(rule);
        default: return follow_first(rule);
    }
}

bool RuleReader::follow_name(int alternative) {
    const bool is_available = std::ranges::binary_search(available_, alternative);
    if (is_available)
        shares_.push_back({alternative, 1});
    else
        wanted_.push_back(alternative);
    return is_available;
}

bool RuleReader::follow_amount(const Rule& rule) {
    const double value = term(rule.terms.front(), "amount");
    if (!(is_near_integer(value) && std::abs(value) < 0x1p53))
        fail("gives the amount " + show(value), ", but an amount must be an integer.", rule.terms.front());
    const std::vector<std::string>& names = decision_->alternatives;
    unlisted_ = std::to_string(std::llround(value));
    const auto found = std::ranges::find(names, unlisted_);
    if (found == names.end()) return follow_name(-1);
    unlisted_.clear();
    return follow_name(static_cast<int>(found - names.begin()));
}

bool RuleReader::follow_cases(const Rule& rule) {
    for (std::size_t part = 0; part < rule.parts.size(); ++part)
        if (term(rule.terms[part], "condition") != 0) return follow(rule.parts[part]);
    return false;
}

/// The usual argmax, among all the names in their order, needs to look only at those that are available. Returns false
/// for any other, and where a score is not finite.
bool RuleReader::follow_scores(const Rule& rule) {
    if (available_.empty() || available_.back() >= std::ssize(rule.parts)) return false;
    for (std::size_t part = 0; part < rule.parts.size(); ++part)
        if (rule.parts[part].kind != Rule::Kind::named || std::cmp_not_equal(rule.parts[part].alternative, part))
            return false;
    int best = 0;
    double top = -infinity;
    double sum = 0;
    for (const int alternative : available_) {
        const double score = (*program_)[rule.terms[alternative]][lane_];
        best = score > top ? alternative : best;
        top = std::max(top, score);
        sum += score;
    }
    if (!std::isfinite(sum)) return false;
    shares_.push_back({best, 1});
    return true;
}

bool RuleReader::follow_argmax(const Rule& rule) {
    if (follow_scores(rule)) return true;
    const Index first = std::ssize(shares_);
    double best = 0;
    for (std::size_t part = 0; part < rule.parts.size(); ++part) {
        const Index own = std::ssize(shares_);
        if (!follow(rule.parts[part])) continue;
        const double score = term(rule.terms[part], "score");
        if (own == first || score > best) {
            best = score;
            shares_.erase(shares_.begin() + first, shares_.begin() + own);
        } else {
            shares_.resize(own);
        }
    }
    return std::ssize(shares_) > first;
}

bool RuleReader::follow_mix(const Rule& rule) {
    const std::size_t first = shares_.size();
    double total = 0;
    for (std::size_t part = 0; part < rule.parts.size(); ++part) {
        const double weight = (*program_)[rule.terms[part]][lane_];
        const std::size_t own = shares_.size();
        if (weight == 0 || !follow(rule.parts[part])) continue;
        total += weight;
        if (!(weight > 0 && total < infinity))
            fail("has the probability " + show(weight), ", but a probability must be finite and not negative.",
                 rule.terms[part]);
        for (Share& share : std::span(shares_).subspan(own)) share.probability *= weight;
    }
    for (Share& share : std::span(shares_).subspan(first)) share.probability /= total;
    return total > 0;
}

bool RuleReader::follow_table(const Rule& rule) {
    key_.clear();
    for (const int variable : rule.table->variables)
        key_.push_back(static_cast<std::int32_t>(std::min(program_->variable(variable)[lane_], beyond_any_table)));
    const std::int32_t entry = entry_for(*rule.table, key_);
    covered_ = covered_ && entry >= 0;
    return entry >= 0 && follow(rule.parts[entry]);
}

/// For `priority` and `otherwise`: the first part that covers the state and picks something available.
bool RuleReader::follow_first(const Rule& rule) {
    if (!covered_) return false;
    const std::size_t first = shares_.size();
    bool any_covers = false;
    for (const Rule& part : rule.parts) {
        covered_ = true;
        if (follow(part) && covered_) return true;
        shares_.resize(first);
        any_covers = any_covers || covered_;
    }
    covered_ = any_covers || rule.parts.empty();
    return false;
}

double RuleReader::term(NodeId node, const char* role) const {
    const double value = (*program_)[node][lane_];
    if (std::isnan(value)) fail(std::string("has an undefined ") + role, ".", node);
    return value;
}

std::string RuleReader::listed(std::span<const int> alternatives) const {
    constexpr std::size_t most = 8;
    const std::string lacking =
        unlisted_.empty() ? "something that this model lacks" : unlisted_ + ", which is not among its values";
    std::string quote = "'";
    for_each_event(*spec_, [&](const Event& event) {
        if (event.amount == decision_->name) quote.clear();
    });
    std::string text;
    for (const int alternative : alternatives.first(std::min(most, alternatives.size()))) {
        text += text.empty() ? "" : ", ";
        text += alternative < 0 ? lacking : (quote + decision_->alternatives[alternative]).append(quote);
    }
    return text + (alternatives.size() > most ? ", ..." : "");
}

void RuleReader::refuse() const {
    fail("picks nothing that is available",
         (wanted_.empty() ? ": none of its cases or probabilities applies" : ": it asks for " + listed(wanted_)) +
             ", and the choice there is " + listed(available_) +
             ". To fall back on another, write sj.priority(first, second).");
}

void RuleReader::fail(const std::string& fault, const std::string& advice, NodeId node) const {
    std::vector<Coordinate> state(spec_->variables.size());
    program_->get_state(lane_, state);
    throw ModelError("the rule for '" + decision_->name + "' " + fault + " in state " + show_state(*spec_, state) +
                     advice + (node == no_node ? "" : explain_undefined(spec_->graph, node, state)));
}

}  // namespace sojourn
// NOLINTEND(misc-no-recursion)
