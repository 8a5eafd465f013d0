// The rates of a coarse point, from the mean rates of its members.
//
// A fine step s becomes s / 2, rounded up half the time and down otherwise. That keeps the drift, so the coarse chain
// is exact on linear functions such as the workload, whatever the weights of the mean. Plain aggregation gets the drift
// right only if the weights are accurate to about 1 - load. But it doubles the variance of unit steps, so their rates
// are scaled down, and then all rates are tilted to restore the drift. For a birth-death chain that is cyclic
// reduction.
#pragma once
#include "operator/lanes.hpp"
#include "solve/multigrid/phase_offsets.hpp"

namespace sojourn::multigrid {

inline constexpr int max_steps = 128;

using Rates = std::array<float, tile_width>;

class Stencil {
  public:
    static constexpr int no_step = -1;

    Stencil(const Axes& axes, std::span<const Coarsening> coarsening, std::span<const Code> fine_steps,
            const PhaseOffsets& offsets = {});

    /// The coarse steps. There may be more than `max_steps`, and then `fit` must not be called.
    [[nodiscard]] const std::vector<Code>& steps() const noexcept { return codes_; }
    /// Fine steps that differ only on merged axes share a slot. One that moves on no other axis has `no_step`.
    [[nodiscard]] int slot_of(Code fine_step) const;
    [[nodiscard]] int slot_count() const noexcept { return static_cast<int>(slots_.size()); }

    /// Gives a strip's `rates`, by coarse step, from its members' `means`, by slot. `open` has, by coarse step, the
    /// lanes whose target exists. The rates of unit steps are scaled by `variance`: 0.5 matches it, and more is more
    /// stable.
    void fit(const Rates* means, const LaneMask* open, float variance, Rates* rates) const;

  private:
    using Vector = std::array<int, max_long_axes>;

    struct Step {
        Vector size;     ///< On the long axes.
        Vector without;  ///< By long axis: the step that does not move along it.
        int shorter;     ///< The step with every size above 1 reduced by 1.
        bool changes_mode;
    };
    struct Slot {
        std::array<float, max_long_axes> shift;  ///< On the long axes, with what its change of phase is worth.
        std::array<int, 2> halves;               ///< The coarse steps, rounded down and up.
        float weight;                            ///< The rate of those steps that has the variance of one of these.
        bool is_unit;
    };

    Point align(Slot& slot, const Axes& axes, std::span<const Code> fine_steps) const;
    int add_step(const Axes& axes, const Point& step);
    void meet_walls(int lane, const LaneMask* open, Rates* rates) const;
    void tilt(std::array<Rates, max_long_axes> drift, Rates* rates) const;

    std::vector<int> long_axes_;
    int dimensions_;
    bool has_phases_;
    std::vector<Code> codes_;
    std::vector<Step> steps_;
    std::vector<Slot> slots_;
    std::vector<std::pair<Code, int>> slot_of_;
    std::array<std::array<int, 2>, max_long_axes> units_{};  // By long axis: the steps -1 and +1.
};

}  // namespace sojourn::multigrid
