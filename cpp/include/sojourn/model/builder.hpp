// Writing a model in C++, much as in Python.
//
//     sojourn::Model model;
//     const auto jobs = model.var("jobs", 0, 40);
//     model.cost(2 * jobs);
//     model.event("service", {.rate = 1.0, .step = {{jobs, -1}}});
//     auto& arrival = model.event("arrival", {.rate = 0.9});
//     arrival.choice("admit", {.step = {{jobs, +1}}});
//     arrival.choice("reject", {.cost = 20});
#pragma once
#include <concepts>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "sojourn/model/signal.hpp"
#include "sojourn/model/spec.hpp"

namespace sojourn {

/// A number, or an expression over the variables of one model.
class Expr {
  public:
    template <class Number>
        requires std::is_arithmetic_v<Number>
    Expr(Number value) : value_(static_cast<double>(value)) {}  // NOLINT(*-explicit-*): numbers are expressions
    Expr(std::shared_ptr<Graph> graph, NodeId node) : graph_(std::move(graph)), node_(node) {}

    static Expr apply(Op op, const Expr& a, const Expr& b = 0, const Expr& c = 0);
    /// Its node in `graph`. Throws ModelError if it belongs to another model.
    [[nodiscard]] NodeId node_in(Graph& graph) const;
    /// A copy that stands alone, for an objective.
    [[nodiscard]] Expression detached() const;

  private:
    std::shared_ptr<Graph> graph_;
    NodeId node_ = no_node;
    double value_ = 0;
};

inline Expr operator-(const Expr& a) { return Expr::apply(Op::negate, a); }
inline Expr operator!(const Expr& a) { return Expr::apply(Op::invert, a); }
inline Expr operator+(const Expr& a, const Expr& b) { return Expr::apply(Op::add, a, b); }
inline Expr operator-(const Expr& a, const Expr& b) { return Expr::apply(Op::subtract, a, b); }
inline Expr operator*(const Expr& a, const Expr& b) { return Expr::apply(Op::multiply, a, b); }
inline Expr operator/(const Expr& a, const Expr& b) { return Expr::apply(Op::divide, a, b); }
inline Expr operator%(const Expr& a, const Expr& b) { return Expr::apply(Op::modulo, a, b); }
inline Expr operator<(const Expr& a, const Expr& b) { return Expr::apply(Op::less, a, b); }
inline Expr operator<=(const Expr& a, const Expr& b) { return Expr::apply(Op::less_equal, a, b); }
inline Expr operator>(const Expr& a, const Expr& b) { return b < a; }
inline Expr operator>=(const Expr& a, const Expr& b) { return b <= a; }
inline Expr operator==(const Expr& a, const Expr& b) { return Expr::apply(Op::equal, a, b); }
inline Expr operator!=(const Expr& a, const Expr& b) { return Expr::apply(Op::not_equal, a, b); }
inline Expr operator&&(const Expr& a, const Expr& b) { return Expr::apply(Op::both, a, b); }
inline Expr operator||(const Expr& a, const Expr& b) { return Expr::apply(Op::either, a, b); }
inline Expr minimum(const Expr& a, const Expr& b) { return Expr::apply(Op::minimum, a, b); }
inline Expr maximum(const Expr& a, const Expr& b) { return Expr::apply(Op::maximum, a, b); }
inline Expr where(const Expr& condition, const Expr& a, const Expr& b) {
    return Expr::apply(Op::where, condition, a, b);
}

/// What an event or a choice does. A choice has no rate, and adds to its event's step and cost.
struct Effect {
    Expr rate = 0;
    std::vector<std::pair<Expr, Expr>> step = {};  // NOLINT(*-redundant-member-init): may be left out without a warning
    std::vector<std::pair<Expr, Expr>> to = {};    // NOLINT(*-redundant-member-init)
    Expr when = 1;
    Expr cost = 0;
    /// For a choice at a signal: what it also costs in each bin.
    std::vector<double> cost_by_bin = {};  // NOLINT(*-redundant-member-init)
};

/// The handles that a model gives out stay valid while it lives.
class Model {
  public:
    class Event {
      public:
        Event(std::string name, Effect effect) : name_(std::move(name)), effect_(std::move(effect)) {}
        void choice(std::string name, Effect effect = {}) { choices_.emplace_back(std::move(name), std::move(effect)); }
        /// Lets the choice see a random number, which falls into bins with these probabilities.
        void signal(std::vector<double> probabilities) { probabilities_ = std::move(probabilities); }

      private:
        friend class Model;
        std::string name_;
        Effect effect_;
        std::vector<double> probabilities_;
        std::vector<std::pair<std::string, Effect>> choices_;
    };

    class Option {
      public:
        Option(std::string name, std::optional<Expr> when) : name_(std::move(name)), when_(std::move(when)) {}
        Event& event(std::string name, Effect effect) {
            return events_.emplace_back(std::move(name), std::move(effect));
        }
        void cost(const Expr& rate) { costs_.push_back(rate); }

      private:
        friend class Model;
        std::string name_;
        std::optional<Expr> when_;
        std::vector<Expr> costs_;
        std::deque<Event> events_;
    };

    class Control {
      public:
        explicit Control(std::string name) : name_(std::move(name)) {}
        Option& option(std::string name, std::optional<Expr> when = {}) {
            return options_.emplace_back(std::move(name), std::move(when));
        }

      private:
        friend class Model;
        std::string name_;
        std::deque<Option> options_;
    };

    explicit Model(Clock clock = Clock::continuous) : clock_(clock) {}

    Expr var(std::string name, Coordinate min = 0, std::optional<Coordinate> max = {},
             std::optional<Coordinate> start = {});
    /// Any functor of the state, whose variables come in the order of declaration, as an expression.
    template <std::invocable<std::span<const Coordinate>> Functor>
    Expr function(Functor functor) {
        graph_->functions.emplace_back(std::move(functor));
        return {graph_, graph_->add({.op = Op::call, .value = static_cast<double>(graph_->functions.size() - 1)})};
    }

    void require(const Expr& condition) { limits_.push_back({condition.node_in(*graph_), false}); }
    void truncate(const Expr& condition) { limits_.push_back({condition.node_in(*graph_), true}); }
    void cost(const Expr& rate) { free_.cost(rate); }
    Event& event(std::string name, Effect effect) { return free_.event(std::move(name), std::move(effect)); }
    Control& control(std::string name) { return controls_.emplace_back(std::move(name)); }

    /// The model as it is now.
    [[nodiscard]] std::shared_ptr<const ModelSpec> spec() const;

  private:
    [[nodiscard]] sojourn::Option compile(const Option& option, ModelSpec& spec) const;
    [[nodiscard]] Branch compile(const Effect& event, const Effect& choice) const;

    Clock clock_;
    std::shared_ptr<Graph> graph_ = std::make_shared<Graph>();
    std::vector<Variable> variables_;
    std::vector<Limit> limits_;
    Option free_{"", {}};
    std::deque<Control> controls_;
};

}  // namespace sojourn
