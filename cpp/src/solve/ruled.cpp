#include "sojourn/solve/ruled.hpp"

#include <algorithm>
#include <optional>

#include "transitions/batches.hpp"
#include "transitions/narrowing.hpp"

namespace sojourn {
namespace {

class ShareFinder {
  public:
    explicit ShareFinder(const Mdp& mdp)
        : spec_(mdp.spec.get()), expansion_(*spec_, mdp.space), narrowing_(*spec_), shares_(spec_->decisions.size()) {
        if (spec_->arrays && has_rule(*spec_, 0)) arrays_.emplace(*spec_);
    }

    void load(Index begin, Index end) {
        begin_ = begin;
        expansion_.load(begin, end);
    }

    const std::vector<std::vector<Share>>& find(Index state, std::span<const std::int32_t> decided) {
        for (std::vector<Share>& shares : shares_) shares.clear();
        if (arrays_ && spec_->arrays) {
            for (const Share& share : arrays_->pairs(state))
                add(0, spec_->arrays->action[spec_->arrays->first_pair[state] + share.alternative], share.probability);
        }
        lane_ = static_cast<int>(state - begin_);
        add_choices(nullptr, spec_->events, 0, 1);
        int branch = count_branches(spec_->events);
        for (const Control& control : spec_->controls) add_options(control, decided[control.decision], branch);
        for (std::vector<Share>& shares : shares_) {
            double total = 0;
            for (const Share& share : shares) total += share.probability;
            for (Share& share : shares) share.probability /= total;
        }
        return shares_;
    }

  private:
    void add(int decision, int alternative, double weight) {
        std::vector<Share>& shares = shares_[decision];
        const auto found = std::ranges::find(shares, alternative, &Share::alternative);
        if (found == shares.end())
            shares.push_back({alternative, weight});
        else
            found->probability += weight;
    }

    void add_options(const Control& control, int decided, int& branch) {
        if (has_rule(*spec_, control.decision))
            for (const Share& share : narrowing_.options(expansion_, control, branch, lane_))
                add(control.decision, share.alternative, share.probability);
        for (int pick = 0; pick < std::ssize(control.options); ++pick) {
            const Option& option = control.options[pick];
            if (pick == decided) add_choices(&option, option.events, branch, 1);
            for (const Share& share : shares_[control.decision])
                if (share.alternative == pick) add_choices(&option, option.events, branch, share.probability);
            branch += count_branches(option.events);
        }
    }

    /// Mixed options may share a decision, so each counts by how often its event fires.
    void add_choices(const Option* option, const std::vector<Event>& events, int branch, double weight) {
        for (const Event& event : events) {
            const bool arises = has_rule(*spec_, event.decision) &&
                                expansion_.can_fire(branch, event.branches.size(), lane_) &&
                                expansion_.rate(event, lane_) > 0;
            if (arises)
                for (const Share& share : narrowing_.choices(expansion_, option, event, branch, lane_))
                    add(event.decision, event.branches[share.alternative].alternative,
                        weight * expansion_.rate(event, lane_) * share.probability);
            branch += static_cast<int>(event.branches.size());
        }
    }

    const ModelSpec* spec_;
    Expansion expansion_;
    Narrowing narrowing_;
    std::optional<ArrayNarrowing> arrays_;
    std::vector<std::vector<Share>> shares_;
    Index begin_ = 0;
    int lane_ = 0;
};

}  // namespace

std::vector<std::vector<Share>> ruled_shares(const Mdp& mdp, Index state, std::span<const std::int32_t> decided) {
    ShareFinder finder(mdp);
    finder.load(state, state + 1);
    return finder.find(state, decided);
}

void add_likeliest(const Mdp& mdp, Picks& alternatives, Context& context) {
    if (std::ranges::none_of(mdp.spec->decisions, [](const Decision& each) { return each.rule != nullptr; })) return;
    const auto complete = [&](ShareFinder& finder, Index begin, Index end) {
        finder.load(begin, end);
        for (Index state = begin; state < end; ++state) {
            std::int32_t* taken = alternatives[state].data();
            for (const std::vector<Share>& shares : finder.find(state, alternatives[state])) {
                if (!shares.empty()) *taken = std::ranges::max(shares, {}, &Share::probability).alternative;
                ++taken;
            }
        }
    };
    for_batches(mdp, context, [&] { return ShareFinder(mdp); }, complete);
}

}  // namespace sojourn
