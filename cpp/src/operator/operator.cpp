#include "sojourn/operator/operator.hpp"

#include <algorithm>
#include <array>
#include <stdexcept>

#include "operator/greedy_policy.hpp"
#include "operator/policy_matrix.hpp"
#include "operator/sweep.hpp"
#include "operator/sweeper.hpp"

namespace sojourn {
namespace {

/// A worker's blocks: consecutive, and about an equal part of the work.
std::span<const Block> share_of(const Tiles& tiles, const Worker& worker) {
    std::size_t begin = 0;
    std::size_t end = 0;
    Index passed = 0;
    for (const Block& block : tiles.blocks) {
        const Index owner = (passed + block.work / 2) * worker.team / (tiles.work + 1);
        if (owner > worker.index) break;
        if (owner < worker.index) ++begin;
        ++end;
        passed += block.work;
    }
    return std::span(tiles.blocks).subspan(begin, end - begin);
}

void back_up(const Kernels& kernels, const Block& block, const Backup& job) noexcept {
    kernels.back_up(block.tiles.data(), block.tiles.data() + block.tiles.size(), job);
}

class ComputedRows final : public Operator::Storage {
  public:
    explicit ComputedRows(std::function<void(Row&)> read) : read_(std::move(read)) {}

    void read(Row& row) const override { read_(row); }
    [[nodiscard]] const Tiles& tiles(Context& /*context*/) const override {
        throw std::logic_error("this operator is only read row by row");
    }

  private:
    std::function<void(Row&)> read_;
};

}  // namespace

Backup for_tiles(Backup job, const Tiles& tiles) {
    job.costs = tiles.costs.data();
    // A term is rounded a few times by itself, and once in each addition that it takes part in.
    job.allowance = job.side == Side::nearest ? 0 : (tiles.max_terms + 12) * epsilon / 2;
    return job;
}

Bounds hull_of(std::span<const Bounds> ranges) {
    return {std::ranges::min(ranges, {}, &Bounds::lower).lower, std::ranges::max(ranges, {}, &Bounds::upper).upper};
}

void anchor(Values& values, Index state, const Context& context) {
    const double origin = values[state];
    if (origin == 0) return;
    double* numbers = values.data();
    for_chunks(context, values.size(), [=](Index begin, Index end) {
        for (Index each = begin; each < end; ++each) numbers[each] -= origin;
    });
}

void Operator::read(Index state, Row& row) const {
    row.state = state;
    row.clear();
    storage_->read(row);
}

Bounds Operator::backup(const Backup& job, Context& context) const {
    const Tiles& stored = tiles(context);
    const Kernels& kernels = active_kernels();
    const int threads = context.threads_for(work());
    std::vector<Bounds> ranges(threads, {infinity, -infinity});
    run_team(threads, [&](const Worker& worker) {
        std::array<double, block_length> scratch;  // NOLINT(*-member-init): written before it is read
        Bounds& range = ranges[worker.index];
        Backup part = for_tiles(job, stored);
        for (const Block& block : share_of(stored, worker)) {
            part.origin = block.begin;
            part.out = job.out != nullptr ? job.out + block.begin : scratch.data();
            back_up(kernels, block, part);
            const Bounds found = kernels.range(part.out, block.end - block.begin);
            range = {std::min(range.lower, found.lower), std::max(range.upper, found.upper)};
        }
    });
    return hull_of(ranges);
}

void Operator::iterate(const Backup& job, Index sweeps, Values& values, Values& spare, Context& context) const {
    const Tiles& stored = tiles(context);
    const Kernels& kernels = active_kernels();
    run_team(context.threads_for(work()), [&](const Worker& worker) {
        const std::span<const Block> blocks = share_of(stored, worker);
        Backup part = for_tiles(job, stored);
        for (Index sweep = 0; sweep < sweeps; ++sweep) {
            if (sweep > 0) worker.barrier();
            part.h = (sweep % 2 == 0 ? values : spare).data();
            part.out = (sweep % 2 == 0 ? spare : values).data();
            for (const Block& block : blocks) back_up(kernels, block, part);
        }
    });
    if (sweeps % 2 == 1) std::swap(values, spare);
}

Bounds Operator::bound(const Values& values, double discount, Context& context) const {
    return {backup({.h = values.data(), .discount = discount, .side = Side::lower}, context).lower,
            backup({.h = values.data(), .discount = discount, .side = Side::upper}, context).upper};
}

Sweeper Operator::sweeper(double discount, double damping, Context& context) const {
    return {tiles(context), discount, damping, context};
}

GreedyPolicy Operator::greedy(Context& context) const { return {tiles(context), context}; }

PolicyMatrix Operator::matrix(const DeterministicPolicy& picks, Context& context) const {
    return {tiles(context), picks, context};
}

Operator Operator::with_rows(std::function<void(Row&)> read, std::size_t pick_count, int growth) const {
    const auto rows = std::make_shared<ComputedRows>(std::move(read));
    rows->size = size();
    rows->pick_count = pick_count;
    rows->transition_count = transition_count() * growth;
    rows->work = work();
    rows->max_exit_rate = max_exit_rate() * (1 + growth * epsilon);
    rows->max_terms = max_terms() * growth;
    return Operator(rows);
}

}  // namespace sojourn
