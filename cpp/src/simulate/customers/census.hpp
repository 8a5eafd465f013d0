// The variables of a simulated network, the expressions and rules that read them, and their integrals over time.
#pragma once
#include <memory>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "model/program.hpp"
#include "model/rule_reader.hpp"
#include "simulate/random.hpp"

namespace sojourn::customers {

class Census {
  public:
    /// `spec` must outlive it. The `watched` expressions are worked out again only after a variable of theirs changes.
    Census(const ModelSpec& spec, std::vector<NodeId> watched);

    [[nodiscard]] double operator[](int variable) const noexcept { return values_[variable]; }
    /// For a change that is undone at once, or to a variable that has no mean. No rule may be read between
    /// this call and the change.
    [[nodiscard]] double& raw(int variable) noexcept {
        is_stale_[rules_flag_] = 1;
        return values_[variable];
    }
    void add(int variable, double by, double now) noexcept { set(variable, values_[variable] + by, now); }
    void set(int variable, double value, double now) noexcept {
        Tally& tally = tallies_[variable];
        tally.integral += values_[variable] * (now - tally.since);
        tally.since = now;
        values_[variable] = value;
        for (const int listener : listeners_[variable]) is_stale_[listener] = 1;
    }

    /// Returns the number of a flag, which is raised whenever one of these variables changes.
    int listen(std::span<const int> variables);
    /// Lowers a flag, and returns whether it was raised.
    bool take(int flag) noexcept { return std::exchange(is_stale_[flag], 0) != 0; }

    /// Throws ModelError, calling the expression `what`, if it is not finite.
    double value(NodeId node, std::string_view what) {
        const Node& own = spec_->graph[node];
        return own.op == Op::constant ? own.value : computed(node, what);
    }
    bool holds(NodeId condition) { return condition == no_node || value(condition, "a limit") != 0; }

    /// Brings a watched expression up to date, and returns whether it has changed.
    bool refresh(int watch, double now, std::string_view what) { return take(watch) && recompute(watch, now, what); }
    [[nodiscard]] double watched(int watch) const noexcept { return values_[spec_->variables.size() + watch]; }

    /// The variables that a decision's rule reads.
    [[nodiscard]] std::span<const int> inputs(int decision) const { return rule_inputs_[decision]; }
    /// What the rule picks, valid until the next call. Throws ModelError if that is nothing.
    std::span<const Share> shares(int decision, std::span<const int> available);
    /// One of those, at random.
    int pick(int decision, std::span<const int> available, simulation::Stream& stream);

    /// Returns the integrals of the variables, then of the watched expressions, and starts them again.
    std::vector<double> take_integrals(double now);
    [[nodiscard]] std::vector<Coordinate> state() const;
    [[nodiscard]] std::string show() const;

  private:
    struct Tally {
        double integral = 0, since = 0;
    };
    struct Compiled {
        Program program;
        std::vector<int> inputs;
    };

    Compiled& compiled(NodeId node);
    void run(Program& program, std::span<const int> inputs);
    double computed(NodeId node, std::string_view what);
    bool recompute(int watch, double now, std::string_view what);

    const ModelSpec* spec_;
    RuleReader reader_;
    std::vector<NodeId> watched_;
    std::vector<double> values_;  // Of the variables, then of the watched expressions.
    std::vector<Tally> tallies_;
    std::vector<std::vector<int>> listeners_;  // By variable.
    std::vector<int> is_stale_;                // By flag. The first are those of the watched expressions.
    std::vector<std::unique_ptr<Compiled>> by_node_;
    Program rule_terms_;                         // Of all the rules, which may have much in common.
    std::vector<std::vector<int>> rule_inputs_;  // By decision.
    std::vector<int> read_by_rules_;
    int rules_flag_ = 0;
};

}  // namespace sojourn::customers
