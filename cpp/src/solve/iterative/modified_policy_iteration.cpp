#include "solve/iterative/modified_policy_iteration.hpp"

#include <algorithm>
#include <cmath>

#include "operator/array_entry.hpp"
#include "operator/backup.hpp"
#include "operator/sweep.hpp"
#include "solve/tolerance.hpp"
#include "support/memory.hpp"

namespace sojourn {
namespace {

/// While the policy still changes, it is not worth evaluating further than this.
constexpr double reduction = 0.12;
/// A sweep that leaves more than this of the residuals, on average, shows that the model does not mix rapidly.
constexpr double slowest_contraction = 0.9;
constexpr int least_sweeps = 4;
/// After this many rounds, each must halve the bounds.
constexpr int mixing_patience = 8;

/// Scattered reads wait for memory, so they are asked for this many entries ahead.
constexpr Index lookahead = 40;

double largest_size(std::span<const double> numbers) {
    const Bounds range = active_kernels().range(numbers.data(), std::ssize(numbers));
    return std::max(-range.lower, range.upper);
}

/// A chunk of the policy's uniformised chain, in half the bytes of a Chain, since its sweeps wait for memory.
struct PolicyChunk {
    struct Entry {
        std::int32_t target;
        float probability;
    };
    std::vector<Entry> entries;
    std::vector<std::int32_t> lengths;
    std::vector<double> residuals;
};

/// It reads the arrays, not the tiles, because there the reads to come lie next to each other.
class Rounds {
  public:
    explicit Rounds(Iterate& iterate)
        : iterate_(iterate),
          arrays_(iterate.mdp().spec->arrays.value()),  // NOLINT(*-unchecked-optional-access): the caller's duty
          size_(iterate.mdp().size()),
          step_(iterate.time_step()),
          largest_cost_(largest_size(arrays_.cost)),
          chunks_(chunk_count(size_)) {
        require_memory(20.0 * static_cast<double>(size_) + 8.0 * static_cast<double>(arrays_.target.size()),
                       "policy iteration");
        corrections_ = allocate_zeroed(2 * size_ * sizeof(float));
    }

    /// Lists the greedy policy's rows, and returns the range of the residuals.
    Bounds improve() {
        return over_chunks([&](PolicyChunk& rows, Index begin, Index end) {
            rows.lengths.resize(end - begin);
            rows.residuals.resize(end - begin);
            std::vector<Index> picked(end - begin);
            for (Index state = begin; state < end; ++state)
                rows.residuals[state - begin] = residual(state, picked[state - begin]);
            Index count = 0;
            for (const Index row : picked) count += arrays_.row_start[row + 1] - arrays_.row_start[row];
            rows.entries.resize(count + lookahead);
            PolicyChunk::Entry* next = rows.entries.data();
            for (std::size_t place = 0; place < picked.size(); ++place) {
                const Index first = arrays_.row_start[picked[place]];
                const Index last = arrays_.row_start[picked[place] + 1];
                rows.lengths[place] = static_cast<std::int32_t>(last - first);
                for (Index entry = first; entry < last; ++entry)
                    *next++ = {arrays_.target[entry], static_cast<float>(step_ * arrays_.rate[entry])};
            }
            return active_kernels().range(rows.residuals.data(), end - begin);
        });
    }

    /// No residual that `improve` finds is off by more.
    [[nodiscard]] double rounding() const {
        const Operator& transitions = iterate_.mdp().transitions;
        const double rate = 2 * transitions.max_exit_rate() + iterate_.discount();
        return (transitions.max_terms() + 12) * epsilon *
               (largest_cost_ + rate * largest_size(iterate_.values().span()));
    }

    /// Evaluates the policy until residuals of this `range` have shrunk by `factor`. False if they shrink too slowly.
    bool evaluate(Bounds range, double factor) {
        auto* from = static_cast<float*>(corrections_.get());
        float* to = from + size_;
        const double middle = middle_of(range);
        const double width = width_of(range);
        over_chunks([&](PolicyChunk& rows, Index begin, Index) {
            for (double& residual : rows.residuals)
                from[begin++] = static_cast<float>(residual = (residual - middle) / width);
            return Bounds{};
        });
        double left = 1;
        for (int sweeps = 1; left > factor; ++sweeps, std::swap(from, to)) {
            left = width_of(
                over_chunks([&](PolicyChunk& rows, Index begin, Index) { return sweep(rows, begin, from, to); }));
            if (sweeps >= least_sweeps && !(left < std::pow(slowest_contraction, sweeps))) return false;
        }
        Values& values = iterate_.values();
        const double origin = from[iterate_.mdp().start];
        for_chunks(iterate_.context(), size_, [&](Index begin, Index end) {
            for (Index state = begin; state < end; ++state) values[state] += step_ * width * (from[state] - origin);
        });
        return true;
    }

  private:
    /// Returns the hull of the ranges that `body(rows, begin, end)` returns.
    template <class Body>
    Bounds over_chunks(Body body) {
        Context& context = iterate_.context();
        std::vector<Bounds> ranges(chunks_.size());
        run_chunks(context, context.threads_for(iterate_.mdp().transitions.work()), size_, [&](Index begin, Index end) {
            ranges[begin / chunk_length] = body(chunks_[begin / chunk_length], begin, end);
        });
        return hull_of(ranges);
    }

    double residual(Index state, Index& best_row) const {
        const double* values = iterate_.values().data();
        const double here = values[state];
        const Index last_entry = std::max<Index>(std::ssize(arrays_.target) - 1, 0);
        const Index first = arrays_.first_pair[state];
        const auto pairs = static_cast<Id>(arrays_.first_pair[state + 1] - first);
        const SparseRows<Index> rows{arrays_.row_start.data(), arrays_.target.data(), arrays_.rate.data()};
        const auto of_move = [&](auto move) {
            __builtin_prefetch(values + rows.target[std::min(move.place + lookahead, last_entry)]);
            return values[move.target] - here;
        };
        const auto [least, place] = minimum_over(0, pairs, nullptr, [&](Id pair) {
            const Index row = arrays_.row[first + pair];
            fetch_later_rows(arrays_, row);
            return backup_option(rows, {}, row, [&](Index) { return arrays_.cost[first + pair]; }, of_move);
        });
        best_row = arrays_.row[first + place];
        return least - iterate_.discount() * here;
    }

    /// One step of value iteration for the correction. Returns the range of its changes.
    Bounds sweep(const PolicyChunk& rows, Index state, const float* from, float* to) const {
        const auto decay = static_cast<float>(step_ * iterate_.discount());
        const PolicyChunk::Entry* entry = rows.entries.data();
        Bounds range{infinity, -infinity};
        for (std::size_t place = 0; place < rows.lengths.size(); ++place, ++state) {
            const float here = from[state];
            float change = static_cast<float>(rows.residuals[place]) - decay * here;
            for (const PolicyChunk::Entry* last = entry + rows.lengths[place]; entry != last; ++entry) {
                __builtin_prefetch(from + entry[lookahead].target);
                change += entry->probability * (from[entry->target] - here);
            }
            to[state] = here + change;
            range = {std::min<double>(range.lower, change), std::max<double>(range.upper, change)};
        }
        return range;
    }

    Iterate& iterate_;
    const ExplicitModel& arrays_;
    Index size_;
    double step_;
    double largest_cost_;
    std::vector<PolicyChunk> chunks_;
    RawMemory corrections_;  // Two vectors of floats, in units of the residuals' width times `step_`.
};

}  // namespace

Status modified_policy_iteration(Iterate& iterate) {
    iterate.begin("policy-iteration");
    Rounds rounds(iterate);
    double previous = infinity;
    for (Index steps = 0;; steps = 1) {
        const Bounds range = rounds.improve();
        if (const Status status = iterate.judge(range, steps, rounds.rounding()); status != Status::running)
            return status;
        const double width = width_of(range);
        if (!(width > 0 && width < (iterate.iterations() < mixing_patience ? infinity : previous / 2)))
            return Status::slow;
        // Once the bounds close as fast as the evaluation allows, the policy has nearly settled.
        const double wanted = steps > 0 && width < 2 * reduction * previous ? reduction * width / previous : reduction;
        if (!rounds.evaluate(range, std::clamp(std::max(wanted, 0.8 / iterate.gap(range)), 1e-4, 0.5)))
            return Status::slow;
        previous = width;
    }
}

}  // namespace sojourn
