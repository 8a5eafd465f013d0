// The Bellman operator of a built model: all that a solver knows of its transitions.
#pragma once
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "sojourn/operator/row.hpp"
#include "sojourn/support/buffer.hpp"

namespace sojourn {

struct Backup;
class Context;
class GreedyPolicy;
class PolicyMatrix;
class Sweeper;
class Tiles;

/// Each operation but `read` is dispatched once for a whole sweep.
class Operator {
  public:
    /// How the transitions are stored: as tiles, as the CSR arrays of an imported model, or as a function that makes
    /// rows.
    struct Storage {
        Storage() = default;
        Storage(const Storage&) = delete;
        Storage& operator=(const Storage&) = delete;
        virtual ~Storage() = default;

        /// Fills an empty row for its state.
        virtual void read(Row& row) const = 0;
        /// What sweeps run on. It may be made on the first call, which then throws as `build` does.
        [[nodiscard]] virtual const Tiles& tiles(Context& context) const = 0;

        // As in the functions below.
        Index size = 0, transition_count = 0, work = 0, search_work = 0;
        std::size_t pick_count = 0;
        double max_exit_rate = 0;
        int max_terms = 0;
    };

    explicit Operator(std::shared_ptr<const Storage> storage) : storage_(std::move(storage)) {}

    [[nodiscard]] Index size() const noexcept { return storage_->size; }
    /// The length of one state's picks.
    [[nodiscard]] std::size_t pick_count() const noexcept { return storage_->pick_count; }
    [[nodiscard]] Index transition_count() const noexcept { return storage_->transition_count; }
    /// About the number of multiply-adds that would take as long as a sweep.
    [[nodiscard]] Index work() const noexcept { return storage_->work; }
    /// The part of that which goes on searching for the splits, and which a fixed policy is spared.
    [[nodiscard]] Index search_work() const noexcept { return storage_->search_work; }
    /// The largest rate at which any policy leaves any state.
    [[nodiscard]] double max_exit_rate() const noexcept { return storage_->max_exit_rate; }
    /// The most numbers that one backup adds up, which sets its allowance for rounding.
    [[nodiscard]] int max_terms() const noexcept { return storage_->max_terms; }

    /// Unpacks one state into `row`, whose storage is reused. Safe from several threads, each with its own row.
    void read(Index state, Row& row) const;

    /// One backup of all states, to the nearest or rounded to one side. Returns the range of its results, which also go
    /// to `job.out` unless that is null. They do not depend on the number of threads.
    Bounds backup(const Backup& job, Context& context) const;
    /// Several backups, each of the one before. They start from `values` and end there; `spare` has the same size.
    void iterate(const Backup& job, Index sweeps, Values& values, Values& spare, Context& context) const;
    /// Proven bounds on all Bellman residuals of `values`.
    [[nodiscard]] Bounds bound(const Values& values, double discount, Context& context) const;
    /// Gauss-Seidel sweeps, in which each state moves by its residual over `damping` times its exit rate.
    [[nodiscard]] Sweeper sweeper(double discount, double damping, Context& context) const;
    /// A policy that backups improve, and whose chain can be assembled.
    [[nodiscard]] GreedyPolicy greedy(Context& context) const;
    /// The generator and the costs of one policy, which `apply` and `apply_transposed` multiply vectors by.
    [[nodiscard]] PolicyMatrix matrix(const DeterministicPolicy& picks, Context& context) const;

    /// An operator on the same states whose rows `read(row)` fills, as with other costs. It cannot be swept. Its
    /// policies have `pick_count` picks, and its rows at most `growth` times the events.
    [[nodiscard]] Operator with_rows(std::function<void(Row&)> read, std::size_t pick_count, int growth = 1) const;
    /// Only for the operator's own algorithms: the format is no promise.
    [[nodiscard]] const Tiles& tiles(Context& context) const { return storage_->tiles(context); }

  private:
    std::shared_ptr<const Storage> storage_;
};

}  // namespace sojourn
