#include "solve/multigrid/distribution.hpp"

#include <cmath>
#include <numeric>

#include "sojourn/support/errors.hpp"
#include "solve/multigrid/hierarchy.hpp"
#include "solve/multigrid/patience.hpp"

namespace sojourn {
namespace multigrid {
namespace {

/// Lists a chain's rows as the moves of tiles: the k-th move holds the k-th entry of each row.
void visit_rows(const Chain& chain, const Block& block, const GreedyPolicy::Visit& visit) {
    struct Entries {
        Lanes rates{};
        std::array<std::int32_t, tile_width> links{};
        LaneMask lanes = 0;
    };
    std::vector<Entries> entries;
    std::vector<GreedyPolicy::Move> moves;
    for (const Tile& tile : block.tiles) {
        entries.clear();
        for (int lane = 0; lane < tile.count; ++lane) {
            std::size_t place = 0;
            chain.for_moves(tile.first + lane, [&](Id target, double rate) {
                Entries& entry = place++ < entries.size() ? entries[place - 1] : entries.emplace_back();
                entry.rates[lane] = rate;
                entry.links[lane] = target - tile.first;
                entry.lanes |= 1U << lane;
            });
        }
        moves.clear();
        for (const Entries& entry : entries)
            moves.push_back({entry.rates.data(), entry.links.data(), true, entry.lanes});
        visit(tile, moves);
    }
}

class Balancer {
  public:
    Balancer(const Mdp& mdp, const Chain& chain, const Flags& support, Id source, double discount, const Axes& axes,
             Context& context)
        : chain_(chain),
          support_(support),
          source_(source),
          discount_(discount),
          context_(context),
          blocks_(mdp.transitions.tiles(context).blocks),
          hierarchy_(mdp, blocks_, axes, Merging::phases, context),
          time_(mdp.size()),
          imbalance_(mdp.size()) {}

    Values run(double misplaced) && {
        if (!hierarchy_.load(
                [&](Index block, const GreedyPolicy::Visit& visit) { visit_rows(chain_, blocks_[block], visit); }))
            return {};
        for (int round = 0; round < 3; ++round)
            if (!hierarchy_.rebuild(discount_, 0.65F)) return {};
        time_[source_] = discount_ > 0 ? 0 : 1;
        // An imbalance misplaces as much time as the process needs from there to its end, or back to the source.
        Values lifetimes;
        for (Patience patience(8); !context_.out_of_time(); context_.poll()) {
            const double total = tidy();
            if (!std::isfinite(total)) break;
            const double size = find_imbalance();
            if (discount_ == 0 && lifetimes.empty() && size < 1e-6 * hierarchy_.crossing_rate() * total) {
                lifetimes = hitting_times(total / time_[source_]);
                if (lifetimes.empty()) return {};
            }
            double error = discount_ > 0 ? size / discount_ : lifetimes.empty() ? infinity : 0;
            for (Index state = 0; state < lifetimes.size(); ++state)
                error += 2 * std::abs(imbalance_[state]) * lifetimes[state];
            if (error <= misplaced * total) {
                for (Index state = 0; state < time_.size(); ++state)  // Only a state that is never visited gets 0.
                    if (support_[state]) time_[state] = std::max(time_[state] / (discount_ > 0 ? 1 : total), 1e-280);
                return std::move(time_);
            }
            if (!patience.lasts(size)) break;
            // Rounding leaves a net inflow, which no times can balance and the coarsest level magnifies.
            if (discount_ == 0)
                imbalance_[source_] -= std::reduce(imbalance_.data(), imbalance_.data() + imbalance_.size());
            hierarchy_.correct_transposed(imbalance_, size, discount_, time_);
        }
        return {};
    }

  private:
    /// Removes time that is negative or outside the support, and returns the total.
    double tidy() {
        double total = 0;
        for (Index state = 0; state < time_.size(); ++state)
            total += time_[state] = support_[state] ? std::max(time_[state], 0.0) : 0;
        return total;
    }

    /// Finds each state's inflow less its outflow, in doubles, and returns the sum of their sizes.
    double find_imbalance() {
        for (Index state = 0; state < time_.size(); ++state) imbalance_[state] = -discount_ * time_[state];
        if (discount_ > 0) imbalance_[source_] += 1;
        for (Index state = 0; state < time_.size(); ++state) {
            const double time = time_[state];
            if (time == 0) continue;
            double outflow = 0;
            chain_.for_moves(state, [&](Id target, double rate) {
                outflow += rate * time;
                imbalance_[target] += rate * time;
            });
            imbalance_[state] -= outflow;
        }
        return std::transform_reduce(imbalance_.data(), imbalance_.data() + imbalance_.size(), 0.0, std::plus{},
                                     [](double x) { return std::abs(x); });
    }

    /// Upper bounds on the expected times to reach the source, which holds one over `rarity` of the time: a vector V
    /// with Q V <= -1 elsewhere (Foster's criterion). Empty if none is found, as when some states are all but cut off.
    Values hitting_times(double rarity) {
        Values times(time_.size());
        Values residuals(time_.size());
        double gain = 0;
        for (Patience patience(8); !context_.out_of_time(); context_.poll()) {
            double largest = 0, width = 0;
            for (Index state = 0; state < times.size(); ++state) {
                double residual = state == source_ ? 1 - rarity : 1;
                chain_.for_moves(state, [&, own = times[state]](Id target, double rate) {
                    residual += rate * (times[target] - own);
                });
                residuals[state] = residual;
                if (!support_[state]) continue;
                width = std::max(width, std::abs(residual));
                if (state != source_) largest = std::max(largest, residual);
            }
            if (largest < 0.9) {
                const double origin = times[source_];
                for (double& time : times.span()) time = std::abs(time - origin) / (1 - largest);
                return times;
            }
            if (!patience.lasts(width)) break;
            gain += hierarchy_.correct_linearly(residuals, gain, width, times);
        }
        return {};
    }

    const Chain& chain_;
    const Flags& support_;
    Id source_;
    double discount_;
    Context& context_;
    std::span<const Block> blocks_;
    Hierarchy hierarchy_;
    Values time_, imbalance_;
};

}  // namespace
}  // namespace multigrid

Values distribution_by_multigrid(const Mdp& mdp, const Chain& chain, const Flags& support, Id source, double discount,
                                 double misplaced, Context& context) try {
    const multigrid::Axes axes = *multigrid::Axes::of(mdp.space);
    return multigrid::Balancer(mdp, chain, support, source, discount, axes, context).run(misplaced);
} catch (const TooLarge&) {
    return {};
}

}  // namespace sojourn
