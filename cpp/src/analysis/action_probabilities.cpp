#include "analysis/action_probabilities.hpp"

#include <algorithm>
#include <cmath>

namespace sojourn {

ActionProbabilities::ActionProbabilities(const Mdp& mdp, std::span<const double> seen)
    : spec_(mdp.spec.get()),
      seen_(seen),
      successors_(*spec_, mdp.space),
      restriction_(*spec_),
      shares_(spec_->decisions.size()),
      signalled_(spec_->decisions.size()) {
    if (spec_->arrays && has_rule(*spec_, 0)) arrays_.emplace(*spec_);
}

void ActionProbabilities::load(Index begin, Index end) {
    begin_ = begin;
    successors_.load(begin, end);
}

const std::vector<std::vector<Share>>& ActionProbabilities::find(Index state, std::span<const std::int32_t> decided) {
    for (std::vector<Share>& shares : shares_) shares.clear();
    for (Signalled& each : signalled_) each.ranges.clear();
    if (arrays_ && spec_->arrays) {
        for (const Share& share : arrays_->pairs(state))
            add(0, spec_->arrays->action[spec_->arrays->first_pair[state] + share.alternative], share.probability);
    }
    lane_ = static_cast<int>(state - begin_);
    add_choices(nullptr, spec_->events, 0, 1);
    for (const Control& control : spec_->controls) add_options(control, decided[control.decision]);
    for (std::vector<Share>& shares : shares_) {
        double total = 0;
        for (const Share& share : shares) total += share.probability;
        for (Share& share : shares) share.probability /= total;
    }
    return shares_;
}

void ActionProbabilities::add(int decision, int alternative, double weight) {
    std::vector<Share>& shares = shares_[decision];
    const auto found = std::ranges::find(shares, alternative, &Share::alternative);
    if (found == shares.end())
        shares.push_back({alternative, weight});
    else
        found->probability += weight;
}

void ActionProbabilities::add_options(const Control& control, int decided) {
    const auto take = [&](int pick, double probability) {
        const Option& option = control.options[pick];
        add_choices(&option, option.events, successors_.first_branch(control, pick), probability);
    };
    if (has_rule(*spec_, control.decision)) {
        for (const Share& share : restriction_.options(successors_, control, lane_)) {
            add(control.decision, share.alternative, share.probability);
            take(share.alternative, share.probability);
        }
    } else if (decided != no_pick) {
        take(decided, 1);
    }
}

/// Mixed options may share a decision, so each counts by how often its event fires.
void ActionProbabilities::add_choices(const Option* option, const std::vector<Event>& events, int branch,
                                      double weight) {
    for_each_numbered(events, branch, [&](const Event& event, int first) {
        if (!has_rule(*spec_, event.decision) || !successors_.can_fire(first, event.branches.size(), lane_)) return;
        const double rate = successors_.rate(event, lane_);
        if (rate == 0) return;
        const bool is_seen = !seen_.empty() && !std::isnan(seen_[event.decision]);
        const std::optional<double> seen = is_seen ? std::optional(seen_[event.decision]) : std::nullopt;
        for (const Share& share : restriction_.choices(successors_, option, event, first, lane_, seen))
            add(event.decision, event.branches[share.alternative].alternative, weight * rate * share.probability);
        if (Signalled& kept = signalled_[event.decision]; event.signal && kept.ranges.empty()) {
            kept.event = first;
            kept.ranges.assign(restriction_.ranges().begin(), restriction_.ranges().end());
        }
    });
}

}  // namespace sojourn
