// Gauss-Seidel sweeps, in place, which aim for the same Bellman residual, the gain, in every state.
#pragma once
#include <utility>
#include <vector>

#include "operator/kernels/kernels.hpp"
#include "operator/tiles.hpp"
#include "operator/wavefront.hpp"

namespace sojourn {

class Sweeper {
  public:
    /// Some of the states, in the order in which to visit them.
    using Route = std::vector<std::pair<const Tile*, const Tile*>>;

    /// Each state moves by its residual over `damping` times its exit rate.
    Sweeper(const Tiles& tiles, double discount, double damping, Context& context);

    /// Makes ascending sweeps over all states, and returns how many: fewer than asked if time ran out.
    Index run(Values& values, double gain, Index sweeps);

    /// Appends the tiles whose first state is from `begin` to before `end`.
    void extend(Route& route, Index begin, Index end) const;
    /// One sweep along a route, on the caller's thread.
    void run(Values& values, double gain, const Route& route) const noexcept;
    /// The same, one state at a time.
    void run(Values& values, double gain, std::span<const TileLane> states) const noexcept;
    [[nodiscard]] const Tiles& tiles() const noexcept { return tiles_; }

  private:
    void list_reciprocals(const Pattern& pattern, double damping, double* reciprocals) const;
    [[nodiscard]] Relaxation relaxation_of(Values& values, double gain) const noexcept;

    const Tiles& tiles_;
    const Kernels& kernels_;
    double discount_;
    Context& context_;
    RawMemory storage_;
    std::vector<const double*> reciprocals_;
    Wavefront wavefront_;
};

}  // namespace sojourn
