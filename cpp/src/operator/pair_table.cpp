#include "operator/pair_table.hpp"

#include <algorithm>
#include <limits>
#include <utility>

#include "operator/backup.hpp"
#include "sojourn/support/errors.hpp"
#include "support/memory.hpp"

namespace sojourn {
namespace {

constexpr std::size_t poll_interval = 4096;

ActionCount count_all_actions(const Mdp& mdp, Context& context) {
    ActionCount total{0, 0};
    Row row;
    for (Index state = 0; state < mdp.size(); ++state) {
        if (static_cast<std::size_t>(state) % poll_interval == 0) context.poll();
        mdp.transitions.read(state, row);
        total.meet(count_actions(row));
    }
    return total;
}

/// By decision, what its digit is worth in an action's number.
std::vector<std::int32_t> digit_weights(const ModelSpec& spec) {
    double actions = 1;
    for (const Decision& decision : spec.decisions)
        actions *= static_cast<double>(std::max<std::size_t>(decision.alternatives.size(), 1));
    if (actions > std::numeric_limits<std::int32_t>::max())
        throw TooLarge("the product of the model's decisions has " + show_count(actions) +
                       " actions, too many to write out");
    std::vector<std::int32_t> weights(spec.decisions.size(), 1);
    for (std::size_t decision = weights.size(); decision-- > 1;)
        weights[decision - 1] =
            weights[decision] * std::max(static_cast<std::int32_t>(spec.decisions[decision].alternatives.size()), 1);
    return weights;
}

/// Appends the pairs of one state after another, turning through each state's decisions like an odometer.
class Expander {
  public:
    Expander(const Mdp& mdp, std::span<const std::int32_t> order, PairTable& out)
        : mdp_(&mdp), out_(&out), weights_(digit_weights(*mdp.spec)), number_(order.size()) {
        for (std::size_t i = 0; i < order.size(); ++i)
            number_[static_cast<std::size_t>(order[i])] = static_cast<std::int32_t>(i);
        for_each_event(*mdp.spec, [&](const Event& event) {
            for (const Branch& branch : event.branches) alternative_.push_back(branch.alternative);
        });
        out.start = number_[static_cast<std::size_t>(mdp.start)];
    }

    void add_state(Index state, Context& context) {
        mdp_->transitions.read(state, row_);
        option_.assign(row_.controls.size(), 0);
        branch_.assign(row_.events.size(), 0);
        for (bool more = true; more; more = advance()) {
            if (out_->action.size() % poll_interval == 0) context.poll();
            add_pair();
        }
        out_->first_pair.push_back(std::ssize(out_->action));
    }

  private:
    [[nodiscard]] const Row::Option& option_of(std::size_t control) const {
        return row_.options_of(row_.controls[control])[option_[control]];
    }

    [[nodiscard]] std::int32_t digit(std::int32_t decision, std::int32_t alternative) const {
        return decision == no_decision ? 0 : weights_[static_cast<std::size_t>(decision)] * alternative;
    }

    [[nodiscard]] std::int32_t alternative_of(const Row::Option& option) const {
        const auto& arrays = mdp_->spec->arrays;
        if (!arrays) return option.pick;
        const Index pair = arrays->first_pair[static_cast<std::size_t>(row_.state)] + option.pick;
        return arrays->action[static_cast<std::size_t>(pair)];
    }

    /// Moves on to the next combination, and says whether there was one.
    bool advance() {
        for (std::size_t control = option_.size(); control-- > 0;) {
            const Row::Option& option = option_of(control);
            for (auto event = static_cast<std::size_t>(option.end); event-- > static_cast<std::size_t>(option.begin);) {
                if (++branch_[event] < row_.branches_of(row_.events[event]).size()) return true;
                branch_[event] = 0;
            }
            if (++option_[control] < row_.options_of(row_.controls[control]).size()) return true;
            option_[control] = 0;
        }
        return false;
    }

    void add_pair() {
        std::int32_t action = 0;
        double cost = 0;
        moves_.clear();
        for (std::size_t control = 0; control < option_.size(); ++control) {
            const Row::Option& option = option_of(control);
            if (const auto decision = row_.controls[control].decision; decision != no_decision)
                action += digit(decision, alternative_of(option));
            cost += option.cost;
            for (auto i = static_cast<std::size_t>(option.begin); i < static_cast<std::size_t>(option.end); ++i) {
                const Row::Event& event = row_.events[i];
                const Row::Branch& branch = row_.branches_of(event)[branch_[i]];
                if (event.decision != no_decision)
                    action += digit(event.decision, alternative_[static_cast<std::size_t>(branch.id)]);
                cost += event.rate * branch.impulse;
                if (branch.target != row_.state)
                    moves_.emplace_back(number_[static_cast<std::size_t>(branch.target)], event.rate);
            }
        }
        out_->action.push_back(action);
        out_->cost.push_back(cost);
        add_moves();
    }

    void add_moves() {
        std::ranges::sort(moves_);
        std::int32_t last = -1;
        for (const auto& [target, rate] : moves_) {
            if (std::exchange(last, target) == target) {
                out_->rate.back() += rate;
            } else {
                out_->target.push_back(target);
                out_->rate.push_back(rate);
            }
        }
        out_->row_start.push_back(std::ssize(out_->target));
    }

    const Mdp* mdp_;
    PairTable* out_;
    std::vector<std::int32_t> weights_;
    std::vector<std::int32_t> number_;       // By the engine's number of a state, its declared one.
    std::vector<std::int32_t> alternative_;  // By branch of the model.
    Row row_;
    std::vector<std::size_t> option_, branch_;  // The odometer: by control and by event of the row.
    std::vector<std::pair<std::int32_t, double>> moves_;
};

}  // namespace

PairTable tabulate_pairs(const Mdp& mdp, double copies, Context& context) {
    for_each_event(*mdp.spec, [](const Event& event) {
        if (event.signal)
            throw ModelError("event '" + event.name +
                             "' has a signal, so its actions are all sets of limits on that: too many to write out.");
    });
    const ActionCount size = count_all_actions(mdp, context);
    constexpr double pair_bytes = sizeof(std::int32_t) + sizeof(double) + sizeof(Index);
    constexpr double entry_bytes = sizeof(std::int32_t) + sizeof(double);
    constexpr double state_bytes = sizeof(Index) + 2 * sizeof(std::int32_t);
    require_memory(
        copies * (size.actions * pair_bytes + size.moves * entry_bytes + static_cast<double>(mdp.size()) * state_bytes),
        "a model written out as " + show_count(size.actions) + " pairs of a state and an action");

    const std::vector<std::int32_t> order = declared_order(mdp, context);
    PairTable out;
    Expander expander(mdp, order, out);
    out.first_pair.reserve(order.size() + 1);
    out.action.reserve(static_cast<std::size_t>(size.actions));
    out.cost.reserve(static_cast<std::size_t>(size.actions));
    out.row_start.reserve(static_cast<std::size_t>(size.actions) + 1);
    out.target.reserve(static_cast<std::size_t>(size.moves));
    out.rate.reserve(static_cast<std::size_t>(size.moves));
    out.first_pair.push_back(0);
    out.row_start.push_back(0);
    for (const std::int32_t state : order) expander.add_state(state, context);
    return out;
}

}  // namespace sojourn
