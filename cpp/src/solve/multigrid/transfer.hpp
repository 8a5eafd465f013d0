// From one level of the multigrid to the next, and back.
#pragma once
#include <memory>

#include "solve/multigrid/level.hpp"
#include "solve/multigrid/members.hpp"
#include "solve/multigrid/stencil.hpp"

namespace sojourn::multigrid {

class Transfer {
  public:
    /// Makes the level below `fine`, still without rates. `stencil` must serve all steps that `fine` will take.
    Transfer(Level& fine, const Axes& axes, std::span<const Coarsening> coarsening, Stencil stencil, Context& context);

    [[nodiscard]] Level& coarse() noexcept { return *coarse_; }

    /// Gives the coarse level its occupation and its rates, from those of the fine one. See Stencil::fit.
    void coarsen_chain(float variance);
    /// Scales the fine occupation to the coarse one, which has been improved since `coarsen_chain`.
    void rescale_occupation();

    /// The coarse costs become the means of `scale * (residuals - gain)`, weighted by the occupation.
    template <class Number>
    void restrict(const Number* residuals, Number gain, Number scale) {
        float* costs = coarse_->costs.data();
        coarse_->for_patches([&](const Patch& patch) { std::fill(costs + patch.begin, costs + patch.end, 0.0F); });
        send(costs, [=, weights = fine_.occupation.data()](Index point) {
            return weights[point] * static_cast<float>(scale * (residuals[point] - gain));
        });
        coarse_->for_patches([&](const Patch& patch) {
            for (Index cell = patch.begin; cell < patch.end; ++cell) costs[cell] /= coarse_->occupation[cell] + tiny;
            std::fill(&coarse_->values[patch.begin], &coarse_->values[patch.end], 0.0F);
        });
    }

    /// Adds `scale` times the coarse values to those of their members.
    template <class Number>
    void prolong(Number* values, Number scale) {
        receive(coarse_->values.data(), [=](Index point, float value) { values[point] += scale * value; });
    }

    /// The transposes of those two. The coarse residuals, in `scratch`, become the sums of the fine ones. The coarse
    /// values are shared out among their members by occupation, into the fine `costs`.
    void gather_residuals();
    void share_values();

  private:
    /// Keeps the points that hold no state from dividing by zero.
    static constexpr float tiny = 1e-20F;

    /// Calls `visit(strip, members)` for each strip of a fine patch.
    template <class Visit>
    void for_strips(const Patch& patch, Visit visit) const {
        const bool is_straight = is_straight_[&patch - fine_.patches.data()] != 0;
        for (const Strip strip : patch.strips) visit(strip, Members(strip, cells_.data(), is_straight));
    }
    /// Adds `term(point)`, for each fine point, to the sum of its coarse point. See Members::send.
    template <class Term>
    void send(float* sums, Term term) {
        fine_.for_patches(slabs_, false, [&](const Patch& patch) {
            for_strips(patch, [=](Strip, const Members& members) { members.send(members.terms(term), sums); });
        });
    }
    /// Calls `take(point, number)` for each fine point, with the number of its coarse point.
    template <class Take>
    void receive(const float* numbers, Take take) {
        fine_.for_patches([&](const Patch& patch) {
            for_strips(patch, [=](Strip, const Members& members) { members.receive(numbers, take); });
        });
    }

    std::vector<Patch> cut_into_patches(const Lattice& lattice, const Axes& axes);
    void close_empty_targets();
    [[nodiscard]] float* flows_of(int slot) const { return &flows_[slot * (coarse_->lattice.size + tile_width)]; }
    void add_flows(const Patch& patch);
    void fit_rates(Patch& patch, float variance);

    Level& fine_;
    Stencil stencil_;
    Field<std::int32_t> cells_;      // By fine point.
    std::vector<char> is_straight_;  // By fine patch, as for Members.
    // By coarse strip and step: the offset of the targets, and the lanes in which they exist.
    std::vector<std::int32_t> offsets_;
    std::vector<LaneMask> open_;
    std::unique_ptr<Level> coarse_;
    Slabs slabs_;          // Of the fine patches, for writing to coarse points.
    Field<float> flows_;   // By slot and coarse point: the members' occupation times their rates.
    Field<float> totals_;  // By coarse point: the members' occupation.
};

}  // namespace sojourn::multigrid
