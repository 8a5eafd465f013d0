// The states that one thread has visited, linked by their transitions. A walk among cached states evaluates no
// expression and looks nothing up. When the cache is full it starts again, so any model fits. If by then it has
// saved little, it holds only the latest state for a while.
#pragma once
#include <span>
#include <vector>

#include "simulate/move_generator.hpp"
#include "support/row_set.hpp"

namespace sojourn::simulation {

class StateCache {
  public:
    /// A state's number in the cache. Only the one that `find` or `follow` gave last is sure to be valid.
    using Place = std::int32_t;
    static constexpr Place unknown = -1;

    /// The edges that draw from one stream. On the step clock, or in a stage, a state has one race at most, for all its
    /// edges.
    struct Race {
        double rate, mean_wait;
        std::int32_t stream;
        std::int32_t begin, end;  ///< In the edges.
    };
    struct Edge {
        double threshold;  ///< The rates of its race's edges up to this one, added up.
        double impulse;
        std::int32_t branch;
        Place next;
        std::int32_t begin, end;  ///< In the changes.
    };

    /// The arguments must outlive it.
    StateCache(const ModelSpec& spec, const StreamPlan& streams, std::span<const Expression> recorded);

    Place find(std::span<const Coordinate> state);
    Place follow(Place from, Edge& edge) {
        ++follows_;
        return edge.next != unknown ? edge.next : link(from, edge);
    }
    void get_state(Place place, std::span<Coordinate> state) const;

    /// The stage counter, in a model that has one.
    [[nodiscard]] int stage(Place place) const noexcept { return state_at(place).back(); }
    [[nodiscard]] std::span<const Race> races(Place place) const noexcept {
        return {races_.data() + first_race_[place], races_.data() + first_race_[place + 1]};
    }
    [[nodiscard]] std::span<Edge> edges(const Race& race) noexcept {
        return {edges_.data() + race.begin, edges_.data() + race.end};
    }
    /// The cost per unit time, then the recorded expressions.
    [[nodiscard]] std::span<const double> levels(Place place) const noexcept {
        return std::span(levels_).subspan(place * (1 + recorded_.size()), 1 + recorded_.size());
    }
    /// Grows with the time spent on new states, by about 1 for the time of a firing.
    [[nodiscard]] Index effort() const noexcept { return effort_; }

  private:
    [[nodiscard]] std::span<const std::int32_t> state_at(Place place) const noexcept {
        return uncached_left_ > 0 ? latest_ : states_.row(place);
    }
    Place link(Place from, Edge& edge);
    Place find_or_add(std::span<const Coordinate> state);
    void add(std::span<const Coordinate> state);
    void add_levels(double cost, std::span<const Coordinate> state);
    [[nodiscard]] bool is_full() const noexcept;
    void clear();

    const ModelSpec* spec_;
    std::span<const Expression> recorded_;
    MoveGenerator generator_;
    std::vector<Program> programs_;  // By recorded expression.
    std::vector<Coordinate> target_;
    Index effort_ = 0;
    Index follows_ = 0;        // Since the cache was empty.
    Index uncached_left_ = 0;  // The states to go until it starts remembering again.

    RowSet<std::int32_t> states_;
    std::vector<std::int32_t> latest_;  // The one state that it holds until then.
    std::vector<double> levels_;
    std::vector<std::int32_t> first_race_;
    std::vector<Race> races_;
    std::vector<Edge> edges_;
    std::vector<Change> changes_;
};

}  // namespace sojourn::simulation
