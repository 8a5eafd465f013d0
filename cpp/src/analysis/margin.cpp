#include "analysis/margin.hpp"

#include <cmath>
#include <limits>

#include "operator/backup.hpp"
#include "sojourn/analysis/policy.hpp"
#include "solve/discounting.hpp"
#include "support/memory.hpp"
#include "support/parallel.hpp"

namespace sojourn {
namespace {

constexpr Margin not_arising{std::numeric_limits<double>::quiet_NaN(), 0, false};

/// What an alternative leads to. The gain comes first, and the cost settles ties in it.
struct ActionValue {
    double gain = 0;
    double gain_error = 0;
    double cost = 0;
    double size = 0;

    [[nodiscard]] bool has_worse_gain(const ActionValue& other) const {
        return gain - other.gain > gain_error + other.gain_error;
    }
    friend ActionValue operator+(const ActionValue& a, const ActionValue& b) {
        return {a.gain + b.gain, a.gain_error + b.gain_error, a.cost + b.cost, a.size + b.size};
    }
    friend ActionValue operator*(const ActionValue& a, double rate) {
        return {a.gain * rate, a.gain_error * rate, a.cost * rate, a.size * rate};
    }
    friend bool operator<(const ActionValue& a, const ActionValue& b) {
        return b.has_worse_gain(a) || (!a.has_worse_gain(b) && a.cost < b.cost);
    }
    [[nodiscard]] double offset(const ActionValue& least) const { return has_worse_gain(least) ? infinity : cost; }
    void expect(double mean) {
        cost = mean;
        size += std::abs(mean);
    }
};

class MarginReader {
  public:
    MarginReader(const Row& row, const Solution& sequel, double scale, double gain_tolerance)
        : row_(row), sequel_(sequel), scale_(scale), gain_tolerance_(gain_tolerance) {}

    [[nodiscard]] Margin margin(const Row::Control& control, std::span<const std::int32_t> picks) const {
        return margin_among(row_.options_of(control), picks[control.decision]);
    }

    [[nodiscard]] Margin margin(const Row::Event& event, std::span<const std::int32_t> picks, int bin) const {
        const std::int32_t pick = picks[event.decision];
        if (pick == no_pick) return not_arising;
        if (event.open == nullptr) return margin_among(row_.branches_of(event), pick);
        if (bin < 0) return loss_without(event, pick);
        const EventInBin known = event_in_bin(row_, event, picks, bin);
        return margin_among(std::span(known.branches), known.pick);
    }

  private:
    [[nodiscard]] ActionValue value_of(const Row::Branch& branch) const {
        const double here = sequel_.values[row_.state];
        const double change = scale_ * (sequel_.values[branch.target] - (std::isfinite(here) ? here : 0));
        const double gain = sequel_.gains.empty() ? 0 : sequel_.gains[branch.target] - sequel_.gains[row_.state];
        return {gain, gain_tolerance_, branch.impulse + change, std::abs(branch.impulse) + std::abs(change)};
    }

    [[nodiscard]] ActionValue value_of(const Row::Option& option) const {
        return backup_option(
            row_, {}, option, [](const Row::Option& own) { return ActionValue{0, 0, own.cost, std::abs(own.cost)}; },
            [&](const Row::Branch& branch) { return value_of(branch); });
    }

    [[nodiscard]] Margin loss_without(const Row::Event& event, std::int32_t pick) const {
        if (event.end - event.begin == 1) return {infinity, 0, false};
        const auto best_without = [&](std::int32_t withdrawn) {
            const auto of_branch = [&](const Row::Branch& branch) {
                return branch.pick == withdrawn ? ActionValue{infinity} : value_of(branch);
            };
            return backup_event(row_, {}, event, of_branch).value;
        };
        const ActionValue with = best_without(no_pick);
        const ActionValue without = best_without(pick);
        if (without.has_worse_gain(with)) return {infinity, 0, true};
        return {without.cost > with.cost ? without.cost - with.cost : 0, std::max(with.size, without.size), true};
    }

    template <class Alternative>
    [[nodiscard]] Margin margin_among(std::span<const Alternative> alternatives, std::int32_t pick) const {
        const auto picked = std::ranges::find(alternatives, pick, &Alternative::pick);
        if (picked == alternatives.end()) return not_arising;
        Margin least{infinity, 0, alternatives.size() > 1};
        if (least.contested && sequel_.values[row_.state] == infinity) return {0, 0, true};  // Nothing helps.
        const ActionValue taken = value_of(*picked);
        for (const Alternative& alternative : alternatives) {
            if (alternative.pick == pick) continue;
            const ActionValue other = value_of(alternative);
            if (other.has_worse_gain(taken)) continue;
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

std::vector<Margin> margins(const Solution& solution, const Solution& sequel, std::span<const std::int32_t> decisions,
                            std::span<const std::int32_t> bins, std::span<const std::int32_t> states,
                            double gain_tolerance, Context& context) {
    const Mdp& mdp = *solution.mdp;
    const auto* horizon = std::get_if<Horizon>(&solution.objective);
    const double scale = horizon ? horizon->factor : discounting_of(solution.objective, mdp.spec->clock).factor;
    const Index count = std::ssize(states);
    require_memory(static_cast<double>(count) * static_cast<double>(decisions.size() * sizeof(Margin)),
                   "the policy's margins");
    std::vector<Margin> found(decisions.size() * states.size(), not_arising);
    std::vector<Id> listed_at(mdp.spec->decisions.size(), none);
    for (Id place = 0; place < std::ssize(decisions); ++place) listed_at[decisions[place]] = place;
    const auto place_of = [&](std::int32_t decision) { return decision < 0 ? none : listed_at[decision]; };
    run_chunks(context, context.threads_for(count), count, [&](Index begin, Index end) {
        Row row;
        const MarginReader reader(row, sequel, scale, gain_tolerance);
        std::vector<std::int32_t> picks(mdp.transitions.pick_count());
        for (Index place = begin; place < end; ++place) {
            mdp.transitions.read(states[place], row);
            read_picks(solution, row, picks);
            for (const Row::Control& control : row.controls) {
                if (const Id listed = place_of(control.decision); listed != none)
                    found[listed * count + place] = reader.margin(control, picks);
                for (const Row::Event& event :
                     row.events_of(Row::picked(row.options_of(control), control.decision, picks)))
                    if (const Id listed = place_of(event.decision); listed != none)
                        found[listed * count + place] = reader.margin(event, picks, bins[listed]);
            }
        }
    });
    return found;
}

}  // namespace sojourn
