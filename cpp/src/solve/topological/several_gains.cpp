// Each end component has one gain, which the methods for a single gain can find. Three shortest-path problems remain:
// which components to end in, how to get there at the least cost in excess of the gain, and what that policy gains.
#include "solve/topological/several_gains.hpp"

#include <cmath>

#include "graph/proper_policy.hpp"
#include "sojourn/support/errors.hpp"
#include "solve/greedy.hpp"
#include "solve/methods.hpp"
#include "solve/multigrid/multigrid.hpp"
#include "solve/statewise/optimal_gains.hpp"
#include "solve/tolerance.hpp"
#include "solve/topological/action_table.hpp"
#include "solve/topological/topological.hpp"

namespace sojourn::statewise {
namespace {

std::shared_ptr<const Mdp> model_of(const ExplicitModel& table, Context& context) {
    const auto spec = std::make_shared<ModelSpec>();
    spec->variables = {{.name = "state", .max = std::ssize(table.first_pair) - 2}};
    spec->decisions = {{"action", std::vector<std::string>(std::ranges::max(table.action) + 1)}};
    spec->arrays = table;
    return build(spec, context);
}

/// Relative values for `states`, if they are all the model's states within some box, as when a variable has stopped
/// changing, and that box suits the multigrid. Otherwise empty. They are only a start: no bound rests on them.
Values lattice_values(const Mdp& mdp, std::span<const Id> states, double tolerance, Context& context) {
    if (!suits_multigrid(mdp)) return {};
    const auto spec = std::make_shared<ModelSpec>(*mdp.spec);
    std::vector<Coordinate> point(mdp.space.dimensions());
    for (const Id state : states) {
        mdp.space.unrank(state, point);
        for (std::size_t axis = 0; axis < point.size(); ++axis) {
            Variable& variable = spec->variables[axis];
            if (state == states.front()) variable.max = variable.min = variable.start = point[axis];
            variable.min = std::min(variable.min, point[axis]);
            variable.max = std::max(variable.max.value_or(point[axis]), point[axis]);
        }
    }
    double volume = 1;
    for (const Variable& each : spec->variables) volume *= static_cast<double>(each.max.value_or(0) - each.min + 1);
    if (volume > 32 * static_cast<double>(states.size())) return {};  // Building it could cost more than it saves.
    std::shared_ptr<const Mdp> box;
    try {
        box = build(spec, context);
    } catch (const ModelError&) {  // Such as a rule that asks for a step out of the box.
        return {};
    }
    if (box->size() != std::ssize(states) || !suits_multigrid(*box)) return {};
    Iterate iterate(*box, 0, 1, tolerance, {}, context);
    if (run_multigrid(iterate) != Status::converged) return {};
    Values values(box->size());
    for (Index number = 0; number < box->size(); ++number) {
        mdp.space.unrank(states[number], point);
        const Index rank = box->space.rank(point);
        if (rank == no_state) return {};
        values[number] = iterate.values()[rank];
    }
    return values;
}

/// Bounds that hold for a converged answer's policy too, and for costs that are each off by a rounding.
Estimate gain_of(const Answer& answer, std::span<const double> costs) {
    const auto [least, most] = std::ranges::minmax(costs);
    // No policy's mean absolute cost is above this.
    const double size = std::abs(answer.headline) + 2 * std::max(0.0, std::min(-least, most));
    return {answer.headline, answer.bounds.lower - 4 * epsilon * size,
            answer.bounds.upper + width_of(answer.bounds) + 4 * epsilon * size};
}

class SeveralGains {
  public:
    SeveralGains(const EndComponents& components, const ExplicitModel& table, double tolerance, Context& context)
        : components_(components),
          mdp_(components.inside.graph->mdp),
          table_(table),
          tolerance_(tolerance),
          context_(context),
          size_(static_cast<Id>(mdp_.size())),
          members_(components.count()),
          own_gains_(size_),
          relative_(size_),
          numbers_(size_),
          places_(size_),
          stays_(size_) {
        for (Id state = 0; state < size_; ++state)
            if (components.of[state] != none) members_[components.of[state]].push_back(state);
    }

    std::optional<Solved> run() && {
        const std::optional<Solved> precise = solve_components();
        const Paths best = choose_components();
        if (!best.solved || !find_routes(best.estimates)) return std::nullopt;
        Paths attained = follow_routes();
        if (!attained.solved) return std::nullopt;

        Strategy strategy{picks_of(mdp_, places_, context_), {}};
        for (Id state = 0; state < size_; ++state) {
            if (attained.estimates[state].value == infinity) return std::nullopt;
            attained.estimates[state].lower = best.estimates[state].lower;
            if (stays_[state] && precise && precise->ties.states[state])
                std::ranges::copy(precise->strategy.picks[state], strategy.picks[state].begin());
        }
        return Solved{.estimates = std::move(attained.estimates),
                      .strategy = std::move(strategy),
                      .ties = components_.inside,
                      .relative = std::move(relative_),
                      .references = {},
                      .iterations = iterations_};
    }

  private:
    [[nodiscard]] bool is_inside(Id state, Index pair) const {
        return components_.of[state] != none && std::ranges::all_of(entries_of(table_, pair), [&](Index entry) {
                   return table_.rate[entry] == 0 || components_.of[table_.target[entry]] == components_.of[state];
               });
    }

    /// Writes one of the table's actions with another cost, and labels it with its place.
    template <class Renumber = std::identity>
    void copy_action(Id state, Index pair, double cost, TableWriter& writer, Renumber renumber = {}) const {
        poll_at(context_, pair);
        for (const Index entry : entries_of(table_, pair))
            if (table_.rate[entry] > 0) writer.add_move(renumber(table_.target[entry]), table_.rate[entry]);
        writer.end_action(cost, pair - table_.first_pair[state]);
    }

    Paths solve_paths(const ExplicitModel& table, const Flags& arrived, std::vector<Estimate> final_costs) {
        Paths paths = shortest_paths({mdp_, table, arrived, tolerance_}, std::move(final_costs), context_);
        iterations_ += paths.evaluations;
        return paths;
    }

    /// Finds each component's own gain. Returns the solution of those that took more digits, if any did: the small
    /// ones, which are quickest all at once, and those that doubles left unproven.
    std::optional<Solved> solve_components() {
        ActionMask rest = components_.inside;
        for (const std::vector<Id>& members : members_)
            if (std::ssize(members) > few_states && solve_in_doubles(members))
                for (const Id state : members) rest.disable(state);
        if (std::ranges::max(rest.states) == 0) return std::nullopt;
        Solved solved = component_gains(end_components(std::move(rest), context_), nullptr,
                                        std::max(tolerance_ / 1000, 8 * epsilon), context_);
        try_policy(solved, first_picks(solved.ties, context_), tolerance_ / 8, context_);
        for (Id state = 0; state < size_; ++state) {
            if (!solved.ties.states[state]) continue;
            own_gains_[state] = solved.estimates[state];
            relative_[state] = solved.relative[state];
        }
        iterations_ += solved.iterations;
        return solved;
    }

    bool solve_in_doubles(const std::vector<Id>& members) {
        for (Id number = 0; number < std::ssize(members); ++number) numbers_[members[number]] = number;
        TableWriter writer;
        for (const Id state : members) {
            for (const Index pair : pairs_of(table_, state))
                if (is_inside(state, pair))
                    copy_action(state, pair, table_.cost[pair], writer, [&](Id target) { return numbers_[target]; });
            writer.end_state();
        }
        const ExplicitModel table = writer.table();
        // The caller's watcher must not see the bounds of another model.
        Context context(context_.threads(), context_.seconds_left(), [&](const Progress&) { context_.poll(); });
        try {
            const std::shared_ptr<const Mdp> model = model_of(table, context);
            Iterate iterate(*model, 0, 1, tolerance_ / 16, lattice_values(mdp_, members, tolerance_ / 20, context),
                            context);
            run_method(iterate, Method::automatic);
            iterations_ += iterate.iterations();
            const Answer answer = std::move(iterate).certify();
            const Estimate gain = gain_of(answer, table.cost);
            if (!answer.converged || !(gain.upper - gain.lower <= tolerance_ / 4 * std::abs(gain.value))) return false;
            const DeterministicPolicy picks =
                greedy_picks(model->transitions, answer.values.data(), 1, answer.tie_slack, context);
            const double least = std::ranges::min(answer.values.span());
            for (Id number = 0; number < std::ssize(members); ++number) {
                own_gains_[members[number]] = gain;
                relative_[members[number]] = answer.values[number] - least;
                places_[members[number]] = table.action[table.first_pair[number] + picks[number][0]];
            }
            return true;
        } catch (const NotConverged&) {  // Time is over, as the next method will find.
            return false;
        }
    }

    /// The best gain from each state. A component's first state takes over the actions that leave it, and may also
    /// stop at the component's gain, in a state that is added for it.
    Paths choose_components() {
        TableWriter writer;
        const auto add_step_to = [&](Index target) {
            writer.add_move(target, 1);
            writer.end_action(0);
        };
        const auto add_exits_of = [&](Id state) {
            for (const Index pair : pairs_of(table_, state))
                if (!is_inside(state, pair))
                    copy_action(state, pair, 0, writer, [&](Id target) { return representative(target); });
        };
        for (Id state = 0; state < size_; ++state) {
            const Id component = components_.of[state];
            if (component == none) {
                add_exits_of(state);
            } else if (state == representative(state)) {
                add_step_to(size_ + component);
                std::ranges::for_each(members_[component], add_exits_of);
            } else {
                add_step_to(representative(state));
            }
            writer.end_state();
        }
        Flags arrived(size_);
        std::vector<Estimate> gains(size_);
        for (const Id first : components_.first) {
            arrived.push_back(1);
            gains.push_back(own_gains_[first]);
        }
        return solve_paths(writer.table(), arrived, std::move(gains));
    }

    [[nodiscard]] Id representative(Id state) const {
        return components_.of[state] == none ? state : components_.first[components_.of[state]];
    }

    /// Whether an action leads on average to no worse a gain, within the noise of the estimates.
    [[nodiscard]] bool keeps_gain(Id state, Index pair, const std::vector<Estimate>& gains) const {
        double loss = 0;
        for (const Index entry : entries_of(table_, pair)) {
            if (representative(table_.target[entry]) == representative(state)) continue;
            const double next = gains[table_.target[entry]].value;
            loss += table_.rate[entry] * (next - gains[state].value - 1e-5 * tolerance_ * std::abs(next));
        }
        return loss <= 0;
    }

    /// Finds the components to stay in, and the policy and relative values elsewhere.
    bool find_routes(const std::vector<Estimate>& gains) {
        TableWriter writer;
        std::vector<Estimate> known(size_);
        for (Id state = 0; state < size_; ++state) {
            stays_[state] =
                components_.of[state] != none && own_gains_[state].lower <= gains[representative(state)].upper;
            known[state] = Estimate::exactly(relative_[state]);
            bool acts = stays_[state];
            for (const Index pair : pairs_of(table_, state)) {
                if ((stays_[state] && is_inside(state, pair)) || !keeps_gain(state, pair, gains)) continue;
                if (stays_[state]) return false;  // Its relative values would depend on those of other components.
                copy_action(state, pair, table_.cost[pair] - gains[state].value, writer);
                acts = true;
            }
            if (!acts) return false;
            writer.end_state();
        }
        const ExplicitModel table = writer.table();
        const Paths routes = solve_paths(table, stays_, std::move(known));
        if (!routes.solved) return false;
        double largest = 0;
        double widest = 0;
        for (Id state = 0; state < size_; ++state) {
            if (stays_[state]) continue;
            const auto [value, lower, upper] = routes.estimates[state];
            if (value == infinity) return false;
            largest = std::max(largest, std::abs(value));
            widest = std::max(widest, upper - lower);
            relative_[state] = value;
            places_[state] = table.action[table.first_pair[state] + routes.places[state]];
        }
        return widest <= tolerance_ * largest;
    }

    /// The policy's own gains. Actions that each lose next to nothing may lose much over a long route.
    Paths follow_routes() {
        TableWriter writer;
        for (Id state = 0; state < size_; ++state) {
            if (!stays_[state]) copy_action(state, table_.first_pair[state] + places_[state], 0, writer);
            writer.end_state();
        }
        return solve_paths(writer.table(), stays_, own_gains_);
    }

    const EndComponents& components_;
    const Mdp& mdp_;
    const ExplicitModel& table_;
    double tolerance_;
    Context& context_;
    Id size_;
    std::vector<std::vector<Id>> members_;  // By component.
    std::vector<Estimate> own_gains_;       // This and the rest are by state.
    std::vector<double> relative_;
    std::vector<Id> numbers_;  // Within its component.
    std::vector<Id> places_;   // Of the policy's action in the state's list.
    Flags stays_;
    Index iterations_ = 0;
};

}  // namespace

std::optional<Solved> gains_by_components(const EndComponents& components, double tolerance, Context& context) {
    const std::optional<ExplicitModel> table = list_actions(components.inside.graph->mdp, context);
    if (!table || context.out_of_time()) return std::nullopt;
    return SeveralGains(components, *table, tolerance, context).run();
}

}  // namespace sojourn::statewise
