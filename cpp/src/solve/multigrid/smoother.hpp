// Nonlinear Gauss-Seidel sweeps, ordered to remove the errors that the coarse levels cannot see.
//
// Where a policy leaves a queue untouched, an error that oscillates along that queue has no coarse counterpart. In the
// bulk one sweep against the arrivals removes it. On the faces along which the process slides, extra sweeps do.
// If that queue runs through the tiles, only a sweep state by state can go against its arrivals and with the services.
#pragma once
#include "operator/sweeper.hpp"
#include "solve/multigrid/flow.hpp"
#include "solve/multigrid/level.hpp"

namespace sojourn::multigrid {

class Smoother {
  public:
    /// `values` tell which way the policy will move. All threads may read the `home`, so its tile is swept apart.
    Smoother(const Mdp& mdp, const Axes& axes, const Level& top, Index home, const Values& values, double discount,
             Context& context);

    /// One sweep that takes the first long axis downwards, and some that ascend.
    void smooth(Values& values, double gain, int ascents);
    [[nodiscard]] bool has_filling_queue() const noexcept { return flow_.filling_axis.has_value(); }
    /// A sweep, state by state, that takes the filling queue downwards. It costs about ten others. Throws TooLarge.
    void sweep_upstream(Values& values, double gain);
    /// Finds the tiles in which the policy spends most time.
    void find_hot_tiles();
    void sweep_hot_tiles(Values& values, double gain);

  private:
    struct Slab {
        std::span<const Line> lines;
        Sweeper::Route flipped;
        std::vector<TileLane> upstream;
    };
    /// Of the wavefront.
    struct Piece {
        Index begin, end;
        Sweeper::Route whole, hot;
    };

    [[nodiscard]] std::vector<Line> in_order(std::span<const Line> lines) const;
    void sweep_home(Values& values, double gain) const;
    void ascend(Values& values, double gain, int sweeps, Sweeper::Route Piece::* route);
    void extend(Sweeper::Route& route, std::span<const Line> lines) const;
    [[nodiscard]] std::vector<TileLane> upstream_order(std::span<const Line> lines, int axis) const;

    const Axes& axes_;
    const Level& top_;
    Context& context_;
    Flow flow_;
    Sweeper sweeper_;
    const Tile* home_;  // Null if there is none.
    Slabs slabs_;
    std::vector<Slab> slab_routes_;
    Wavefront wavefront_;
    std::vector<Piece> pieces_;
};

}  // namespace sojourn::multigrid
