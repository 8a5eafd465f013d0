// Parallel generation of the transitions, straight into tiles, from any source.
#pragma once
#include <algorithm>
#include <concepts>
#include <optional>

#include "operator/tile_store.hpp"
#include "support/memory.hpp"
#include "support/parallel.hpp"

namespace sojourn {

/// A source writes the tiles of the states from `begin` to before `end`, and their costs (`costs[0]` is for `begin`).
/// Each thread has one of its own.
template <class Source>
concept TileSource = requires(Source source, Index state, TileWriter& writer, Block& block, double* costs) {
    source.write(state, state, writer, block, costs);
};

inline void require_memory_for_model(double bytes, Index states) {
    require_memory(bytes, "a model of " + show_count(static_cast<double>(states)) + " states");
}

/// Refuses a model whose tiles would not fit, by the size of a few of its blocks.
template <TileSource Source>
void require_memory_for_tiles(Source source, Index states, Context& context) {
    constexpr Index samples = 12;
    const Index spacing = states / block_length / samples * block_length;
    TileWriter writer(states);
    std::vector<double> costs(block_length);
    double bytes = 0;
    for (Index sample = 0; sample < 2 * samples; ++sample) {
        // The first block of each pair only teaches the writer what repeats there.
        const Index begin = sample / 2 * spacing + sample % 2 * block_length;
        const Index before = writer.store()->bytes();
        Block block;
        source.write(begin, begin + block_length, writer, block, costs.data());
        if (sample % 2 == 1)
            bytes += static_cast<double>(writer.store()->bytes() - before + block.tiles.size() * sizeof(Tile));
        context.poll();
    }
    const double per_state = bytes / (samples * block_length) + 3 * sizeof(double);
    require_memory_for_model(per_state * static_cast<double>(states), states);
}

template <std::invocable MakeSource>
std::shared_ptr<const Tiles> generate(const ModelSpec& spec, Index states, Context& context, MakeSource make_source) {
    using Source = std::invoke_result_t<MakeSource>;
    static_assert(TileSource<Source>);
    // Sampling would slow a smaller model, which can run out of memory only if its blocks turn out to be heavy.
    constexpr Index heavy_block = Index{1} << 20;
    const bool sampled = states > 250 * block_length;
    if (sampled) require_memory_for_tiles(make_source(), states, context);

    const Index count = (states + block_length - 1) / block_length;
    const auto threads = static_cast<int>(std::min<Index>(context.threads(), (count + 1) / 2));
    struct alignas(128) Workplace {
        Source source;
        TileWriter writer;
        Block block;
    };
    std::vector<std::optional<Workplace>> workplaces(threads);
    std::vector<Block> blocks(count);
    Values costs(states);
    run_tasks(context, threads, count, [&](Index task, int worker) {
        std::optional<Workplace>& place = workplaces[worker];
        if (!place) place.emplace(Workplace{make_source(), TileWriter(states), {}});
        const Index begin = task * block_length;
        place->block.tiles.clear();
        place->block.transitions = place->block.work = 0;
        const Index before = place->writer.store()->bytes();
        place->source.write(begin, std::min(states, begin + block_length), place->writer, place->block, &costs[begin]);
        if (const Index bytes = place->writer.store()->bytes() - before; !sampled && before > 0 && bytes > heavy_block)
            require_memory_for_model(static_cast<double>(bytes * (count - task - 1)), states);
        blocks[task] = place->block;  // The copy takes no more room than it needs.
        if (worker == 0)
            context.report({.fraction = static_cast<double>(task) / static_cast<double>(count), .bounds = {}});
    });
    std::vector<std::shared_ptr<TileStore>> stores;
    for (const auto& place : workplaces)
        if (place) stores.push_back(place->writer.store());
    return std::make_shared<Tiles>(spec, std::move(blocks), std::move(stores), std::move(costs));
}

}  // namespace sojourn
