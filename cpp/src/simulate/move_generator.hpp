// What can happen in one state, under the model's rules.
#pragma once
#include <optional>
#include <span>
#include <vector>

#include "model/outcomes.hpp"
#include "model/policy_restriction.hpp"

namespace sojourn::simulation {

/// The stream of random numbers that each event draws from. Options of one control share one for an event name.
struct StreamPlan {
    explicit StreamPlan(const ModelSpec& spec);

    std::vector<std::uint64_t> keys;  ///< By stream, from names alone. There is at least one.
    std::vector<int> of_branch;
};

struct Change {
    std::int32_t variable, value;
};

inline constexpr std::int32_t no_branch = -1;

struct Move {
    double rate;
    double impulse;
    std::int32_t stream;
    std::int32_t branch;      ///< `no_branch` for a blocked event, for an idle move, and in a model of arrays.
    std::int32_t begin, end;  ///< In `StateMoves::changes`.
};

struct StateMoves {
    double cost = 0;          ///< Per unit time.
    std::vector<Move> moves;  ///< Sorted by stream.
    std::vector<Change> changes;
};

class MoveGenerator {
  public:
    /// `spec` and `streams` must outlive it.
    MoveGenerator(const ModelSpec& spec, const StreamPlan& streams);

    /// Valid until the next call.
    const StateMoves& generate(std::span<const Coordinate> state);

  private:
    void load(std::span<const Coordinate> state);
    void add_rows(const ExplicitModel& arrays, std::span<const Share> pairs, Index state);
    void add_options(const Control& control);
    void add_events(const Option* option, const std::vector<Event>& events, int branch, double weight);
    void add_move(const Event& event, const Branch& branch, int number, double rate);
    void add_change(const Event& event, const Branch& branch, int variable, Coordinate value);
    void add_blocked_events();
    void add_idle_move();

    const ModelSpec* spec_;
    const StreamPlan* streams_;
    Successors successors_;
    PolicyRestriction restriction_;
    Outcomes outcomes_;
    std::optional<ArrayRestriction> arrays_;
    std::vector<Coordinate> state_;
    std::vector<Successors::Site> sites_, stale_;
    std::vector<std::vector<int>> readers_;  // By variable, the branches whose firing it may allow or prevent.
    std::vector<std::uint64_t> is_stale_;    // A bit for each branch.
    std::vector<Move> blocked_;
    StateMoves found_;
};

}  // namespace sojourn::simulation
