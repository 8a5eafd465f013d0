#include "operator/wavefront.hpp"

#include <atomic>
#include <numeric>
#include <thread>

#include "support/parallel.hpp"

namespace sojourn {
namespace {

struct alignas(128) Counter {
    std::atomic<Index> pieces = 0;
};

}  // namespace

Wavefront::Wavefront(std::span<const Index> sizes, std::span<const Reach> reaches) : lead_(sizes.size()) {
    std::vector<Index> ends(sizes.size());
    std::partial_sum(sizes.begin(), sizes.end(), ends.begin());
    states_ = ends.back();
    const auto piece_of = [&](Index state) {
        return std::upper_bound(ends.begin(), ends.end() - 1, state) - ends.begin();
    };
    // A piece must wait for the pieces that it reads, and for those that read it.
    for (Index piece = 0; piece < std::ssize(sizes); ++piece) {
        lead_[piece] = std::max(lead_[piece], piece_of(reaches[piece].highest) + 1);
        Index& earliest = lead_[piece_of(reaches[piece].lowest)];
        earliest = std::max(earliest, piece + 1);
    }
    for (Index piece = 0; piece < std::ssize(sizes); ++piece) {
        if (piece > 0) lead_[piece] = std::max(lead_[piece], lead_[piece - 1]);
        lag_ = std::max(lag_, lead_[piece] - piece);
    }
}

void Wavefront::run(Index sweeps, int threads, const std::function<void(Index)>& relax) const {
    const Index count = std::ssize(lead_);
    std::vector<Counter> finished(sweeps);
    const auto advance = [&](Index sweep) {
        const Index next = finished[sweep].pieces.load(std::memory_order_relaxed);
        if (next == count || (sweep > 0 && finished[sweep - 1].pieces.load(std::memory_order_acquire) < lead_[next]))
            return false;
        relax(next);
        finished[sweep].pieces.store(next + 1, std::memory_order_release);
        return true;
    };
    // Each sweep trails the last by `lag_` pieces, so only this many can be under way at once.
    const Index room = std::max<Index>(count / lag_, 1);
    run_team(static_cast<int>(std::min({room, sweeps, Index{threads}})), [&](const Worker& worker) {
        // A thread that runs a group of sweeps together reads each piece from memory once. But the next thread must
        // wait for the whole group to start, which pays only on a large model.
        const Index most = std::clamp<Index>(std::min(room / 2 / worker.team, states_ / 200'000), 1, 4);
        // Equal groups, in whole turns of the team, leave no thread idle at the end.
        const Index turns = (sweeps - 1) / (most * worker.team) + 1;
        const Index group = (sweeps - 1) / (turns * worker.team) + 1;
        for (Index first = worker.index * group; first < sweeps; first += worker.team * group) {
            const Index last = std::min(first + group, sweeps) - 1;
            while (finished[last].pieces.load(std::memory_order_relaxed) < count) {
                bool moved = false;
                for (Index sweep = first; sweep <= last; ++sweep) moved = advance(sweep) || moved;
                if (!moved) std::this_thread::yield();
            }
        }
    });
}

}  // namespace sojourn
