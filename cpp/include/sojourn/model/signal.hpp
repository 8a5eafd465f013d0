// A random number that is seen just before an event's choice, as bins, with what each choice costs in each bin.
//
// Given an offset for each choice (its other costs, and the value of its target), the best choice in a bin has the
// least cost plus offset. The bins fall into pieces within which the choices' cost differences are monotone, so that
// each choice wins one stretch of a piece. Binary searches find the stretches, and running sums price them.
#pragma once
#include <algorithm>
#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "sojourn/support/types.hpp"

namespace sojourn {

class Signal {
  public:
    static constexpr int max_lanes = 16;
    /// By choice; infinite for one that is not available.
    using Offsets = std::array<double, max_signal_choices>;

    struct Piece {
        std::int32_t begin, end;
        std::vector<int> choices;  ///< In the order in which they can win.
    };
    struct Portion {
        double probability;
        double cost;  ///< Summed over the bins, each times its probability.
    };

    /// `costs` is by choice and bin; an empty row is all 0. Throws ModelError unless the probabilities are positive
    /// and add up to 1, and the costs are finite.
    Signal(std::vector<double> probabilities, std::vector<std::vector<double>> costs);

    [[nodiscard]] int bins() const noexcept { return static_cast<int>(probabilities_.size()); }
    [[nodiscard]] int choices() const noexcept { return static_cast<int>(costs_.size()); }
    [[nodiscard]] double cost(int choice, int bin) const noexcept { return costs_[choice][bin]; }
    [[nodiscard]] std::span<const Piece> pieces() const noexcept { return pieces_; }
    /// About the number of multiply-adds that would take as long as `least` does for one lane.
    [[nodiscard]] std::int64_t work() const noexcept;

    /// What a choice collects from the bins from `begin` to before `end`.
    [[nodiscard]] Portion portion(int choice, int begin, int end) const noexcept {
        return {mass_[end] - mass_[begin], paid_[choice][end] - paid_[choice][begin]};
    }
    /// The same where the ends may split bins.
    [[nodiscard]] Portion fraction(int choice, double begin, double end) const noexcept;

    /// The expected least cost plus offset, in each of `lanes` states. `offsets` is by choice and lane, as are
    /// `shares`, which if given get the probability that a choice wins. An `allowance` other than 0 makes the results
    /// bounds, on the side of its sign, with room for that relative error on top of their own.
    void least(const double* offsets, int lanes, double allowance, double* expected,
               double* shares = nullptr) const noexcept;
    [[nodiscard]] double least(const Offsets& offsets) const noexcept;

    /// A split is a policy: for each piece, and each of its choices in turn, the bin at which that choice's stretch
    /// ends.
    [[nodiscard]] std::size_t split_size() const noexcept { return pieces_.size() * costs_.size(); }
    /// Writes the best split. On a tie the earlier choice wins.
    void split(const Offsets& offsets, std::span<std::int32_t> ends) const noexcept;

    /// Calls `visit(choice, begin, end)` for each stretch that is not empty. Any numbers make some split.
    template <class Visit>
    void for_each_stretch(std::span<const std::int32_t> ends, Visit visit) const {
        auto given = ends.begin();
        for (const Piece& piece : pieces_) {
            std::int32_t begin = piece.begin;
            for (const int choice : piece.choices) {
                const std::int32_t end = choice == piece.choices.back() ? piece.end : std::min(*given, piece.end);
                ++given;
                if (end <= begin) continue;
                visit(choice, begin, end);
                begin = end;
            }
        }
    }

  private:
    /// A running sum in two parts, so that a short stretch keeps its digits.
    struct Sum {
        double high = 0, low = 0;

        [[nodiscard]] Sum plus(double term) const noexcept;
        double operator-(const Sum& earlier) const noexcept { return (high - earlier.high) + (low - earlier.low); }
    };

    void add_piece(std::int32_t begin, std::int32_t end);
    template <class Visit>
    void for_each_winner(const double* offsets, int lanes, Visit visit) const noexcept;

    std::vector<double> probabilities_;
    std::vector<std::vector<double>> costs_;
    std::vector<Sum> mass_;
    std::vector<std::vector<Sum>> paid_, paid_sizes_;  // By choice; the second without the costs' signs.
    std::vector<Piece> pieces_;
    // The most that a binary search can lose because the differences are monotone only up to rounding.
    double search_error_ = 0;
};

}  // namespace sojourn
