// The states that one thread has visited, linked by their transitions. A walk over known ground evaluates no
// expression and looks nothing up. When the atlas is full it starts again, so any model fits.
#pragma once
#include <span>
#include <vector>

#include "simulate/surveyor.hpp"

namespace sojourn::simulation {

class Atlas {
  public:
    /// A state's number in the atlas. Only the one that `find` or `follow` gave last is sure to be valid.
    using Place = std::int32_t;
    static constexpr Place unknown = -1;

    /// The outcomes that draw from one stream. On the step clock a state has one race at most, for all its outcomes.
    struct Race {
        double rate, mean_wait;
        std::int32_t stream;
        std::int32_t begin, end;  ///< In the outcomes.
    };
    struct Outcome {
        double threshold;  ///< The rates of its race's outcomes up to this one, added up.
        double lump;
        std::int32_t branch;
        Place next;
        std::int32_t begin, end;  ///< In the changes.
    };

    /// The arguments must outlive it.
    Atlas(const ModelSpec& spec, const StreamPlan& streams, std::span<const Expression> recorded);

    Place find(std::span<const Coordinate> state);
    Place follow(Place from, Outcome& outcome) { return outcome.next != unknown ? outcome.next : link(from, outcome); }
    void get_state(Place place, std::span<Coordinate> state) const;

    [[nodiscard]] std::span<const Race> races(Place place) const noexcept {
        return {races_.data() + first_race_[place], races_.data() + first_race_[place + 1]};
    }
    [[nodiscard]] std::span<Outcome> outcomes(const Race& race) noexcept {
        return {outcomes_.data() + race.begin, outcomes_.data() + race.end};
    }
    /// The cost per unit time, then the recorded expressions.
    [[nodiscard]] std::span<const double> levels(Place place) const noexcept {
        return std::span(levels_).subspan(place * (1 + recorded_.size()), 1 + recorded_.size());
    }
    /// Grows with the time spent on new states, by about 1 for the time of a firing.
    [[nodiscard]] Index effort() const noexcept { return effort_; }

  private:
    Place link(Place from, Outcome& outcome);
    Place find_or_add(std::span<const Coordinate> state);
    Place& slot_of(std::span<const Coordinate> state);
    void add(std::span<const Coordinate> state);
    void add_levels(double cost, std::span<const Coordinate> state);
    [[nodiscard]] bool is_full() const noexcept;
    void clear();

    const ModelSpec* spec_;
    std::span<const Expression> recorded_;
    Surveyor surveyor_;
    std::vector<Program> programs_;  // By recorded expression.
    std::vector<Coordinate> target_;
    Index effort_ = 0;

    std::vector<Place> slots_;  // A hash table, at most half full.
    std::vector<std::int32_t> states_;
    std::vector<double> levels_;
    std::vector<std::int32_t> first_race_;
    std::vector<Race> races_;
    std::vector<Outcome> outcomes_;
    std::vector<Change> changes_;
};

}  // namespace sojourn::simulation
