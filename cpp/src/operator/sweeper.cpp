#include "operator/sweeper.hpp"

#include <algorithm>
#include <atomic>
#include <thread>

#include "operator/exit_rates.hpp"
#include "operator/sweep.hpp"
#include "support/memory.hpp"

namespace sojourn {
namespace {

/// Running several sweeps together spares the memory, but they start one after another, which a small model feels.
Index sweeps_per_thread(Index states) { return std::clamp<Index>(states / 200'000, 1, 4); }

/// Whole cache lines for vectors, since loads that straddle two take longer.
Index reciprocal_count(const Pattern& pattern) {
    const Index actions = std::max(pattern.actions, 1);
    if (pattern.uniform_exits) return (actions + 7) / 8 * 8;
    return actions * pattern.width;
}

/// The exit rates of each combination of options, the last control's varying slowest.
std::vector<Lanes> exit_rates_by_action(const Pattern& pattern) {
    const Step* step = pattern.steps;
    std::vector<Lanes> actions{exit_rates(step, pattern.width)};
    for (int control = 0; control < pattern.controls; ++control) {
        std::vector<Lanes> longer;
        for (int options = step++->count; options > 0; --options) {
            const Lanes own = exit_rates(step, pattern.width);
            for (const Lanes& others : actions)
                std::ranges::transform(others, own, longer.emplace_back().begin(), std::plus{});
        }
        actions = std::move(longer);
    }
    return actions;
}

struct alignas(128) Counter {
    std::atomic<Index> blocks = 0;
};

}  // namespace

Sweeper::Sweeper(const Tiles& tiles, double discount, double damping, Context& context)
    : tiles_(tiles), kernels_(active_kernels()), discount_(discount), context_(context) {
    const std::span<const Pattern* const> patterns = tiles_.patterns;
    Index count = 0;
    for (const Pattern* pattern : patterns) count += reciprocal_count(*pattern);
    require_memory(static_cast<double>(count) * sizeof(double), "Gauss-Seidel");
    constexpr std::size_t line = 64;
    std::size_t room = count * sizeof(double) + line;
    storage_ = allocate_zeroed(room);
    void* aligned = storage_.get();
    auto* next = static_cast<double*>(std::align(line, room - line, aligned, room));
    for (const Pattern* pattern : patterns) {
        reciprocals_.push_back(next);
        list_reciprocals(*pattern, damping, next);
        next += reciprocal_count(*pattern);
        if (pattern->number % 1024 == 0) context.poll();
    }

    // A block must wait for the blocks that it reads, and for those that read it.
    const std::span<const Block> blocks = tiles_.blocks;
    const auto block_of = [&](Index state) { return std::clamp<Index>(state, 0, tiles_.size - 1) / block_length; };
    lead_.resize(blocks.size());
    for (Index block = 0; block < std::ssize(blocks); ++block) {
        lead_[block] = std::max(lead_[block], block_of(blocks[block].highest) + 1);
        Index& earliest = lead_[block_of(blocks[block].lowest)];
        earliest = std::max(earliest, block + 1);
    }
    for (std::size_t block = 1; block < lead_.size(); ++block) lead_[block] = std::max(lead_[block], lead_[block - 1]);
}

void Sweeper::list_reciprocals(const Pattern& pattern, double damping, double* reciprocals) const {
    const Lanes largest = max_exit_rates(pattern);
    for (const Lanes& exits : pattern.actions == 0 ? std::vector{largest} : exit_rates_by_action(pattern)) {
        // An action that never leaves takes the largest exit rate of the others.
        const auto exit_rate = [](double own, double others) { return own > 0 ? own : others; };
        for (int lane = 0; lane < (pattern.uniform_exits ? 1 : pattern.width); ++lane) {
            // A lane that cannot take the action has only some of its rates.
            double rate = pattern.uniform_exits ? exit_rate(std::ranges::max(exits), std::ranges::max(largest))
                                                : exit_rate(exits[lane], largest[lane]);
            if (rate == 0) rate = tiles_.max_exit_rate > 0 ? tiles_.max_exit_rate : 1;
            *reciprocals++ = 1 / (damping * rate + discount_);
        }
    }
}

void Sweeper::run_wavefront(Index sweeps, const Relaxation& relaxation) {
    const std::span<const Block> blocks = tiles_.blocks;
    const Index count = std::ssize(blocks);
    std::vector<Counter> finished(sweeps);
    const auto advance = [&](Index sweep) {
        const Index next = finished[sweep].blocks.load(std::memory_order_relaxed);
        if (next == count || (sweep > 0 && finished[sweep - 1].blocks.load(std::memory_order_acquire) < lead_[next]))
            return false;
        const std::vector<Tile>& tiles = blocks[next].tiles;
        kernels_.relax(tiles.data(), tiles.data() + tiles.size(), relaxation);
        finished[sweep].blocks.store(next + 1, std::memory_order_release);
        return true;
    };

    // The model has room for only so many sweeps at once.
    Index lag = 1;
    for (Index block = 0; block < count; ++block) lag = std::max(lag, lead_[block] - block);
    const auto threads = static_cast<int>(std::clamp<Index>(count / lag, 1, context_.threads_for(tiles_.work)));
    const Index group =
        std::clamp<Index>(std::min(count / lag / 2, sweeps) / threads, 1, sweeps_per_thread(tiles_.size));
    run_team(threads, [&](const Worker& worker) {
        for (Index first = worker.index * group; first < sweeps; first += worker.team * group) {
            const Index last = std::min(first + group, sweeps) - 1;
            while (finished[last].blocks.load(std::memory_order_relaxed) < count) {
                bool moved = false;
                for (Index sweep = first; sweep <= last; ++sweep) moved = advance(sweep) || moved;
                if (!moved) std::this_thread::yield();
            }
        }
    });
}

Relaxation Sweeper::relaxation_of(Values& values, double gain) const noexcept {
    return {values.data(), tiles_.costs.data(), reciprocals_.data(), discount_, gain};
}

Index Sweeper::run(Values& values, double gain, Index sweeps) {
    const Index threads = context_.threads();
    const Index at_once = (2 * most_sweeps_at_once(tiles_.work) + threads - 1) / threads * threads;
    Index made = 0;
    while (made < sweeps && (made == 0 || !context_.out_of_time())) {
        const Index portion = std::min(sweeps - made, at_once);
        run_wavefront(portion, relaxation_of(values, gain));
        made += portion;
        context_.poll();
    }
    return made;
}

void Sweeper::extend(Route& route, Index begin, Index end) const {
    for (Index block = begin / block_length; block * block_length < end; ++block) {
        const std::vector<Tile>& tiles = tiles_.blocks[block].tiles;
        const Tile* first = std::to_address(std::ranges::lower_bound(tiles, begin, {}, &Tile::first));
        const Tile* last = std::to_address(std::ranges::lower_bound(tiles, end, {}, &Tile::first));
        if (first != last) route.emplace_back(first, last);
    }
}

void Sweeper::run(Values& values, double gain, const Route& route) const noexcept {
    const Relaxation relaxation = relaxation_of(values, gain);
    for (const auto& [first, last] : route) kernels_.relax(first, last, relaxation);
}

void Sweeper::run(Values& values, double gain, std::span<const TileLane> states) const noexcept {
    kernels_.relax_states(states.data(), states.data() + states.size(), relaxation_of(values, gain));
}

}  // namespace sojourn
