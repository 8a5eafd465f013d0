#include "model/outcomes.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "model/arithmetic.hpp"
#include "model/successors.hpp"
#include "sojourn/support/errors.hpp"
#include "support/memory.hpp"

namespace sojourn {
namespace {

constexpr int outcome_lanes = 64;
constexpr double most_outcomes = 2e7;
constexpr std::size_t most_remembered_bytes = std::size_t{1} << 23U;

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
                std::span<const Coordinate> state, Tally& tally)
        : spec_(spec),
          event_(event),
          branch_(branch),
          chance_(*branch.chance),
          evaluator_(evaluator),
          state_(state),
          tally_(tally),
          point_(tally.point) {
        point_.assign(state.begin(), state.end());
        point_.resize(state.size() + chance_.draws.size());
        tally.amounts.reset(chance_.updates.size());
        tally.row.resize(chance_.updates.size());
        tally.sums.clear();
        tally.drawn.clear();
        for (const int input : evaluator.inputs)
            std::fill_n(evaluator.effects.variable(input), outcome_lanes, static_cast<double>(state[input]));
    }

    OutcomeList run() {
        descend(0, 1);
        flush();
        const std::size_t size = tally_.sums.size();
        const std::size_t updates = chance_.updates.size();
        const std::size_t draws = chance_.draws.size();
        OutcomeList list{std::vector<double>(size), std::vector<double>(size), std::vector<Coordinate>(size * updates),
                         std::vector<double>(size * draws)};
        tally_.amounts.sort_into(tally_.order);
        for (std::size_t outcome = 0; outcome < size; ++outcome) {
            const std::int32_t found = tally_.order[outcome];
            const Tally::Sum& sum = tally_.sums[found];
            list.probabilities[outcome] = sum.probability.value();
            if (chance_.cost != no_node) list.costs[outcome] = sum.cost.over(sum.probability);
            for (std::size_t place = 0; place < updates; ++place)
                list.amounts[outcome * updates + place] = tally_.amounts.row(found)[place];
            for (std::size_t place = 0; place < draws; ++place)
                list.drawn[outcome * draws + place] = tally_.drawn[found * draws + place];
        }
        // The mean of a fair gamble must be 0, or a total over endless play would be infinite.
        list.mean_cost = std::abs(cost_.value()) <= 2 * epsilon * size_of_costs_ ? 0 : cost_.over(total_);
        return list;
    }

  private:
    [[nodiscard]] std::vector<double> drawn(std::size_t count) const {
        const auto first = point_.begin() + std::ssize(state_);
        return {first, first + static_cast<Index>(count)};
    }

    [[nodiscard]] double* lanes_of_draw(std::size_t place) const {
        return evaluator_.effects.variable(state_.size() + place);
    }

    [[noreturn]] void fail_in(int lane, const std::string& fault, const std::string& advice, NodeId node) {
        for (std::size_t place = 0; place < chance_.draws.size(); ++place)
            point_[state_.size() + place] = static_cast<Coordinate>(lanes_of_draw(place)[lane]);
        fail(fault, chance_.draws.size(), advice, node);
    }

    [[noreturn]] void fail(const std::string& fault, std::size_t draws, const std::string& advice, NodeId node) const {
        throw ModelError(describe(event_, branch_) + " " + fault + " in state " + show_state(spec_, state_) +
                         show_draws(chance_, drawn(draws)) + advice + explain_undefined(spec_.graph, node, point_));
    }

    [[nodiscard]] const Distribution& distribution_of(std::size_t place) const {
        const Draw& draw = chance_.draws[place];
        LastDistribution& last = evaluator_.distributions[place];
        if (draw.kind == Draw::Kind::table) return last.distribution;
        evaluator_.arguments.set_state(0, point_);
        evaluator_.arguments.run(1);
        const auto argument = [&](NodeId node, const char* role, double most, bool is_whole) {
            const double value = evaluator_.arguments[node][0];
            if (!(value >= 0 && value <= most) || (is_whole && !is_near_integer(value))) {
                fail("draws " + draw.name + " with " + role + " " + show(value), place,
                     std::string(", but that must be ") + (is_whole ? "an integer " : "") + "from 0 to " +
                         show_count(most) + ".",
                     node);
            }
            return is_whole ? std::round(value) : value;
        };
        const bool is_poisson = draw.kind == Draw::Kind::poisson;
        const double first = argument(draw.first, is_poisson ? "the mean" : "n =", 1e9, !is_poisson);
        const double second = is_poisson ? 0 : argument(draw.second, "p =", 1, false);
        if (first != last.first || second != last.second)
            last = {first, second, is_poisson ? poisson_distribution(first) : binomial_distribution(first, second)};
        return last.distribution;
    }

    void descend(std::size_t place, double probability) {  // NOLINT(misc-no-recursion): as deep as there are draws
        const Distribution& distribution = distribution_of(place);
        for (std::size_t each = 0; each < distribution.values.size(); ++each) {
            const double joint = probability * distribution.probabilities[each];
            if (joint == 0) continue;
            point_[state_.size() + place] = static_cast<Coordinate>(distribution.values[each]);
            place + 1 < chance_.draws.size() ? descend(place + 1, joint) : add_lane(joint);
        }
    }

    void add_lane(double probability) {
        for (std::size_t place = 0; place < chance_.draws.size(); ++place)
            lanes_of_draw(place)[waiting_] = static_cast<double>(point_[state_.size() + place]);
        probabilities_[waiting_++] = probability;
        if (waiting_ == outcome_lanes) flush();
    }

    [[nodiscard]] Coordinate rounded(const Update& update, int lane) {
        const double value = evaluator_.effects[update.value][lane];
        if (std::abs(value) <= 0x1p53 && static_cast<double>(static_cast<Coordinate>(value)) == value)
            return static_cast<Coordinate>(value);
        if (!is_near_integer(value)) {
            fail_in(lane,
                    std::string(update.relative ? "changes" : "sets") + " variable '" +
                        spec_.variables[update.variable].name + (update.relative ? "' by " : "' to ") + show(value),
                    ", but a target must be an integer.", update.value);
        }
        return static_cast<Coordinate>(std::clamp(std::round(value), -0x1p53, 0x1p53));
    }

    void flush() {
        const int count = std::exchange(waiting_, 0);
        if (count == 0) return;
        count_ += count;
        if (count_ > most_outcomes)
            throw TooLarge("the draws of " + describe(event_, branch_) + " have more than " +
                           show_count(most_outcomes) + " joint outcomes. Give each draw a stage of its own.");
        evaluator_.effects.run(count);
        for (int lane = 0; lane < count; ++lane) {
            for (std::size_t place = 0; place < tally_.row.size(); ++place)
                tally_.row[place] = rounded(chance_.updates[place], lane);
            const std::int32_t found = tally_.amounts.insert(tally_.row);
            if (found == std::ssize(tally_.sums)) {
                tally_.sums.emplace_back();
                for (std::size_t place = 0; place < chance_.draws.size(); ++place)
                    tally_.drawn.push_back(lanes_of_draw(place)[lane]);
            }
            Tally::Sum& sum = tally_.sums[found];
            const double probability = probabilities_[lane];
            sum.probability.add(probability);
            if (chance_.cost == no_node) continue;
            const double cost = evaluator_.effects[chance_.cost][lane];
            if (!std::isfinite(cost))
                fail_in(lane, "has cost " + show(cost), ", but a cost or reward must be a finite number.",
                        chance_.cost);
            sum.cost.add_product(probability, cost);
            total_.add(probability);
            cost_.add_product(probability, cost);
            size_of_costs_ += probability * std::abs(cost);
        }
    }

    const ModelSpec& spec_;
    const Event& event_;
    const Branch& branch_;
    const Chance& chance_;
    Evaluator& evaluator_;
    std::span<const Coordinate> state_;
    Tally& tally_;
    std::vector<Coordinate>& point_;                     // The state, then the draws.
    std::array<double, outcome_lanes> probabilities_{};  // Of the outcomes that wait in the lanes.
    int waiting_ = 0;
    CompensatedSum total_, cost_;
    double size_of_costs_ = 0, count_ = 0;
};

Outcomes::Outcomes(const ModelSpec& spec) : spec_(&spec), limits_(spec), cut_back_(spec) {}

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
                        {},
                        {}};
    for (const Draw& draw : chance.draws)
        evaluator.distributions.push_back({.distribution = {draw.values, draw.probabilities}});
    return evaluators_.emplace(&chance, std::move(evaluator)).first->second;
}

std::shared_ptr<const OutcomeList> Outcomes::list(const Event& event, const Branch& branch,
                                                  std::span<const Coordinate> state) {
    Evaluator& evaluator = evaluator_of(*branch.chance);
    key_.clear();
    for (const int variable : evaluator.inputs) key_.push_back(state[variable]);
    if (const auto* found = evaluator.known.find(key_)) return *found;
    if (remembered_ > most_remembered_bytes) {
        for (auto& each : evaluators_) each.second.known.clear();
        remembered_ = 0;
    }
    auto list = list_once(event, branch, state);
    remembered_ += sizeof(double) * (40 + 2 * list->size() + list->amounts.size() + list->drawn.size());
    return evaluator.known.add(key_, std::move(list));
}

std::shared_ptr<const OutcomeList> Outcomes::list_once(const Event& event, const Branch& branch,
                                                       std::span<const Coordinate> state) {
    Evaluator& evaluator = evaluator_of(*branch.chance);
    return std::make_shared<const OutcomeList>(Enumeration(*spec_, event, branch, evaluator, state, tally_).run());
}

void Outcomes::apply(const Chance& chance, const OutcomeList& list, std::size_t outcome,
                     std::span<const Coordinate> state, std::span<Coordinate> point) {
    const Coordinate* amount = list.amounts.data() + outcome * chance.updates.size();
    for (const Update& update : chance.updates)
        point[update.variable] = *amount++ + (update.relative ? state[update.variable] : 0);
}

std::uint64_t Outcomes::confine(const Event& event, const Branch& branch, const OutcomeList& list,
                                std::span<const Coordinate> state, std::span<Coordinate> point) {
    const Breach breach = limits_(point);
    if (breach.real) refuse_crossing(event, branch, list, state, point);
    if (breach.truncations == 0) return 0;
    cut_back_(state, point);
    // A require may tie the variables together, so that none can be cut alone.
    if (!limits_.admits(point)) std::copy_n(state.begin(), written_variables(*spec_), point.begin());
    return breach.truncations;
}

void Outcomes::refuse_crossing(const Event& event, const Branch& branch, const OutcomeList& list,
                               std::span<const Coordinate> state, std::span<Coordinate> point) {
    std::size_t outcome = 0;
    double likeliest = -1;
    for (std::size_t each = 0; each < list.size(); ++each) {
        apply(*branch.chance, list, each, state, point);
        if (!limits_(point).real || list.probabilities[each] <= likeliest) continue;
        outcome = each;
        likeliest = list.probabilities[each];
    }
    apply(*branch.chance, list, outcome, state, point);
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

}  // namespace sojourn
