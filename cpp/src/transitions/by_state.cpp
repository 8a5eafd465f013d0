// What is worked out for each state of a built model, on demand.
#include <algorithm>
#include <cmath>
#include <optional>

#include "sojourn/support/errors.hpp"
#include "sojourn/support/memory.hpp"
#include "sojourn/support/parallel.hpp"
#include "sojourn/transitions/mdp.hpp"
#include "transitions/expansion.hpp"

namespace sojourn {
namespace {

/// Calls `body(workplace, begin, end)` on batches of states, in parallel; each thread makes one workplace.
template <class Make, class Body>
void for_batches(const Mdp& mdp, Context& context, Make make, Body body) {
    std::vector<std::optional<std::invoke_result_t<Make>>> workplaces(context.threads());
    run_tasks(context, context.threads(), chunk_count(mdp.size()), [&](Index chunk, int worker) {
        auto& workplace = workplaces[worker];
        if (!workplace) workplace.emplace(make());
        const Index end = std::min(mdp.size(), (chunk + 1) * chunk_length);
        for (Index begin = chunk * chunk_length; begin < end; begin += Expansion::capacity)
            body(*workplace, begin, std::min(end, begin + Expansion::capacity));
    });
}

class BlockFinder {
  public:
    explicit BlockFinder(const Mdp& mdp)
        : spec_(mdp.spec.get()),
          expansion_(*spec_, mdp.space),
          limits_(spec_->graph, limit_conditions(*spec_), spec_->variables.size(), 1),
          point_(spec_->variables.size()) {}

    void mark(Index begin, Index end, std::uint64_t* blocking) {
        expansion_.load(begin, end);
        expansion_.for_each_branch([&](const Option* option, const Event& event, const Branch& branch, int number) {
            constexpr double none = 0;
            const Column rates = expansion_.column(event.rate, none);
            for (int lane = 0; lane < end - begin; ++lane) {
                if (expansion_.targets(number)[lane] >= 0 || rates[lane] <= 0 ||
                    !expansion_.is_open(option, event, branch, lane))
                    continue;
                expansion_.target_point(event, branch, lane, point_);
                blocking[lane] |= truncations_broken();
            }
        });
    }

  private:
    /// None if a real limit is broken too.
    std::uint64_t truncations_broken() {
        for (std::size_t index = 0; index < point_.size(); ++index) {
            const Variable& variable = spec_->variables[index];
            if (point_[index] < variable.min || point_[index] > variable.max.value_or(point_[index])) return 0;
        }
        limits_.set_state(0, point_);
        limits_.run(1);
        std::uint64_t broken = 0;
        int truncation = 0;
        for (const Limit& limit : spec_->limits) {
            if (limits_[limit.condition][0] == 0) {
                if (!limit.artificial) return 0;
                broken |= std::uint64_t{1} << std::min(truncation, 63);
            }
            if (limit.artificial) ++truncation;
        }
        return broken;
    }

    const ModelSpec* spec_;
    Expansion expansion_;
    Program limits_;
    std::vector<Coordinate> point_;
};

}  // namespace

std::vector<std::int32_t> declared_order(const Mdp& mdp, Context& context) {
    const StateSpace declared(*mdp.spec, mdp.space.ranges(), Layout::declared(mdp.space.dimensions()),
                              sizeof(std::int32_t), context);
    std::vector<std::int32_t> order(mdp.size());
    run_tasks(context, context.threads(), chunk_count(mdp.size()), [&](Index chunk, int) {
        declared.for_each(
            chunk * chunk_length, std::min(mdp.size(), (chunk + 1) * chunk_length),
            [&](Index place, auto state) { order[place] = static_cast<std::int32_t>(mdp.space.rank(state)); });
    });
    return order;
}

Values tabulate(const Mdp& mdp, const Expression& expression, const std::string& what, Context& context) {
    validate(expression.graph, mdp.space.dimensions());
    if (expression.root < 0 || expression.root >= std::ssize(expression.graph.nodes))
        throw ModelError(what + " is missing.");
    require_memory(static_cast<double>(mdp.size()) * sizeof(double), what);
    Values values(mdp.size());
    const auto make = [&] {
        return Program(expression.graph, {&expression.root, 1}, mdp.space.dimensions(), Expansion::capacity);
    };
    for_batches(mdp, context, make, [&](Program& program, Index begin, Index end) {
        mdp.space.for_each(begin, end,
                           [&](Index index, auto state) { program.set_state(static_cast<int>(index - begin), state); });
        program.run(static_cast<int>(end - begin));
        for (Index index = begin; index < end; ++index) {
            values[index] = program[expression.root][static_cast<int>(index - begin)];
            if (std::isfinite(values[index])) continue;
            std::vector<Coordinate> state(mdp.space.dimensions());
            mdp.space.unrank(index, state);
            throw ModelError(what + " is " + show(values[index]) + " in state " + mdp.show(index) +
                             ", but must be a finite number." +
                             explain_undefined(expression.graph, expression.root, state));
        }
    });
    return values;
}

std::vector<std::uint64_t> blocking_truncations(const Mdp& mdp, Context& context) {
    require_memory(static_cast<double>(mdp.size()) * sizeof(std::uint64_t), "finding the truncation's boundary");
    std::vector<std::uint64_t> blocking(mdp.size());
    if (std::ranges::none_of(mdp.spec->limits, &Limit::artificial)) return blocking;
    for_batches(
        mdp, context, [&] { return BlockFinder(mdp); },
        [&](BlockFinder& finder, Index begin, Index end) { finder.mark(begin, end, &blocking[begin]); });
    return blocking;
}

}  // namespace sojourn
