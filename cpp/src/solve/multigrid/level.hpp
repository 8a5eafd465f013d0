// One level of the multigrid: a Markov chain on a lattice, in single precision and in units of the largest exit rate.
#pragma once
#include "operator/chain.hpp"
#include "operator/kernels/kernels.hpp"
#include "solve/multigrid/lattice.hpp"
#include "solve/multigrid/slabs.hpp"

namespace sojourn::multigrid {

/// One number for each point, zero at first, with the padding that the kernels need.
template <class Number>
class Field {
  public:
    Field() = default;
    explicit Field(Index size) : memory_(allocate_zeroed((size + 2 * tile_width) * sizeof(Number))) {}

    [[nodiscard]] Number* data() const noexcept { return static_cast<Number*>(memory_.get()) + tile_width; }
    [[nodiscard]] Number& operator[](Index point) const noexcept { return data()[point]; }

  private:
    RawMemory memory_;
};

/// About 2,000 consecutive points: the unit of storage and of work.
struct Patch {
    Index begin = 0, end = 0;
    Reach reach;
    std::vector<Strip> strips;
    std::vector<Arc> arcs;
    std::vector<Code> steps;  ///< What its arcs' numbers stand for.

    [[nodiscard]] std::span<const Arc> arcs_of(const Strip& strip) const {
        return std::span(arcs).subspan(strip.arcs_begin, strip.arcs_end - strip.arcs_begin);
    }
    [[nodiscard]] StripRange range(bool descending) const {
        return {strips.data(), arcs.data(), static_cast<int>(strips.size()), descending};
    }
};

/// A correction is zero at home, so a reset's arc leads to the zeros in the padding. What flows there is not used,
/// so threads may overwrite each other there.
inline std::int32_t reset_offset(std::int32_t first) { return -first - tile_width; }

class Level {
  public:
    Level(Lattice points, std::vector<Patch> pieces, Context& context);

    /// Calls `body(patch)` for each, in any order and on any thread.
    template <class Body>
    void for_patches(Body body) {
        const int threads = context_.threads_for(3 * lattice.size);
        const Index tasks = std::min<Index>(std::ssize(patches), 4 * threads);
        const auto run = [&](Index begin, Index end) { std::for_each(&patches[0] + begin, &patches[0] + end, body); };
        if (threads == 1) return run(0, std::ssize(patches));
        run_tasks(context_, threads, tasks, [&](Index task, int) {
            run(task * std::ssize(patches) / tasks, (task + 1) * std::ssize(patches) / tasks);
        });
    }
    /// The same, in order within each slab.
    template <class Body>
    void for_patches(const Slabs& slabs, bool descending, Body body) {
        slabs.run(context_, descending, [&](Index slab) {
            const Index begin = slabs.first(slab);
            const Index end = slabs.first(slab + 1);
            for (Index each = begin; each < end; ++each) body(patches[descending ? begin + end - 1 - each : each]);
        });
    }
    /// Slabs for work that touches `reach_of(patch)`.
    template <class ReachOf>
    [[nodiscard]] Slabs slabs_for(ReachOf reach_of) const {
        std::vector<Index> sizes;
        std::vector<Reach> reaches;
        for (const Patch& patch : patches) {
            sizes.push_back(patch.end - patch.begin);
            reaches.push_back(reach_of(patch));
        }
        return {sizes, reaches};
    }

    /// A Gauss-Seidel sweep on `values`.
    void relax(bool descending, float gain, float killing_rate);
    /// Writes the residuals of `values` to `scratch`.
    void find_residuals(float gain, float killing_rate);
    /// A Gauss-Seidel sweep on `values` for the transposed equation, whose residuals are in `scratch`. With `changes`,
    /// it adds those instead.
    void push(bool descending, float killing_rate, const float* changes = nullptr);
    /// Gauss-Seidel sweeps on `occupation`, the time in each point of a process that starts once from every state.
    void balance(int sweeps, float killing_rate);
    /// Whether a few sweeps make the values forget a short axis. If so, no coarser level needs it.
    [[nodiscard]] bool mixes(const Axes& axes, int axis);
    /// The same chain in rows, with one for each number of the lattice.
    [[nodiscard]] Chain assemble(double killing_rate) const;

    Lattice lattice;
    std::vector<Patch> patches;
    Index home = 0;       ///< The reference point, to which any resets lead.
    Field<float> states;  ///< How many each point stands for.
    Field<float> occupation, costs, values, scratch;

  private:
    Context& context_;
    const StencilKernels& kernels_ = *active_kernels().stencils;
    Slabs slabs_;
};

}  // namespace sojourn::multigrid
