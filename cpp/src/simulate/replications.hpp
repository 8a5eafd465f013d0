// Running independent replications on several threads, for every simulator.
#pragma once
#include <algorithm>
#include <deque>
#include <memory>

#include "sojourn/support/errors.hpp"
#include "support/memory.hpp"
#include "support/parallel.hpp"

namespace sojourn::simulation {

/// Throws ModelError unless a run of this length can be made, and TooLarge unless the results fit.
inline void check_runs(double time, double warmup, Index replications, double bytes_each) {
    if (!(time > 0 && time < infinity)) throw ModelError("time must be positive and finite, not " + show(time) + ".");
    if (!(warmup >= 0 && warmup < infinity))
        throw ModelError("warmup must be finite and not negative, not " + show(warmup) + ".");
    if (replications < 1)
        throw ModelError("replications must be at least 1, not " + std::to_string(replications) + ".");
    const auto count = static_cast<double>(replications);
    require_memory(count * bytes_each, "the results of " + show_count(count) + " replications");
}

/// At most `at_once` replications take turns, which lets the caller watch and interrupt. `start(number)` returns a
/// pointer to a new one, with the members `finished()` and `progress()`. `advance(run, worker)` takes it some
/// milliseconds further. `collect(run)` gets each finished one, in order and on the caller's thread.
template <class Start, class Advance, class Collect>
void run_replications(Index count, Index at_once, Context& context, Start start, Advance advance, Collect collect) {
    std::deque<std::invoke_result_t<Start, Index>> running;
    for (Index done = 0; done < count;) {
        running.resize(std::min(count - done, at_once));
        run_tasks(context, context.threads(), std::ssize(running), [&](Index task, int worker) {
            auto& run = running[task];
            if (!run) run = start(done + task);
            if (!run->finished()) advance(*run, worker);
        });
        for (; !running.empty() && running.front()->finished(); running.pop_front(), ++done) collect(*running.front());
        auto progress = static_cast<double>(done);
        for (const auto& run : running) progress += run->progress();
        context.report({.stage = "simulating", .fraction = progress / static_cast<double>(count), .bounds = {}});
    }
}

}  // namespace sojourn::simulation
