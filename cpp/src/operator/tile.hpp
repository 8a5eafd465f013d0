// The stored form of the transitions. Plain data, because the kernels of every instruction set read it.
//
// A tile is up to 16 consecutive states, its lanes. Its pattern lists the nesting of the model, with one vector of
// 16 numbers for each rate or cost; vectors and patterns that repeat are stored once. Its links say where each
// transition leads: one offset for all lanes (a stencil), or one for each lane (a gather, which is CSR turned so that
// 16 rows advance together). A lane that cannot take a transition has rate 0; one that lacks an option or a choice
// has an infinite cost for it.
#pragma once
#include <cstdint>

namespace sojourn {

struct OpenSignal;

inline constexpr int tile_width = 16;

/// Gauss-Seidel tries each combination of options by itself if there are at most this many.
inline constexpr int max_listed_actions = 36;

/// One bit a lane.
using LaneMask = std::uint16_t;

/// An entry of a pattern. The entries follow this grammar:
///     pattern = option control*                 the first option holds the free events
///     control = header option{count}            id: the decision
///     option  = header move{count} fork{forks}  id: the pick; lanes: cost per unit time
///     move    = entry                           id: the branch; lanes: rate
///     fork    = header choice{count}            id: the decision; lanes: rate
///     choice  = entry                           id: the branch; count: the pick; lanes: impulse cost
/// Each move and choice takes one link or, if gathered, `width` of them.
struct Step {
    const double* lanes = nullptr;
    std::int32_t id = 0;
    std::int32_t count = 0;
    std::int32_t forks = 0;
    LaneMask leaves = 0;  ///< The lanes in which a move or choice can fire, and leads to another state.
    std::uint16_t gathered = 0;
};

/// A pattern without gathers also has a short form, with only what a backup reads. Each header is followed by its own
/// cost or rate, if it has one, and then by those of its moves or choices. Where one number serves all the lanes that
/// matter, it stands in place of the vector; the moves or choices of one header are all of one kind.
union Word {
    struct Header {
        std::int32_t count;
        std::int16_t forks;
        bool own_is_number, entries_are_numbers;
    };
    double number;
    const double* lanes;
    Header header;
};

struct Pattern {
    const Step* steps = nullptr;
    const Word* words = nullptr;                 ///< Null if it has no short form.
    const OpenSignal* const* signals = nullptr;  ///< By branch of the model; null if the model has none.
    std::int32_t length = 0;
    std::int32_t controls = 0;
    std::int32_t actions = 0;       ///< The product of the controls' options; 0 if that is above `max_listed_actions`.
    std::int32_t width = 0;         ///< The lanes that each vector holds and each gather links: 1, 8 or 16.
    std::int32_t alternatives = 0;  ///< The options of its controls, and the choices of its forks.
    std::int32_t splits = 0;        ///< The choices of its forks that have a signal.
    std::int32_t number = 0;        ///< Its place in Tiles::patterns.
    std::int16_t count = 0;         ///< The states of each tile that has it.
    bool has_forks = false;
    bool uniform_exits = false;  ///< Each action has one exit rate in all the lanes that can take it.

    /// The signal that splits a fork among its choices, or null.
    [[nodiscard, gnu::always_inline]] const OpenSignal* split_by(const Step* fork) const noexcept {
        return signals != nullptr ? signals[fork[1].id] : nullptr;
    }
};

/// Calls `on_option(header)` and `on_fork(header)`, with pointers, for those entries of a pattern in turn.
template <class OnOption, class OnFork>
void for_each_header(const Pattern& pattern, OnOption on_option, OnFork on_fork) {
    const Step* step = pattern.steps;
    const auto option = [&] {
        const Step* header = step;
        on_option(header);
        step += 1 + header->count;
        for (int forks = header->forks; forks > 0; --forks, step += 1 + step->count) on_fork(step);
    };
    option();
    for (int control = 0; control < pattern.controls; ++control)
        for (int options = step++->count; options > 0; --options) option();
}

struct Tile {
    const Pattern* pattern = nullptr;
    const std::int32_t* links = nullptr;  ///< Lane i goes to `first + link + i`; if gathered, to `first + link[i]`.
    std::int32_t first = 0;
    std::int16_t count = 0;
    bool chained = false;  ///< Some lane leads to an earlier lane, so Gauss-Seidel must take them one by one.
};

}  // namespace sojourn
