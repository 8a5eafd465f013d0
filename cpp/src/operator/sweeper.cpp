#include "operator/sweeper.hpp"

#include <algorithm>

#include "operator/exit_rates.hpp"
#include "operator/sweep.hpp"
#include "support/memory.hpp"

namespace sojourn {
namespace {

/// Rounded up to whole cache lines, so that the vectors of later patterns stay aligned and load quickly.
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
    std::vector<Index> sizes;
    std::vector<Reach> reaches;
    for (const Block& block : tiles_.blocks) {
        sizes.push_back(block.end - block.begin);
        reaches.push_back({block.lowest, block.highest});
    }
    wavefront_ = Wavefront(sizes, reaches);
}

void Sweeper::list_reciprocals(const Pattern& pattern, double damping, double* reciprocals) const {
    const Lanes largest = max_exit_rates(pattern);
    for (const Lanes& exits : pattern.actions == 0 ? std::vector{largest} : exit_rates_by_action(pattern)) {
        // An action that never leaves takes the largest exit rate of the others.
        const auto exit_rate = [](double own, double others) { return own > 0 ? own : others; };
        for (int lane = 0; lane < (pattern.uniform_exits ? 1 : pattern.width); ++lane) {
            // A lane that cannot take the action lacks some of its rates, so the largest sum is the true one.
            double rate = pattern.uniform_exits ? exit_rate(std::ranges::max(exits), std::ranges::max(largest))
                                                : exit_rate(exits[lane], largest[lane]);
            // Under discounting a dead end has a finite value, which one step gives it.
            if (rate == 0 && discount_ == 0) rate = tiles_.max_exit_rate > 0 ? tiles_.max_exit_rate : 1;
            *reciprocals++ = 1 / (damping * rate + discount_);
        }
    }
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
        wavefront_.run(portion, context_.threads_for(tiles_.work), [&](Index block) {
            const std::vector<Tile>& tiles = tiles_.blocks[block].tiles;
            kernels_.relax(tiles.data(), tiles.data() + tiles.size(), relaxation_of(values, gain));
        });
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
