#include "solve/multigrid/nesting.hpp"

#include <algorithm>
#include <cmath>

#include "sojourn/model/rule.hpp"
#include "sojourn/support/errors.hpp"
#include "support/parallel.hpp"

namespace sojourn::multigrid {
namespace {

Coordinate floor_of(const Mdp& mdp, int axis) { return static_cast<Coordinate>(mdp.space.ranges()[axis].lower); }

/// The height up to which a queue is not halved: the largest sum of the short axes in any state. Those may count the
/// customers in service, and conditions such as `in service <= present` must keep their meaning.
Coordinate kept_height(const Mdp& mdp, const Axes& axes) {
    if (!axes.has_short_ones()) return 0;
    Coordinate most = 0;
    std::vector<Coordinate> state(mdp.space.dimensions());
    for (Index run = 0; run < mdp.space.run_count(); ++run) {
        mdp.space.state_in_run(run, 0, state);
        Coordinate sum = 0;
        for (int axis = 0; axis < axes.count(); ++axis)
            sum += axes.is_long(axis) ? 0 : state[axis] - floor_of(mdp, axis);
        most = std::max(most, sum);
    }
    return most;
}

Coordinate halved(Coordinate height, Coordinate kept) { return std::max(height / 2, std::min(height, kept)); }

/// Makes every expression read `floor + 2 x` for a long axis x. Those that may compare it with phases read `floor + x`
/// up to the kept height.
class Halving {
  public:
    Halving(const Mdp& mdp, const Axes& axes) : mdp_(mdp), spec_(*mdp.spec), kept_(kept_height(mdp, axes)) {
        spec_.graph.nodes.clear();
        two_ = spec_.graph.add({.value = 2});
        for (const int axis : axes.long_axes()) {
            Variable& variable = spec_.variables[axis];
            variable = {variable.name, 0, (axes.extent(axis) - 1) / 2,
                        halved(variable.start - floor_of(mdp, axis), kept_)};
        }
        const NodeId linear_shift = copy_graph(axes, 0);
        if (kept_ > 0) copy_graph(axes, kept_);
        if (spec_.cost != no_node) spec_.cost += linear_shift;
        // A limit on a sum must stay linear, or it would block a move from one queue to another.
        for (Limit& limit : spec_.limits) {
            const std::vector<int> read = variables_read(*mdp.spec, {&limit.condition, 1});
            const bool is_linear = std::ranges::all_of(read, [&](int axis) { return axes.is_long(axis); });
            limit.condition += is_linear ? linear_shift : shift_;
        }
        halve(spec_.events, axes);
        for (Control& control : spec_.controls) {
            for (Option& option : control.options) {
                renumber(option.when);
                renumber(option.cost);
                halve(option.events, axes);
            }
        }
        for (Decision& decision : spec_.decisions) {
            if (!decision.rule) continue;
            auto rule = std::make_shared<Rule>(*decision.rule);
            renumber(*rule);
            decision.rule = std::move(rule);
        }
    }

    /// Null if something reads the state other than through the graph, or sets a long queue to anything but a constant.
    std::shared_ptr<const ModelSpec> finish() && {
        return is_sound_ && spec_.graph.functions.empty() ? std::make_shared<ModelSpec>(std::move(spec_)) : nullptr;
    }

  private:
    /// Appends the model's nodes, and returns by how much their numbers have grown. `renumber` then leads to them.
    NodeId copy_graph(const Axes& axes, Coordinate kept) {
        Graph& graph = spec_.graph;
        const auto constant = [&](Coordinate value) { return graph.add({.value = static_cast<double>(value)}); };
        std::vector<Node> stretched(spec_.variables.size());
        for (const int axis : axes.long_axes()) {
            const NodeId own = graph.add({.op = Op::variable, .value = 1.0 * axis});
            NodeId height = graph.add({Op::multiply, two_, own});
            if (kept > 0)
                height = graph.add({Op::where, graph.add({Op::less_equal, own, constant(kept)}), own, height});
            stretched[axis] = {Op::add, height, constant(floor_of(mdp_, axis))};
        }
        shift_ = static_cast<NodeId>(graph.nodes.size());
        for (Node node : mdp_.spec->graph.nodes) {
            for (NodeId* operand : {&node.a, &node.b, &node.c}) renumber(*operand);
            // Draws are numbered after the variables.
            const bool is_long =
                node.op == Op::variable && node.value < axes.count() && axes.is_long(static_cast<int>(node.value));
            graph.add(is_long ? stretched[static_cast<int>(node.value)] : node);
        }
        return shift_;
    }

    void renumber(NodeId& node) const { node += node == no_node ? 0 : shift_; }

    void renumber(Rule& rule) {  // NOLINT(misc-no-recursion): as deep as the rule
        is_sound_ = is_sound_ && rule.table == nullptr;
        for (NodeId& term : rule.terms) renumber(term);
        for (Rule& part : rule.parts) renumber(part);
    }

    void halve(std::vector<Event>& events, const Axes& axes) {
        for (Event& event : events) {
            is_sound_ = is_sound_ && event.signal == nullptr;
            renumber(event.when);
            renumber(event.nearby_rate);
            event.rate = spec_.graph.add({Op::divide, event.rate + shift_, two_});
            for (Branch& branch : event.branches) {
                renumber(branch.when);
                is_sound_ = is_sound_ && branch.chance == nullptr;
                bool jumps = false;
                for (Update& update : branch.updates) {
                    renumber(update.value);
                    if (update.relative || !axes.is_long(update.variable)) continue;
                    jumps = true;
                    const Node target = spec_.graph[update.value];
                    const double height =
                        std::floor((target.value - static_cast<double>(floor_of(mdp_, update.variable))) / 2);
                    update.value = spec_.graph.add({.value = height});
                    is_sound_ = is_sound_ && target.op == Op::constant;
                }
                // A step stands for two, but a jump to a fixed place for one.
                renumber(branch.cost);
                if (branch.cost != no_node && !jumps) branch.cost = spec_.graph.add({Op::multiply, branch.cost, two_});
            }
        }
    }

    const Mdp& mdp_;
    ModelSpec spec_;
    Coordinate kept_;
    NodeId two_ = no_node;
    NodeId shift_ = 0;
    bool is_sound_ = true;
};

/// For a state in a corner, around which the halved model lacks the points to interpolate between.
double value_nearby(const Mdp& coarse, const Values& known, const Mdp& fine, std::span<const int> long_axes,
                    Coordinate kept, Index state) {
    std::vector<Coordinate> below(fine.space.dimensions());
    fine.space.unrank(state, below);
    for (const int axis : long_axes) below[axis] = halved(below[axis] - floor_of(fine, axis), kept);
    std::vector<Coordinate> point = below;
    const auto neighbours = static_cast<int>(std::pow(3, long_axes.size()));
    for (int neighbour = 0; neighbour < neighbours; ++neighbour) {
        // Its digits in base 3 stand for a step of 0, 1 or -1.
        for (int digits = neighbour; const int axis : long_axes) {
            point[axis] = below[axis] + (digits + 1) % 3 - 1;
            digits /= 3;
        }
        if (const Index rank = coarse.space.rank(point); rank >= 0) return known[rank];
    }
    return 0;
}

}  // namespace

std::shared_ptr<const Mdp> halved_model(const Mdp& mdp, const Axes& axes, Context& context) {
    std::shared_ptr<const ModelSpec> spec = Halving(mdp, axes).finish();
    try {
        return spec ? build(std::move(spec), context, &mdp.space.layout()) : nullptr;
    } catch (const ModelError&) {  // Such as a rule that asks for a step which is now blocked.
        return nullptr;
    } catch (const NotConverged&) {  // Time is over, as the caller will find.
        return nullptr;
    }
}

void interpolate(const Mdp& coarse, const Values& known, const Mdp& fine, const Axes& axes, Values& values,
                 Context& context) {
    const std::vector<int> long_axes = axes.long_axes();
    const StateSpace& space = fine.space;
    const Coordinate kept = kept_height(fine, axes);
    constexpr Index runs_per_task = 64;
    const Index tasks = (space.run_count() + runs_per_task - 1) / runs_per_task;
    run_tasks(context, context.threads_for(10 * fine.size()), tasks, [&](Index task, int) {
        std::vector<Coordinate> state(space.dimensions());
        std::vector<Coordinate> point(space.dimensions());
        std::array<std::vector<std::int32_t>, 3> ranks;
        for (Index run = task * runs_per_task; run < std::min(space.run_count(), (task + 1) * runs_per_task); ++run) {
            const Index length = space.run_begin(run + 1) - space.run_begin(run);
            for (Index parity = 0; parity < std::min<Index>(2, length); ++parity) {
                // A state lies halfway between its coordinates rounded down and up. The third point is one further
                // down.
                space.state_in_run(run, parity, state);
                for (const int side : {-1, 0, 1}) {
                    point = state;
                    for (const int axis : long_axes) {
                        const Coordinate height = state[axis] - floor_of(fine, axis);
                        point[axis] = height / 2 + side * (height % 2);
                    }
                    ranks[side + 1].resize((length - parity + 1) / 2);
                    coarse.space.rank_along(point, ranks[side + 1]);
                }
                for (Index place = 0; place < std::ssize(ranks[0]); ++place) {
                    const auto [before, down, up] = std::array{ranks[0][place], ranks[1][place], ranks[2][place]};
                    double& value = values[space.run_begin(run) + parity + 2 * place];
                    if (down >= 0 && up >= 0)
                        value = (known[down] + known[up]) / 2;
                    else if (down >= 0 && before >= 0)
                        value = known[down] + (known[down] - known[before]) / 2;
                    else if (std::max(down, up) >= 0)
                        value = known[std::max(down, up)];
                    else
                        value = value_nearby(coarse, known, fine, long_axes, kept,
                                             space.run_begin(run) + parity + 2 * place);
                }
            }
        }
    });
}

}  // namespace sojourn::multigrid
