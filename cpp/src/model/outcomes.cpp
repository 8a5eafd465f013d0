#include "model/outcomes.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "model/distributions.hpp"
#include "model/successors.hpp"
#include "sojourn/support/errors.hpp"
#include "support/compensated_sum.hpp"
#include "support/memory.hpp"

namespace sojourn {
namespace {

constexpr int outcome_lanes = 64;
constexpr double most_outcomes = 2e7;
constexpr std::size_t most_remembered_bytes = std::size_t{1} << 23U;

bool is_inequality(const Node& node) { return node.op == Op::less || node.op == Op::less_equal; }

std::vector<NodeId> truncation_clauses(const ModelSpec& spec) {
    std::vector<NodeId> pending;
    for (const Limit& limit : spec.limits)
        if (limit.artificial) pending.push_back(limit.condition);
    std::vector<NodeId> clauses;
    for (std::vector<bool> seen(spec.graph.nodes.size()); !pending.empty();) {
        const NodeId id = pending.back();
        pending.pop_back();
        if (seen[id]) continue;
        seen[id] = true;
        if (spec.graph[id].op == Op::both)
            pending.insert(pending.end(), {spec.graph[id].a, spec.graph[id].b});
        else
            clauses.push_back(id);
    }
    return clauses;
}

std::vector<NodeId> with_sides(const Graph& graph, const std::vector<NodeId>& conditions) {
    std::vector<NodeId> roots = conditions;
    for (const NodeId id : conditions)
        if (is_inequality(graph[id])) roots.insert(roots.end(), {graph[id].a, graph[id].b});
    return roots;
}

std::string show_draws(const Chance& chance, std::span<const double> drawn) {
    std::string text;
    for (std::size_t place = 0; place < drawn.size(); ++place)
        text += (place == 0 ? " when " : " and ") + chance.draws[place].name + " is " + show(drawn[place]);
    return text;
}

}  // namespace

/// Walks the product of the draws in one state, and evaluates the effects on batches of its outcomes.
class Outcomes::Enumeration {
  public:
    Enumeration(const ModelSpec& spec, const Event& event, const Branch& branch, Evaluator& evaluator,
                std::span<const Coordinate> state)
        : spec_(spec),
          event_(event),
          branch_(branch),
          chance_(*branch.chance),
          evaluator_(evaluator),
          state_(state),
          point_(state.begin(), state.end()) {
        point_.resize(state.size() + chance_.draws.size());
    }

    OutcomeList run() {
        descend(0, 1);
        flush();
        OutcomeList list;
        for (const auto& [amounts, sum] : merged_) {
            list.probabilities.push_back(sum.probability.value());
            list.costs.push_back(sum.cost.over(sum.probability));
            list.amounts.insert(list.amounts.end(), amounts.begin(), amounts.end());
            list.drawn.insert(list.drawn.end(), sum.drawn.begin(), sum.drawn.end());
        }
        // The mean of a fair gamble must be 0, or a total over endless play would be infinite.
        list.mean_cost = std::abs(cost_.value()) <= 2 * epsilon * size_of_costs_ ? 0 : cost_.over(total_);
        return list;
    }

  private:
    struct Sum {
        CompensatedSum probability, cost;
        std::vector<double> drawn;
    };

    [[nodiscard]] std::vector<double> drawn(std::size_t count) const {
        const auto first = point_.begin() + std::ssize(state_);
        return {first, first + static_cast<Index>(count)};
    }

    [[noreturn]] void fail(const std::string& fault, std::size_t draws, const std::string& advice, NodeId node) const {
        throw ModelError(describe(event_, branch_) + " " + fault + " in state " + show_state(spec_, state_) +
                         show_draws(chance_, drawn(draws)) + advice + explain_undefined(spec_.graph, node, point_));
    }

    [[nodiscard]] Distribution distribution_of(std::size_t place) const {
        const Draw& draw = chance_.draws[place];
        if (draw.kind == Draw::Kind::table) return {draw.values, draw.probabilities};
        evaluator_.arguments.set_state(0, point_);
        evaluator_.arguments.run(1);
        const auto argument = [&](NodeId node, const std::string& role, double most, bool is_whole) {
            const double value = evaluator_.arguments[node][0];
            if (!(value >= 0 && value <= most) || (is_whole && std::abs(value - std::round(value)) > 1e-9)) {
                fail("draws " + draw.name + " with " + role + " " + show(value), place,
                     std::string(", but that must be ") + (is_whole ? "an integer " : "") + "from 0 to " +
                         show_count(most) + ".",
                     node);
            }
            return is_whole ? std::round(value) : value;
        };
        if (draw.kind == Draw::Kind::poisson) return poisson_distribution(argument(draw.first, "the mean", 1e9, false));
        const double trials = argument(draw.first, "n =", 1e9, true);
        return binomial_distribution(trials, argument(draw.second, "p =", 1, false));
    }

    void descend(std::size_t place, double probability) {  // NOLINT(misc-no-recursion): as deep as there are draws
        if (probability == 0) return;
        if (place == chance_.draws.size()) {
            if (++count_ > most_outcomes)
                throw TooLarge("the draws of " + describe(event_, branch_) + " have more than " +
                               show_count(most_outcomes) + " joint outcomes. Give each draw a stage of its own.");
            evaluator_.effects.set_state(static_cast<int>(batch_.size()), point_);
            batch_.push_back(probability);
            if (batch_.size() == outcome_lanes) flush();
            return;
        }
        const Distribution distribution = distribution_of(place);
        for (std::size_t each = 0; each < distribution.values.size(); ++each) {
            point_[state_.size() + place] = static_cast<Coordinate>(distribution.values[each]);
            descend(place + 1, probability * distribution.probabilities[each]);
        }
    }

    void flush() {
        if (batch_.empty()) return;
        Program& effects = evaluator_.effects;
        effects.run(static_cast<int>(batch_.size()));
        const std::vector<Coordinate> resume = point_;
        const std::size_t draws = chance_.draws.size();
        std::vector<Coordinate> amounts(chance_.updates.size());
        for (int lane = 0; lane < std::ssize(batch_); ++lane) {
            effects.get_state(lane, point_);
            for (std::size_t place = 0; place < amounts.size(); ++place) {
                const Update& update = chance_.updates[place];
                const double value = effects[update.value][lane];
                if (!(std::abs(value - std::round(value)) <= 1e-9)) {
                    fail(std::string(update.relative ? "changes" : "sets") + " variable '" +
                             spec_.variables[update.variable].name + (update.relative ? "' by " : "' to ") +
                             show(value),
                         draws, ", but a target must be an integer.", update.value);
                }
                amounts[place] = static_cast<Coordinate>(std::clamp(std::round(value), -0x1p53, 0x1p53));
            }
            const double cost = chance_.cost == no_node ? 0 : effects[chance_.cost][lane];
            if (!std::isfinite(cost))
                fail("has cost " + show(cost), draws, ", but a cost or reward must be a finite number.", chance_.cost);
            Sum& sum = merged_[amounts];
            if (sum.drawn.empty()) sum.drawn = drawn(draws);
            const double probability = batch_[lane];
            sum.probability.add(probability);
            sum.cost.add_product(probability, cost);
            total_.add(probability);
            cost_.add_product(probability, cost);
            size_of_costs_ += probability * std::abs(cost);
        }
        point_ = resume;
        batch_.clear();
    }

    const ModelSpec& spec_;
    const Event& event_;
    const Branch& branch_;
    const Chance& chance_;
    Evaluator& evaluator_;
    std::span<const Coordinate> state_;
    std::vector<Coordinate> point_;  // The state, then the draws.
    std::vector<double> batch_;      // The probabilities of the outcomes that wait in the lanes.
    std::map<std::vector<Coordinate>, Sum> merged_;
    CompensatedSum total_, cost_;
    double size_of_costs_ = 0;
    double count_ = 0;
};

Outcomes::Outcomes(const ModelSpec& spec)
    : spec_(&spec),
      limits_(spec),
      clause_sides_(spec.graph, with_sides(spec.graph, truncation_clauses(spec)), spec.variables.size(), 1) {
    for (const NodeId clause : truncation_clauses(spec))
        clauses_.push_back({clause, variables_read(spec, {&clause, 1})});
}

Outcomes::Evaluator& Outcomes::evaluator_of(const Chance& chance) {
    if (const auto found = evaluators_.find(&chance); found != evaluators_.end()) return found->second;
    std::vector<NodeId> arguments;
    for (const Draw& draw : chance.draws) arguments.insert(arguments.end(), {draw.first, draw.second});
    std::vector<NodeId> effects{chance.cost};
    for (const Update& update : chance.updates) effects.push_back(update.value);
    std::vector<NodeId> all = arguments;
    all.insert(all.end(), effects.begin(), effects.end());
    const std::size_t width = spec_->variables.size() + chance.draws.size();
    Evaluator evaluator{Program(spec_->graph, arguments, width, 1),
                        Program(spec_->graph, effects, width, outcome_lanes),
                        variables_read(*spec_, all),
                        {}};
    return evaluators_.emplace(&chance, std::move(evaluator)).first->second;
}

std::shared_ptr<const OutcomeList> Outcomes::list(const Event& event, const Branch& branch,
                                                  std::span<const Coordinate> state) {
    Evaluator& evaluator = evaluator_of(*branch.chance);
    key_.clear();
    for (const int variable : evaluator.inputs) key_.push_back(state[variable]);
    if (const auto found = evaluator.known.find(key_); found != evaluator.known.end()) return found->second;
    if (remembered_ > most_remembered_bytes) {
        for (auto& each : evaluators_) each.second.known.clear();
        remembered_ = 0;
    }
    auto list = std::make_shared<const OutcomeList>(Enumeration(*spec_, event, branch, evaluator, state).run());
    remembered_ += sizeof(double) * (40 + 2 * list->size() + list->amounts.size() + list->drawn.size());
    return evaluator.known[key_] = std::move(list);
}

void Outcomes::apply(const Chance& chance, const OutcomeList& list, std::size_t outcome,
                     std::span<const Coordinate> state, std::span<Coordinate> point) {
    const Coordinate* amount = list.amounts.data() + outcome * chance.updates.size();
    for (const Update& update : chance.updates)
        point[update.variable] = *amount++ + (update.relative ? state[update.variable] : 0);
}

std::uint64_t Outcomes::confine(const Event& event, const Branch& branch, const OutcomeList& list, std::size_t outcome,
                                std::span<const Coordinate> state, std::span<Coordinate> point) {
    const Breach breach = limits_(point);
    if (breach.truncations != 0) cut_back(state, point);
    if (!breach.real) return breach.truncations;

    std::string fault = ", which breaks a require. Clamp the target with sj.minimum or sj.maximum";
    for (std::size_t place = 0; place < point.size(); ++place) {
        const Variable& variable = spec_->variables[place];
        if (is_within(variable, point[place])) continue;
        const bool is_low = point[place] < variable.min;
        const std::string bound = std::to_string(is_low ? variable.min : variable.max.value_or(0));
        fault = ", where '" + variable.name + (is_low ? "' is below its min of " : "' is above its max of ") + bound +
                ". Clamp it, as in to={" + variable.name + (is_low ? ": sj.maximum(..., " : ": sj.minimum(..., ") +
                bound + ")}";
    }
    const std::size_t draws = branch.chance->draws.size();
    throw ModelError("a draw crosses a limit: " + describe(event, branch) + " leads from " + show_state(*spec_, state) +
                     " to " + show_state(*spec_, point) +
                     show_draws(*branch.chance, std::span(list.drawn).subspan(outcome * draws, draws)) + fault + ".");
}

std::vector<double> Outcomes::excesses(std::span<const Coordinate> point) {
    clause_sides_.set_state(0, point);
    clause_sides_.run(1);
    std::vector<double> found;
    found.reserve(clauses_.size());
    for (const Clause& clause : clauses_) {
        const Node& node = spec_->graph[clause.condition];
        if (std::abs(clause_sides_[clause.condition][0]) > 0)
            found.push_back(-1);
        else
            found.push_back(is_inequality(node) ? clause_sides_[node.a][0] - clause_sides_[node.b][0] : 0);
    }
    return found;
}

void Outcomes::cut_back(std::span<const Coordinate> state, std::span<Coordinate> point) {
    const int variables = static_cast<int>(written_variables(*spec_));
    for (int variable = variables - 1; variable >= 0; --variable) {
        Coordinate outer = point[variable];
        Coordinate inner = state[variable];
        if (outer == inner) continue;
        const std::vector<double> moved = excesses(point);
        point[variable] = inner;
        const std::vector<double> unmoved = excesses(point);
        // The broken clauses towards which this variable has moved.
        std::vector<std::size_t> pressed;
        for (std::size_t place = 0; place < clauses_.size(); ++place) {
            const bool has_risen = outer > inner && std::ranges::binary_search(clauses_[place].variables, variable);
            if (moved[place] >= 0 && (unmoved[place] < moved[place] || (unmoved[place] == moved[place] && has_risen)))
                pressed.push_back(place);
        }
        if (pressed.empty()) inner = outer;
        while (std::abs(outer - inner) > 1) {
            point[variable] = inner + (outer - inner) / 2;
            const std::vector<double> now = excesses(point);
            const bool holds = std::ranges::all_of(pressed, [&](std::size_t place) { return now[place] < 0; });
            (holds ? inner : outer) = point[variable];
        }
        point[variable] = inner;
    }
    // A require may tie the variables together, so that none can be cut alone.
    if (!limits_.admits(point)) std::copy_n(state.begin(), variables, point.begin());
}

}  // namespace sojourn
