#include "sojourn/model/signal.hpp"

#include <bit>
#include <cmath>
#include <numeric>

#include "sojourn/support/errors.hpp"
#include "sojourn/support/types.hpp"
#include "support/memory.hpp"

namespace sojourn {
namespace {

using Table = std::vector<double>;
using LaneBins = std::array<std::int32_t, Signal::max_lanes>;

void check_tables(const Table& probabilities, const std::vector<Table>& costs) {
    const double total = std::accumulate(probabilities.begin(), probabilities.end(), 0.0);
    if (!std::ranges::all_of(probabilities, [](double each) { return each > 0; }) || !(std::abs(total - 1) < 1e-9))
        throw ModelError("the probabilities of a signal's bins must be positive and add up to 1.");
    if (costs.empty() || std::ssize(costs) > max_signal_choices)
        throw ModelError("an event with a signal needs from 1 to " + std::to_string(max_signal_choices) + " choices.");
    for (const Table& row : costs)
        if ((!row.empty() && row.size() != probabilities.size()) ||
            !std::ranges::all_of(row, [](double cost) { return std::isfinite(cost); }))
            throw ModelError("a choice needs a finite cost in each bin of its signal.");
    require_memory(40.0 * static_cast<double>(probabilities.size() * (costs.size() + 1)), "a signal's tables");
}

/// Follows the difference of two choices' costs along the bins.
class Monotonicity {
  public:
    /// Takes the next bin, and returns whether the difference is still monotone, up to rounding.
    bool admits(double one, double other) {
        const double difference = one - other;
        const double noise = 64 * epsilon * (std::abs(one) + std::abs(other));
        rose_ = rose_ || difference > least_ + noise;
        fell_ = fell_ || difference < most_ - noise;
        least_ = std::min(least_, difference + noise);
        most_ = std::max(most_, difference - noise);
        return !(rose_ && fell_);
    }

  private:
    double least_ = infinity, most_ = -infinity;
    bool rose_ = false, fell_ = false;
};

std::int32_t end_of_piece(const std::vector<Table>& costs, std::int32_t begin) {
    const auto bins = static_cast<std::int32_t>(costs.front().size());
    std::vector<Monotonicity> pairs(costs.size() * (costs.size() - 1) / 2);
    for (std::int32_t bin = begin; bin < bins; ++bin) {
        auto pair = pairs.begin();
        for (std::size_t one = 0; one < costs.size(); ++one)
            for (std::size_t other = 0; other < one; ++other)
                if (!(pair++)->admits(costs[one][bin], costs[other][bin])) return bin;
    }
    return bins;
}

/// The furthest that `one - other` falls below an earlier value.
double largest_fall(const Table& one, const Table& other, std::int32_t begin, std::int32_t end) {
    double peak = -infinity;
    double fall = 0;
    for (std::int32_t bin = begin; bin < end; ++bin) {
        peak = std::max(peak, one[bin] - other[bin]);
        fall = std::max(fall, peak - (one[bin] - other[bin]));
    }
    return fall;
}

/// A choice against one that comes later in a piece's order, in several states at once.
struct Comparison {
    const double* own;
    const double* rival;
    std::array<double, Signal::max_lanes> levels;

    [[nodiscard]] bool wins(int lane, std::int32_t bin) const { return own[bin] - rival[bin] <= levels[lane]; }

    /// Shortens each lane's stretch to the bins that the choice wins.
    void shorten(const Signal::Piece& piece, int lanes, const LaneBins& begins, LaneBins& ends) const {
        bool crosses = false;
        for (int lane = 0; lane < lanes; ++lane) {
            if (ends[lane] == begins[lane] || wins(lane, ends[lane] - 1)) continue;
            if (wins(lane, begins[lane]))
                crosses = true;
            else
                ends[lane] = begins[lane];
        }
        if (!crosses) return;
        // All lanes search together and without branches, so that their loads overlap.
        LaneBins found;
        found.fill(piece.begin);
        for (std::int32_t length = piece.end - piece.begin; length > 1;) {
            const std::int32_t half = length / 2;
            for (int lane = 0; lane < lanes; ++lane)
                found[lane] += half & -static_cast<std::int32_t>(wins(lane, found[lane] + half));
            length -= half;
        }
        for (int lane = 0; lane < lanes; ++lane) ends[lane] = std::clamp(found[lane] + 1, begins[lane], ends[lane]);
    }
};

/// The next number down, near enough; an infinite one stays.
double just_below(double number) {
    return std::min(number * (1 - epsilon), number * (1 + epsilon)) - std::numeric_limits<double>::min();
}

}  // namespace

Signal::Sum Signal::Sum::plus(double term) const noexcept {
    const double sum = high + term;
    const double taken = sum - high;
    return {sum, low + ((high - (sum - taken)) + (term - taken))};
}

Signal::Signal(std::vector<double> probabilities, std::vector<std::vector<double>> costs)
    : probabilities_(std::move(probabilities)), costs_(std::move(costs)), mass_(1) {
    check_tables(probabilities_, costs_);
    for (const double probability : probabilities_) mass_.push_back(mass_.back().plus(probability));
    for (Table& row : costs_) {
        row.resize(probabilities_.size());
        std::vector<Sum>& paid = paid_.emplace_back(mass_.size());
        std::vector<Sum>& sizes = paid_sizes_.emplace_back(mass_.size());
        for (int bin = 0; bin < bins(); ++bin) {
            paid[bin + 1] = paid[bin].plus(probabilities_[bin] * row[bin]);
            sizes[bin + 1] = sizes[bin].plus(probabilities_[bin] * std::abs(row[bin]));
        }
    }
    for (std::int32_t begin = 0; begin < bins(); begin = pieces_.back().end)
        add_piece(begin, end_of_piece(costs_, begin));
}

void Signal::add_piece(std::int32_t begin, std::int32_t end) {
    std::vector<int> order(costs_.size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::stable_sort(order, {}, [&](int choice) { return costs_[choice][begin] - costs_[choice][end - 1]; });
    double falls = 0;
    for (std::size_t rank = 1; rank < order.size(); ++rank)
        falls += largest_fall(costs_[order[rank - 1]], costs_[order[rank]], begin, end);
    search_error_ += choices() * falls * (mass_[end] - mass_[begin]);
    pieces_.push_back({begin, end, std::move(order)});
}

std::int64_t Signal::work() const noexcept {
    std::int64_t steps = 0;
    for (const Piece& piece : pieces_) steps += std::bit_width(static_cast<unsigned>(piece.end - piece.begin));
    return 8 * (choices() - 1) * steps + std::ssize(pieces_) * choices() * (40 + 10 * choices());
}

Signal::Portion Signal::fraction(int choice, double begin, double end) const noexcept {
    const auto part = [&](int bin, double share) {
        const double probability = share > 0 ? share * probabilities_[bin] : 0;
        return Portion{probability, share > 0 ? probability * cost(choice, bin) : 0};
    };
    const auto first = static_cast<int>(std::ceil(begin));
    const auto last = static_cast<int>(end);
    if (last < first) return part(last, end - begin);
    const Portion before = part(first - 1, first - begin);
    const Portion whole = portion(choice, first, last);
    const Portion after = part(last, end - last);
    return {before.probability + whole.probability + after.probability, before.cost + whole.cost + after.cost};
}

/// Calls `visit(choice, begins, ends)` with each lane's stretch, in the order of a split.
template <class Visit>
void Signal::for_each_winner(const double* offsets, int lanes, Visit visit) const noexcept {
    for (const Piece& piece : pieces_) {
        LaneBins begins;
        LaneBins ends;
        begins.fill(piece.begin);
        for (auto own = piece.choices.begin(); own != piece.choices.end(); ++own, begins = ends) {
            ends.fill(piece.end);
            for (auto rival = own + 1; rival != piece.choices.end(); ++rival) {
                Comparison comparison{costs_[*own].data(), costs_[*rival].data(), {}};
                for (int lane = 0; lane < lanes; ++lane) {
                    const double lead = offsets[*rival * lanes + lane] - offsets[*own * lanes + lane];
                    comparison.levels[lane] = *own < *rival ? lead : just_below(lead);
                }
                comparison.shorten(piece, lanes, begins, ends);
            }
            visit(*own, begins, ends);
        }
    }
}

void Signal::least(const double* offsets, int lanes, double allowance, double* expected,
                   double* shares) const noexcept {
    std::array<double, max_lanes> sizes{};
    std::fill_n(expected, lanes, 0.0);
    if (shares != nullptr) std::fill_n(shares, choices() * lanes, 0.0);
    for_each_winner(offsets, lanes, [&](int choice, const LaneBins& begins, const LaneBins& ends) {
        for (int lane = 0; lane < lanes; ++lane) {
            if (ends[lane] == begins[lane]) continue;
            const Portion won = portion(choice, begins[lane], ends[lane]);
            const double onward = won.probability * offsets[choice * lanes + lane];
            expected[lane] += onward + won.cost;
            if (allowance != 0)
                sizes[lane] += std::abs(onward) + (paid_sizes_[choice][ends[lane]] - paid_sizes_[choice][begins[lane]]);
            if (shares != nullptr) shares[choice * lanes + lane] += won.probability;
        }
    });
    if (allowance == 0) return;
    // Each stretch is rounded as it is added, and rounding may give a bin at a tie to the wrong choice.
    const double relative = std::abs(allowance) + static_cast<double>(split_size() + 8 * costs_.size()) * epsilon;
    for (int lane = 0; lane < lanes; ++lane)
        expected[lane] += std::copysign(relative * sizes[lane] + search_error_, allowance);
}

double Signal::least(const Offsets& offsets) const noexcept {
    double expected = 0;
    least(offsets.data(), 1, 0, &expected);
    return expected;
}

void Signal::split(const Offsets& offsets, std::span<std::int32_t> ends) const noexcept {
    auto next = ends.begin();
    for_each_winner(offsets.data(), 1, [&](int, const LaneBins&, const LaneBins& own) { *next++ = own[0]; });
}

}  // namespace sojourn
