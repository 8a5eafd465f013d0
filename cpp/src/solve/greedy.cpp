#include "solve/greedy.hpp"

#include <algorithm>
#include <cmath>

#include "sojourn/support/memory.hpp"
#include "sojourn/support/parallel.hpp"

namespace sojourn {
namespace {

/// A drift, and the size of the numbers that it was made from.
struct Score {
    double drift = infinity;
    double size = 0;
};

class RowChooser {
  public:
    RowChooser(const Row& row, const double* values, double scale, double slack)
        : row_(row), values_(values), scale_(scale), slack_(slack) {}

    [[nodiscard]] Score score(const Row::Event& event, const Row::Branch& branch) const {
        const double next = scale_ * values_[branch.target];
        const double here = scale_ * values_[row_.state];
        return {
            event.rate * (branch.lump + (next - here)),
            event.rate * (std::abs(branch.lump) + (branch.target == row_.state ? 0 : std::abs(next) + std::abs(here)))};
    }

    [[nodiscard]] Score score(const Row::Option& option) const {
        Score sum{option.cost, std::abs(option.cost)};
        for (const Row::Event& event : row_.events_of(option)) {
            const auto rate = [&](const Row::Branch& branch) { return score(event, branch); };
            Score best = least(row_.branches_of(event), rate);
            if (event.open != nullptr) {
                best.drift = event.rate * event.open->signal->least(offsets(event, 0));
                best.size += std::abs(best.drift);
            }
            sum = {sum.drift + best.drift, sum.size + best.size};
        }
        return sum;
    }

    /// The first alternative that is as good as the best, to the slack that is left, which it then uses up.
    template <class Alternative, class Rate>
    const Alternative& first_tie(std::span<const Alternative> alternatives, Rate rate, double& least_drift) {
        const Alternative* chosen = &alternatives.front();
        Score best = rate(*chosen);
        double runner_up = infinity;  // The least drift before the best.
        for (const Alternative& alternative : alternatives.subspan(1)) {
            const Score next = rate(alternative);
            if (!(next.drift < best.drift)) continue;
            runner_up = best.drift;
            best = next;
            chosen = &alternative;
        }
        least_drift = best.drift;
        const double acceptable = best.drift + slack_ + 2 * epsilon * best.size;
        if (runner_up > acceptable) return *chosen;
        for (const Alternative& alternative : alternatives) {
            const double drift = rate(alternative).drift;
            if (drift > acceptable) continue;
            slack_ = std::max(0.0, slack_ - (drift - best.drift));
            return alternative;
        }
        return *chosen;
    }

    /// The same for a signal: writes the split, in which earlier choices have a lead that uses up half the slack.
    void split(const Row::Event& event, std::span<std::int32_t> picks) {
        double size = 0;
        for (const Row::Branch& branch : row_.branches_of(event)) size = std::max(size, score(event, branch).size);
        const Signal& signal = *event.open->signal;
        slack_ /= 2;
        const double lead = (slack_ / signal.choices() + 2 * epsilon * size) / event.rate;
        signal.split(offsets(event, lead), event.open->split_in(picks));
        picks[event.decision] = row_.likeliest(event, picks).pick;
    }

  private:
    [[nodiscard]] Signal::Offsets offsets(const Row::Event& event, double lead) const {
        return row_.offsets(event, [&](const Row::Branch& branch) {
            const double change = scale_ * values_[branch.target] - scale_ * values_[row_.state];
            return branch.lump + change + event.open->choice_of(branch.id) * lead;
        });
    }

    template <class Alternative, class Rate>
    static Score least(std::span<const Alternative> alternatives, Rate rate) {
        Score best = rate(alternatives.front());
        for (const Alternative& alternative : alternatives.subspan(1))
            if (const Score next = rate(alternative); next.drift < best.drift) best = next;
        return best;
    }

    const Row& row_;
    const double* values_;
    double scale_;
    double slack_;
};

}  // namespace

double pick_greedily(const Row& row, const double* values, double scale, double slack, std::span<std::int32_t> picks) {
    std::ranges::fill(picks, no_pick);
    RowChooser chooser(row, values, scale, slack);
    double total = 0;
    for (const Row::Control& control : row.controls) {
        double drift = 0;
        const Row::Option& option = chooser.first_tie(
            row.options_of(control), [&](const Row::Option& each) { return chooser.score(each); }, drift);
        total += drift;
        if (control.decision >= 0) picks[control.decision] = option.pick;
        for (const Row::Event& event : row.events_of(option)) {
            if (event.decision < 0) continue;
            const auto rate = [&](const Row::Branch& branch) { return chooser.score(event, branch); };
            if (event.open != nullptr)
                chooser.split(event, picks);
            else
                picks[event.decision] = chooser.first_tie(row.branches_of(event), rate, drift).pick;
        }
    }
    return total;
}

Picks greedy_picks(const Transitions& transitions, const double* values, double scale, double slack, Context& context) {
    const Index states = transitions.size();
    const std::size_t columns = transitions.pick_count();
    require_memory(static_cast<double>(states) * static_cast<double>(columns * sizeof(std::int32_t)), "the policy");
    Picks picks(states, columns);
    if (columns == 0) return picks;
    run_chunks(context, context.threads(), states, [&](Index begin, Index end) {
        Row row;
        for (Index state = begin; state < end; ++state) {
            transitions.read(state, row);
            pick_greedily(row, values, scale, slack, picks[state]);
        }
    });
    return picks;
}

}  // namespace sojourn
