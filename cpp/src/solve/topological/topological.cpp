// Each component comes after those that it leads to. Graph search settles the states whose value is the least possible
// or infinite, which for a probability are those with 0 or 1, and merges the end components that cost nothing. Only
// what is left needs numbers.
#include "solve/topological/topological.hpp"

#include <cmath>
#include <utility>

#include "graph/strong_components.hpp"
#include "solve/statewise/verdict.hpp"
#include "solve/topological/action_table.hpp"
#include "solve/topological/component_values.hpp"

namespace sojourn::statewise {
namespace {

class TopologicalSolver {
  public:
    TopologicalSolver(const PathProblem& problem, std::vector<Estimate> final_costs, Context& context)
        : problem_(problem),
          table_(problem.table),
          size_(static_cast<Id>(final_costs.size())),
          margin_(std::max(problem.margin, 8 * epsilon)),
          context_(context),
          paths_{.estimates = std::move(final_costs), .places = std::vector<Id>(size_)},
          node_(size_, none) {}

    Paths run() && {
        linear::Array<Id> first_edge(size_ + 1);
        linear::Array<Id> edges;
        edges.reserve(table_.target.size());
        for (Id state = 0; state < size_; ++state) {
            if (!has_arrived(state))
                for (const Index pair : pairs_of(table_, state))
                    for (const Index entry : entries_of(table_, pair))
                        if (table_.rate[entry] > 0) edges.push_back(table_.target[entry]);
            first_edge[state + 1] = static_cast<Id>(edges.size());
        }
        bool solved = true;
        Index count = 0;
        ComponentSearch search(size_, context_);
        const auto found = [&](std::span<const Id> states) {
            poll_at(context_, ++count);
            // In this order only the moves that close a cycle lead to a state that a sweep has yet to reach.
            solved = solved && (has_arrived(states.front()) || solve(search.in_postorder(states)));
        };
        for (Id state = 0; state < size_ && solved; ++state)
            search.run(first_edge, [&](Index edge) { return edges[edge]; }, state, -1, found);
        paths_.solved = solved;
        return std::move(paths_);
    }

  private:
    enum class Step : std::uint8_t { nothing, settled_some, gave_up };

    [[nodiscard]] bool has_arrived(Id state) const { return !problem_.arrived.empty() && problem_.arrived[state]; }
    [[nodiscard]] bool may_rest() const { return problem_.arrived.empty(); }

    void settle(Id state, Estimate estimate, Id place) {
        estimate.value = std::max(estimate.lower, std::min(estimate.value, estimate.upper));
        paths_.estimates[state] = estimate;
        paths_.places[state] = place;
        node_[state] = none;
    }

    bool solve(std::span<const Id> members) {
        states_.assign(members.begin(), members.end());
        for (bool tried_floor = false; !states_.empty();) {
            for (Id node = 0; node < std::ssize(states_); ++node) node_[states_[node]] = node;
            if (!load(states_, component_)) return false;
            if (states_.size() == 1) return settle_single_state();
            ComponentGraph graph(component_, context_);
            const Estimate floor = find_floor();
            // Whatever can rest is settled first. Then no free cycle is left, and no value is below the best exit.
            const bool prefers_rest = may_rest() && floor.value > 0;
            Step step = prefers_rest ? settle_resting(graph, floor) : Step::nothing;
            if (step == Step::nothing && !std::exchange(tried_floor, true)) step = settle_at_floor(graph, floor);
            if (step == Step::nothing) step = settle_quotient(graph, floor.lower);
            if (step == Step::gave_up) return false;
            std::erase_if(states_, [&](Id state) { return node_[state] == none; });
        }
        return true;
    }

    /// Fills `into` with the actions of `states`, which come node by node. Returns false if numbers are out of range,
    /// or a node can gain by staying where it is.
    bool load(std::span<const Id> states, Component& into) {
        Index actions = 0;
        Index moves = 0;
        Index longest = 0;
        for (const Id state : states)
            for (const Index pair : pairs_of(table_, state)) {
                const Index length = std::ssize(entries_of(table_, pair));
                ++actions;
                moves += length;
                longest = std::max(longest, length);
            }
        into.rounding = static_cast<double>(2 * longest + 8) * epsilon;
        into.first_action.assign(node_[states.back()] + 2, 0);
        into.first_move.resize(actions + 1);
        into.node_of.resize(actions);
        into.exit.resize(actions);
        for (linear::Array<double>& costs : into.cost) costs.resize(actions);
        into.target.resize(moves);
        into.probability.resize(moves);
        meets_infinity_ = false;
        Id action = 0;
        for (std::size_t place = 0; place < states.size(); ++place) {
            const Id state = states[place];
            poll_at(context_, state);
            fetch_later_states(states.subspan(place));
            for (const Index pair : pairs_of(table_, state))
                if (!load_action(node_[state], pair, action++, into)) return false;
            into.first_action[node_[state] + 1] = action;
        }
        into.target.resize(into.first_move.back());
        return true;
    }

    /// Asks for the rows of the states that follow. They lie all over the table, and each array gives the place in the
    /// next. Unless this is inlined, the compiler drops it as having no effect.
    [[gnu::always_inline]] void fetch_later_states(std::span<const Id> states) const {
        constexpr std::size_t lead = 3;
        if (states.size() <= 4 * lead) return;
        __builtin_prefetch(table_.first_pair.data() + states[4 * lead]);
        __builtin_prefetch(table_.row.data() + table_.first_pair[states[3 * lead]]);
        __builtin_prefetch(table_.cost.data() + table_.first_pair[states[3 * lead]]);
        for (const Index pair : pairs_of(table_, states[2 * lead]))
            __builtin_prefetch(table_.row_start.data() + table_.row[pair]);
        for (const Index pair : pairs_of(table_, states[lead])) {
            __builtin_prefetch(table_.target.data() + table_.row_start[table_.row[pair]]);
            __builtin_prefetch(table_.rate.data() + table_.row_start[table_.row[pair]]);
        }
    }

    bool load_action(Id node, Index pair, Id action, Component& into) {
        const Numbers entries = entries_of(table_, pair);
        const double cost = table_.cost[pair];
        Id move = into.first_move[action];
        const auto finish = [&](Estimate sum, double exit, Id end_move) {
            into.node_of[action] = node;
            into.cost[below_value][action] = sum.lower;
            into.cost[at_value][action] = sum.value;
            into.cost[above_value][action] = sum.upper;
            into.exit[action] = exit;
            into.first_move[action + 1] = end_move;
            return true;
        };
        double total = 0;
        for (const Index entry : entries)
            if (node_[table_.target[entry]] != node) total += table_.rate[entry];
        if (total == 0) {
            const bool rests = cost == 0 && may_rest();
            return cost >= 0 && finish(Estimate::exactly(rests ? 0 : infinity), rests ? 1 : 0, move);
        }
        Estimate sum = Estimate::exactly(cost / total);
        double size = cost == 0 ? 0 : std::abs(sum.value) + underflow_size;
        double exit = 0;
        for (const Index entry : entries) {
            const Id next = node_[table_.target[entry]];
            if (next == node || table_.rate[entry] == 0) continue;
            const double probability = table_.rate[entry] / total;
            if (!(probability > underflow_size)) return false;
            if (next != none) {
                into.target[move] = next;
                into.probability[move++] = probability;
                continue;
            }
            const Estimate& after = paths_.estimates[table_.target[entry]];
            if (after.value == infinity) {
                meets_infinity_ = true;
                return finish(after, 0, into.first_move[action]);
            }
            exit += probability;
            sum = {sum.value + probability * after.value, sum.lower + probability * after.lower,
                   sum.upper + probability * after.upper};
            if (const double reach = std::max(-after.lower, after.upper); reach > 0)
                size += probability * reach + underflow_size;
        }
        return size < 1e300 &&
               finish({sum.value, sum.lower - into.rounding * size, sum.upper + into.rounding * size}, exit, move);
    }

    bool settle_single_state() {
        const linear::Array<double>& values = component_.cost[at_value];
        const double least = std::ranges::min(values);
        Id place = 0;
        while (values[place] > least + margin_ * std::abs(least)) ++place;
        settle(states_.front(),
               {least, std::ranges::min(component_.cost[below_value]), component_.cost[above_value][place]}, place);
        return true;
    }

    /// What an action that exits would cost in all, if it were repeated until it does.
    [[nodiscard]] Estimate until_exit(Id action) const {
        const auto side = [&](Side which, double direction) {
            const double total = component_.cost[which][action] / component_.exit[action];
            return total + direction * component_.rounding * std::abs(total);
        };
        return {side(at_value, 0), side(below_value, -1), side(above_value, 1)};
    }

    /// If no action gains within the component, no policy that exits costs less than the best exit.
    [[nodiscard]] Estimate find_floor() const {
        Estimate floor = Estimate::exactly(infinity);
        for (Id action = 0; action < component_.action_count(); ++action) {
            if (component_.exit[action] > 0) {
                const Estimate own = until_exit(action);
                if (!std::isfinite(own.upper - own.lower)) return Estimate::exactly(-infinity);
                floor = {std::min(floor.value, own.value), std::min(floor.lower, own.lower)};
            } else if (component_.cost[below_value][action] < 0) {
                return Estimate::exactly(-infinity);
            }
        }
        return floor;
    }

    /// Settles the states that can stay in the component for nothing, where every exit costs more.
    Step settle_resting(ComponentGraph& graph, Estimate floor) {
        Flags actions = component_.actions_where([&](Id action) { return component_.is_free(action); });
        if (std::ranges::max(actions) != 0) graph.keep_safe(actions);
        if (std::ranges::max(actions) == 0) return Step::nothing;
        return settle_all(graph.first_of(actions), {0, std::min(0.0, floor.lower), 0});
    }

    Step settle_all(const std::vector<Id>& policy, Estimate estimate) {
        for (Id node = 0; node < component_.size(); ++node)
            if (policy[node] != none) settle(states_[node], estimate, policy[node] - component_.first_action[node]);
        return Step::settled_some;
    }

    /// Settles the states that can get to the floor for nothing, with probability 1.
    Step settle_at_floor(ComponentGraph& graph, Estimate floor) {
        if (!std::isfinite(floor.value)) return Step::nothing;
        floor.upper = floor.value;
        Flags actions = component_.actions_where([&](Id action) {
            if (component_.exit[action] == 0) return component_.is_free(action);
            const Estimate own = until_exit(action);
            if (own.value > floor.value + margin_ * std::abs(floor.value)) return false;
            floor.upper = std::max(floor.upper, own.upper);
            return true;
        });
        // Among mostly costly actions few states could be settled, and numbers do that as well.
        if (2 * std::ranges::count(actions, 1) < component_.size()) return Step::nothing;
        // Staying for ever attains a floor of 0. With a higher floor, `settle_resting` has left no free cycle.
        const bool needs_exit = !may_rest() || floor.value < 0;
        if (!needs_exit)
            graph.keep_safe(actions);
        else if (!graph.keep_surely_exiting(actions))
            return Step::nothing;
        if (std::ranges::max(actions) == 0) return Step::nothing;
        return settle_all(needs_exit ? graph.first_that_exit(actions) : graph.first_of(actions), floor);
    }

    /// Merges the free end components. Then settles the infinite values or, if there are none, all others.
    Step settle_quotient(ComponentGraph& graph, double floor) {
        Flags inside = component_.actions_where([&](Id action) { return component_.is_free(action); });
        const std::optional<std::vector<Id>> part = graph.keep_end_components(inside);
        if (!part) return Step::gave_up;
        const bool merges = std::ranges::max(inside) != 0;
        std::vector<Id> merged_states;
        Component merged;
        ComponentGraph merged_graph(merged, context_);
        if (merges) merged_states = group_by(*part);
        if (merges && !load(merged_states, merged)) return Step::gave_up;
        const std::vector<Id>& states = merges ? merged_states : states_;
        const Component& quotient = merges ? merged : component_;
        ComponentGraph& quotient_graph = merges ? merged_graph : graph;

        if (const Step step = settle_infinite(quotient, quotient_graph, floor); step != Step::nothing) return step;
        std::vector<Id> representatives(quotient.size());
        for (const Id state : states) representatives[node_[state]] = state;
        auto solved = component_values(
            quotient, quotient_graph,
            {problem_.tolerance, margin_, problem_.method, floor, problem_.mdp, representatives}, context_);
        paths_.iterated = true;
        if (!solved) return Step::gave_up;
        paths_.evaluations += solved->evaluations;
        paths_.sweeps = std::max(paths_.sweeps, solved->sweeps);
        const std::vector<Id> policy = merges ? unfold(states, solved->policy, graph, inside) : solved->policy;
        for (Id place = 0; place < component_.size(); ++place) {
            const Id node = node_[states_[place]];
            const auto& [lower, value, upper] = solved->values;
            settle(states_[place], {value[node], lower[node], upper[node]},
                   policy[place] - component_.first_action[place]);
        }
        return Step::settled_some;
    }

    /// Makes one node of each part, and returns the states node by node.
    std::vector<Id> group_by(const std::vector<Id>& part) {
        std::vector<Id> node_of_part(part.size(), none);
        Id nodes = 0;
        for (std::size_t place = 0; place < part.size(); ++place) {
            Id& node = node_of_part[part[place]];
            node_[states_[place]] = node = node == none ? nodes++ : node;
        }
        std::vector<Id> grouped = states_;
        std::ranges::stable_sort(grouped, {}, [&](Id state) { return node_[state]; });
        return grouped;
    }

    /// A policy of the quotient as one of the component. The other states of a node move to its exit state by the
    /// actions `inside`, or keep taking those if the node rests.
    std::vector<Id> unfold(const std::vector<Id>& grouped, const std::vector<Id>& policy, ComponentGraph& graph,
                           Flags& inside) {
        Id first = 0;
        for (const Id state : grouped) {
            const auto count = static_cast<Id>(table_.first_pair[state + 1] - table_.first_pair[state]);
            const Id place = policy[node_[state]] - first;
            paths_.places[state] = place >= 0 && place < count ? place : none;
            first += count;
        }
        for (Id node = 0; node < component_.size(); ++node) {
            if (paths_.places[states_[node]] == none) continue;
            const Id chosen = component_.first_action[node] + paths_.places[states_[node]];
            if (!inside[chosen]) component_.exit[chosen] = 1;  // It leaves the node, which is all that matters here.
            std::fill(&inside[component_.first_action[node]], inside.data() + component_.first_action[node + 1], 0);
            inside[chosen] = 1;
        }
        return graph.first_that_exit(inside);
    }

    Step settle_infinite(const Component& quotient, ComponentGraph& graph, double floor) {
        // Being strongly connected, it can otherwise be left for certain from everywhere.
        if (!meets_infinity_ && std::ranges::max(quotient.exit) > 0) return Step::nothing;
        Flags actions = quotient.actions_where([&](Id action) { return quotient.is_usable(action); });
        if (!graph.keep_surely_exiting(actions)) return Step::gave_up;
        const std::vector<Id> policy = graph.first_of(actions);
        if (std::ranges::min(policy) != none) return Step::nothing;
        if (floor == -infinity && may_rest()) return Step::gave_up;  // Never to exit may then be a gain.
        for (const Id state : states_)
            if (policy[node_[state]] == none) settle(state, Estimate::exactly(infinity), 0);
        return Step::settled_some;
    }

    const PathProblem& problem_;
    const ExplicitModel& table_;
    Id size_;
    double margin_;
    Context& context_;
    Paths paths_;
    std::vector<Id> node_;    // By state: its node in the component at hand, or `none`.
    std::vector<Id> states_;  // Those of that component that are not yet settled.
    Component component_;     // With a node for each of them.
    bool meets_infinity_ = false;
};

const char* method_of(const Paths& paths, Method asked) {
    if (paths.evaluations > 0) return "policy-iteration";
    if (asked == Method::value_iteration) return "value-iteration";
    return paths.iterated || asked == Method::gauss_seidel ? "gauss-seidel" : "backward-induction";
}

}  // namespace

Paths shortest_paths(const PathProblem& problem, std::vector<Estimate> final_costs, Context& context) {
    return TopologicalSolver(problem, std::move(final_costs), context).run();
}

std::optional<Answer> solve_topologically(const Mdp& mdp, const Flags& arrived, double tolerance, Method method,
                                          Stats& stats, Context& context) {
    const std::optional<ExplicitModel> table = list_actions(mdp, context);
    if (!table) return std::nullopt;
    PathProblem problem{mdp, *table, arrived, tolerance, method};
    // The second margin is as small as rounding permits.
    for (const double margin : {problem.margin, 0.0}) {
        problem.margin = margin;
        const Paths paths = shortest_paths(problem, std::vector(mdp.size(), Estimate::exactly(0)), context);
        if (!paths.solved && paths.iterated) continue;
        if (!paths.solved || paths.estimates[mdp.start].value == infinity) break;
        Answer answer =
            conclude(mdp, paths.estimates, picks_of(mdp, paths.places, context), arrived, tolerance, context);
        if (!answer.converged) continue;
        stats.method = method_of(paths, method);
        stats.iterations = paths.evaluations > 0 ? paths.evaluations : std::max<Index>(paths.sweeps, 1);
        return answer;
    }
    return std::nullopt;
}

}  // namespace sojourn::statewise
