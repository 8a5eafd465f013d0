// The two ways to walk a tile's pattern, for the lanes from `lane` on. Each gives the entries in the grammar's order.
#pragma once
#include "operator/kernels/pack.hpp"
#include "operator/tile.hpp"

namespace sojourn::SOJOURN_ISA {

/// Reads the steps, so it takes any tile.
template <class Numbers>
class StepReader {
  public:
    SOJOURN_INLINE StepReader(const Tile& tile, int lane, const double* h)
        : pattern(tile.pattern), next(pattern->steps), link_(tile.links), h_(h + tile.first), lane_(lane) {}

    SOJOURN_INLINE const Step& header() { return *next++; }
    SOJOURN_INLINE static bool skips_simple_header() { return false; }
    SOJOURN_INLINE static bool has_numbers(const Step& /*header*/) { return false; }
    /// The cost of the option, or the rate of the fork, that has just begun.
    SOJOURN_INLINE Numbers own(const Step& header) const { return Numbers::load(header.lanes + lane_); }
    /// Enters a move or a choice, and returns its rate or its impulse cost.
    SOJOURN_INLINE Numbers entry(bool /*is_number*/) { return Numbers::load(next++->lanes + lane_); }
    /// The values where that entry leads.
    SOJOURN_INLINE Numbers target() {
        if (next[-1].gathered == 0) return Numbers::load(h_ + lane_ + *link_++);
        link_ += width_;
        return Numbers::gather(h_, link_ - width_ + lane_);
    }
    /// Stops the compiler from working out, at some length, where a short loop leaves the pointers.
    SOJOURN_INLINE void settle() { asm("" : "+r"(next), "+r"(link_)); }

    const Pattern* const pattern;
    const Step* next;

  private:
    const std::int32_t* link_;
    const double* h_;
    int lane_;
    int width_ = pattern->width;
};

/// Reads the short form. A sweep is bound by its loads, and this needs about half as many.
template <class Numbers>
class WordReader {
  public:
    SOJOURN_INLINE WordReader(const Tile& tile, int lane, const double* h)
        : next_(tile.pattern->words), link_(tile.links), h_(h + tile.first + lane), lane_(lane) {}

    SOJOURN_INLINE const Word::Header& header() { return next_++->header; }
    /// Passes the next header if it is that of the commonest option: one move, and no vector.
    SOJOURN_INLINE bool skips_simple_header() {
        constexpr Word::Header simple{1, 0, true, true};
        if (__builtin_memcmp(next_, &simple, sizeof(simple)) != 0) return false;
        ++next_;
        return true;
    }
    SOJOURN_INLINE static bool has_numbers(const Word::Header& header) { return header.entries_are_numbers; }
    SOJOURN_INLINE Numbers own(const Word::Header& header) { return entry(header.own_is_number); }
    SOJOURN_INLINE Numbers entry(bool is_number) {
        return is_number ? Numbers::all(next_++->number) : Numbers::load(next_++->lanes + lane_);
    }
    SOJOURN_INLINE Numbers target() { return Numbers::load(h_ + *link_++); }
    SOJOURN_INLINE void settle() { asm("" : "+r"(next_), "+r"(link_)); }

  private:
    const Word* next_;
    const std::int32_t* link_;
    const double* h_;
    int lane_;
};

}  // namespace sojourn::SOJOURN_ISA
