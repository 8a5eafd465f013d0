// The geometry of the multigrid: the states as lines of points, and the coarser lattices below them.
#pragma once
#include <algorithm>
#include <array>
#include <optional>
#include <vector>

#include "sojourn/space/state_space.hpp"

namespace sojourn::multigrid {

inline constexpr int max_axes = 31;
inline constexpr int max_long_axes = 6;
/// A point, counted from the least value of each variable, or a step between two points.
using Point = std::array<int, max_axes>;
/// A point or step in one number. Codes add as points do, and ascend in the engine's order of the states.
using Code = std::int64_t;

/// Stands for a reset: a move from anywhere to one fixed state, the home.
inline constexpr Code reset_step = 0;

/// What becomes of an axis on the next level.
enum class Coarsening : std::uint8_t {
    halved,
    kept,    ///< A mode that changes slowly.
    merged,  ///< Phases that mix quickly.
};

/// Which short axes are merged. No test tells for certain which may be, so the multigrid tries these in turn.
enum class Merging : std::uint8_t {
    phases,  ///< At once those that change when a queue does, and the others as below.
    none,
    mixing,  ///< Each on the first level where a few sweeps forget it.
};

/// The model's variables as axes. A short one holds phases or modes, and a long one a queue.
class Axes {
  public:
    /// Empty if the codes would not fit.
    static std::optional<Axes> of(const StateSpace& space);

    [[nodiscard]] int count() const noexcept { return static_cast<int>(layout_.order.size()); }
    [[nodiscard]] int extent(int axis) const { return extents_[axis]; }
    [[nodiscard]] bool is_long(int axis) const;
    [[nodiscard]] std::vector<int> long_axes() const;
    [[nodiscard]] bool has_short_ones() const { return std::ssize(long_axes()) < count(); }
    [[nodiscard]] int longest_extent() const { return std::ranges::max(extents_); }

    [[nodiscard]] Code pack(const Point& point) const;
    [[nodiscard]] Point unpack(Code code) const;
    /// How much an axis changes from one point of a line to the next.
    [[nodiscard]] int slope(int axis) const { return unpack(1)[axis]; }
    /// The bits of a point's code that hold a short axis.
    [[nodiscard]] Code bits_of(int axis) const;
    /// The part of a code that changes along a line, which the next point has greater by 1.
    [[nodiscard]] int along(Code code) const { return lowest_field(code, layout_.along()); }
    /// The same for all points that agree in the keys up to the first long one.
    [[nodiscard]] Code plane(Code code) const { return code >> plane_shift_; }

  private:
    [[nodiscard]] int lowest_field(Code code, int axis) const;

    Layout layout_;
    Point extents_{}, bits_{};
    int plane_shift_ = 0;
};

/// Consecutive points. On a coarse lattice some may hold no state.
struct Line {
    Code code;  ///< Of the first point.
    std::int32_t first;
    std::int32_t length;
};

struct Lattice {
    /// The runs of the states.
    static Lattice of(const StateSpace& space, const Axes& axes);

    /// The next lattice, whose lines begin at multiples of a strip's width. `cells` receives, for each point here, the
    /// number of its point there. Throws TooLarge if the lines would be mostly holes.
    [[nodiscard]] Lattice coarser(const Axes& axes, std::span<const Coarsening> coarsening, std::int32_t* cells) const;

    std::vector<Line> lines;
    Index size = 0;  ///< The numbers in use, with the gaps between lines.
    Index points = 0;
};

}  // namespace sojourn::multigrid
