// What a decision's rule picks in one state.
#pragma once
#include <span>
#include <string>
#include <vector>

#include "model/program.hpp"
#include "sojourn/model/rule.hpp"

namespace sojourn {

class RuleReader {
  public:
    /// `spec` must outlive it.
    explicit RuleReader(const ModelSpec& spec) : spec_(&spec) {}

    /// The shares of the alternatives, each listed once and valid until the next call; none if the rule picks nothing.
    /// `program` has run the rule's terms, with the state in `lane`. `available` ascends. Throws ModelError if the
    /// rule does not cover the state, or a term that matters is undefined.
    std::span<Share> read(int decision, const Program& program, int lane, std::span<const int> available);

    /// After a `read` that picked nothing: the alternatives that the rule asked for.
    [[nodiscard]] std::span<const int> wanted() const noexcept { return wanted_; }
    /// After a `read` that picked nothing: throws the ModelError that says so.
    [[noreturn]] void refuse() const;

  private:
    /// Each of these appends the shares of a rule, which add up to 1, and returns whether there are any.
    bool follow(const Rule& rule);
    bool follow_name(int alternative);
    bool follow_amount(const Rule& rule);
    bool follow_cases(const Rule& rule);
    bool follow_argmax(const Rule& rule);
    bool follow_scores(const Rule& rule);
    bool follow_mix(const Rule& rule);
    bool follow_table(const Rule& rule);
    bool follow_first(const Rule& rule);

    [[nodiscard]] double term(NodeId node, const char* role) const;
    [[nodiscard]] std::string listed(std::span<const int> alternatives) const;
    /// Throws ModelError: "the rule for '...' <fault> in state (...)<advice>", and the cause if `node` is undefined.
    [[noreturn]] void fail(const std::string& fault, const std::string& advice, NodeId node = no_node) const;

    const ModelSpec* spec_;
    const Decision* decision_ = nullptr;
    const Program* program_ = nullptr;
    int lane_ = 0;
    std::span<const int> available_;
    std::vector<Share> shares_;
    std::vector<int> wanted_;
    std::vector<std::int32_t> key_;
    bool covered_ = true;
    std::string unlisted_;  // An amount that the rule asked for, and the decision lacks.
};

}  // namespace sojourn
