// The points of a fine strip, as members of their coarse points.
#pragma once
#include <bit>
#include <cstring>

#include "operator/kernels/stencils.hpp"
#include "solve/multigrid/stencil.hpp"

namespace sojourn::multigrid {

class Members {
  public:
    /// `cells` has each fine point's coarse point. If the strip `is_straight`, its even lanes fall on consecutive
    /// coarse points and so do its odd ones, as along any line. It is then moved in vectors.
    Members(Strip strip, const std::int32_t* cells, bool is_straight)
        : first_(strip.first), count_(strip.count), cells_(cells + first_), is_straight_(is_straight && count_ > 2) {}

    /// `term(point)` by lane. It is called for the spare lanes too, but they get zero.
    template <class Term>
    [[nodiscard]] Rates terms(Term term) const {
        Rates all;
#pragma omp simd
        for (int lane = 0; lane < tile_width; ++lane) all[lane] = term(first_ + lane);
        if (count_ < tile_width) {
#pragma omp simd
            for (int lane = 0; lane < tile_width; ++lane) all[lane] = lane < count_ ? all[lane] : 0;
        }
        return all;
    }

    /// Adds each term to the entry of its coarse point. It may add zero to entries up to half a strip further.
    [[gnu::always_inline]] void send(const Rates& terms, float* sums) const {
        if (!is_straight_) {
            for (int lane = 0; lane < count_; ++lane) sums[cells_[lane]] += terms[lane];
            return;
        }
        const auto [a, b, c, d] = std::bit_cast<std::array<Quad, 4>>(terms);
        float* even = sums + cells_[0];
        float* odd = sums + cells_[1];
        add(even, Quad{a[0], a[2], b[0], b[2]});
        add(even + 4, Quad{c[0], c[2], d[0], d[2]});
        add(odd, Quad{a[1], a[3], b[1], b[3]});
        add(odd + 4, Quad{c[1], c[3], d[1], d[3]});
    }

    /// Calls `take(point, number)` for each, with the entry of its coarse point.
    template <class Take>
    void receive(const float* numbers, Take take) const {
        if (!is_straight_ || count_ < tile_width) {
            for (int lane = 0; lane < count_; ++lane) take(first_ + lane, numbers[cells_[lane]]);
            return;
        }
        const Quad a = load(numbers + cells_[0]), c = load(numbers + cells_[0] + 4);
        const Quad b = load(numbers + cells_[1]), d = load(numbers + cells_[1] + 4);
        const auto all = std::bit_cast<Rates>(std::array{Quad{a[0], b[0], a[1], b[1]}, Quad{a[2], b[2], a[3], b[3]},
                                                         Quad{c[0], d[0], c[1], d[1]}, Quad{c[2], d[2], c[3], d[3]}});
#pragma omp simd
        for (int lane = 0; lane < tile_width; ++lane) take(first_ + lane, all[lane]);
    }

  private:
    using Quad = float __attribute__((vector_size(16)));

    static Quad load(const float* numbers) {
        Quad loaded;
        std::memcpy(&loaded, numbers, sizeof(loaded));
        return loaded;
    }
    static void add(float* sums, Quad terms) {
        terms += load(sums);
        std::memcpy(sums, &terms, sizeof(terms));
    }

    Index first_;
    int count_;
    const std::int32_t* cells_;
    bool is_straight_;
};

}  // namespace sojourn::multigrid
