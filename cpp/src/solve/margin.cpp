#include "sojourn/solve/margin.hpp"

#include <cmath>
#include <limits>

#include "sojourn/solve/greedy.hpp"
#include "sojourn/support/memory.hpp"
#include "sojourn/support/parallel.hpp"
#include "solve/discounting.hpp"

namespace sojourn {
namespace {

constexpr Margin not_arising{std::numeric_limits<double>::quiet_NaN(), 0, false};

/// What an alternative leads to. The gain comes first, and the cost settles ties in it.
struct Prospect {
    double gain = 0;
    double gain_error = 0;
    double cost = 0;
    double size = 0;
};

bool has_worse_gain(const Prospect& one, const Prospect& other) {
    return one.gain - other.gain > one.gain_error + other.gain_error;
}

class Appraiser {
  public:
    Appraiser(const Row& row, const Solution& sequel, double scale, double gain_tolerance)
        : row_(row), sequel_(sequel), scale_(scale), gain_tolerance_(gain_tolerance) {}

    [[nodiscard]] Margin margin(int decision, std::span<const std::int32_t> picks) const {
        for (const Row::Control& control : row_.controls) {
            if (control.decision == decision) return margin_among(row_.options_of(control), picks[decision]);
            for (const Row::Option& option : row_.options_of(control)) {
                if (control.decision != no_decision && option.pick != picks[control.decision]) continue;
                for (const Row::Event& event : row_.events_of(option))
                    if (event.decision == decision) return margin_among(row_.branches_of(event), picks[decision]);
            }
        }
        return not_arising;
    }

  private:
    [[nodiscard]] Prospect prospect(const Row::Branch& branch) const {
        const double here = sequel_.values[row_.state];
        const double change = scale_ * (sequel_.values[branch.target] - (std::isfinite(here) ? here : 0));
        const double gain = sequel_.gains.empty() ? 0 : sequel_.gains[branch.target] - sequel_.gains[row_.state];
        return {gain, gain_tolerance_, branch.lump + change, std::abs(branch.lump) + std::abs(change)};
    }

    [[nodiscard]] Prospect prospect(const Row::Option& option) const {
        Prospect sum{0, 0, option.cost, std::abs(option.cost)};
        for (const Row::Event& event : row_.events_of(option)) {
            const auto branches = row_.branches_of(event);
            Prospect best = prospect(branches.front());
            for (const Row::Branch& branch : branches.subspan(1)) {
                const Prospect next = prospect(branch);
                if (has_worse_gain(best, next) || (!has_worse_gain(next, best) && next.cost < best.cost)) best = next;
            }
            sum.gain += event.rate * best.gain;
            sum.gain_error += event.rate * best.gain_error;
            sum.cost += event.rate * best.cost;
            sum.size += event.rate * best.size;
        }
        return sum;
    }

    template <class Alternative>
    [[nodiscard]] Margin margin_among(std::span<const Alternative> alternatives, std::int32_t pick) const {
        const auto picked = std::ranges::find(alternatives, pick, &Alternative::pick);
        if (picked == alternatives.end()) return not_arising;
        Margin least{infinity, 0, alternatives.size() > 1};
        if (least.contested && sequel_.values[row_.state] == infinity) return {0, 0, true};  // Nothing helps.
        const Prospect taken = prospect(*picked);
        for (const Alternative& alternative : alternatives) {
            if (alternative.pick == pick) continue;
            const Prospect other = prospect(alternative);
            if (has_worse_gain(other, taken)) continue;
            const double amount = other.cost > taken.cost ? other.cost - taken.cost : 0;
            if (amount < least.amount) least = {amount, amount > 0 ? std::max(taken.size, other.size) : 0, true};
        }
        return least;
    }

    const Row& row_;
    const Solution& sequel_;
    double scale_;
    double gain_tolerance_;
};

}  // namespace

std::vector<Margin> margins(const Solution& solution, const Solution& sequel, int decision,
                            std::span<const std::int32_t> states, double gain_tolerance, Context& context) {
    const Mdp& mdp = *solution.mdp;
    const auto* horizon = std::get_if<Horizon>(&solution.objective);
    const double scale = horizon ? horizon->factor : discounting_of(solution.objective, mdp.spec->clock).factor;
    const Index count = std::ssize(states);
    require_memory(static_cast<double>(count) * sizeof(Margin), "the policy's margins");
    std::vector<Margin> found(states.size());
    run_tasks(context, context.threads_for(count), chunk_count(count), [&](Index chunk, int) {
        Row row;
        const Appraiser appraiser(row, sequel, scale, gain_tolerance);
        std::vector<std::int32_t> greedy(mdp.spec->decisions.size());
        for (Index place = chunk * chunk_length; place < std::min(count, (chunk + 1) * chunk_length); ++place) {
            mdp.transitions.read(states[place], row);
            if (solution.picks.empty()) pick_greedily(row, solution.values.data(), scale, solution.tie_slack, greedy);
            found[place] = appraiser.margin(decision, solution.picks.empty() ? greedy : solution.picks[row.state]);
        }
    });
    return found;
}

}  // namespace sojourn
