// Compiled once for each instruction set, which SOJOURN_ISA names.
#include "operator/kernels/kernels.hpp"

#include <type_traits>

#include "operator/kernels/readers.hpp"

namespace sojourn::SOJOURN_ISA {
namespace {

using Scalar = Pack<double, 1>;

/// How a pattern is read: in its short form, where `moves` leaves out the test for forks, or by its steps, where
/// `signalled` adds the test for signals.
enum class Form : std::uint8_t { moves, words, steps, signalled };

/// The Bellman backup, in rate form, for a tile's lanes from `lane` on. If it `records`, it also writes down which
/// alternatives win.
template <class Numbers, Side side, Form form, bool records = false>
class Residual {
  public:
    SOJOURN_INLINE Residual(const Tile& tile, int lane, const double* h, double allowance, GreedyRecord record = {})
        : here(Numbers::load(h + tile.first + lane)),
          reader_(tile, lane, h),
          lane_(lane),
          allowance_(allowance),
          record_(record),
          in_use_((1U << tile.count) - 1) {}

    /// The residual before any control: that of the state's own cost and its free events.
    SOJOURN_INLINE Numbers free_part(const double* costs, double discount, double gain) {
        return events(reader_.header(), outward(Numbers::load(costs)) - gain - inward(discount * here));
    }
    /// Enters a control, and returns its number of options.
    SOJOURN_INLINE int options() { return reader_.header().count; }
    SOJOURN_INLINE Numbers option() {
        if (reader_.skips_simple_header()) [[likely]]
            return with_move(outward(reader_.entry(true)), true);
        const auto& header = reader_.header();
        return events(header, outward(reader_.own(header)));
    }
    SOJOURN_INLINE Numbers control() { return best_of<false>(options()); }

    /// Allows for the rounding of a term that is added.
    [[nodiscard]] SOJOURN_INLINE Numbers outward(const Numbers& term) const { return moved(term, side == Side::upper); }

    const Numbers here;

  private:
    /// Allows for the rounding of a term that is subtracted.
    [[nodiscard]] SOJOURN_INLINE Numbers inward(const Numbers& term) const { return moved(term, side == Side::lower); }

    [[nodiscard]] SOJOURN_INLINE Numbers moved(const Numbers& term, bool up) const {
        if constexpr (side == Side::nearest) return term;
        const Numbers shrunk = (1 - allowance_) * term;
        const Numbers grown = (1 + allowance_) * term;
        return up ? maximum(shrunk, grown) : minimum(shrunk, grown);
    }

    // Subtract before scaling: at long queues the values dwarf their differences.
    SOJOURN_INLINE Numbers fall() { return inward(here - reader_.target()); }

    SOJOURN_INLINE Numbers with_move(const Numbers& sum, bool is_number) {
        const Numbers rates = reader_.entry(is_number);
        return sum - rates * fall();
    }

    template <bool are_numbers>
    SOJOURN_INLINE Numbers with_moves(Numbers sum, int count) {
        for (; count > 0; --count) {
            sum = with_move(sum, are_numbers);
            reader_.settle();
        }
        return sum;
    }

    SOJOURN_INLINE Numbers choice(bool is_number = false) {
        const Numbers impulses = reader_.entry(is_number);
        return outward(impulses) - fall();
    }

    template <bool is_choice>
    SOJOURN_INLINE Numbers alternative(bool is_number) {
        if constexpr (is_choice)
            return choice(is_number);
        else
            return option();
    }

    /// What rounding the values can change. It must not decide between equals, or a policy would never settle.
    [[nodiscard]] SOJOURN_INLINE Numbers noise(double rate) const {
        return (4 * epsilon * rate) * maximum(here, Numbers{} - here);
    }

    /// The least of the next `count` choices or options.
    template <bool is_choice>
    SOJOURN_INLINE Numbers best_of(int count, bool are_numbers = false) {
        LaneMask* winners = record_.winners;
        if constexpr (records) record_.winners += count;
        Numbers best = alternative<is_choice>(are_numbers);
        for (int place = 1; place < count; ++place) {
            const Numbers rival = alternative<is_choice>(are_numbers);
            if constexpr (records)
                winners[place] |= lanes_below(rival + noise(is_choice ? 1 : record_.max_exit_rate), best) << lane_;
            best = minimum(best, rival);
        }
        if constexpr (records) {
            // In each lane, the winner is the last alternative that beat all before it.
            unsigned left = in_use_;
            for (int place = count - 1; place > 0; --place) left ^= winners[place] &= left;
            winners[0] = left;
        }
        return best;
    }

    [[gnu::noinline]] Numbers expected_choice(const Step& fork, const Numbers& rates, const OpenSignal& open) {
        constexpr int width = Numbers::lanes;
        const SignalShape shape = shape_of(open);
        double offsets[max_signal_choices * width];               // NOLINT(*-avoid-c-arrays)
        double shares[records ? max_signal_choices * width : 1];  // NOLINT(*-avoid-c-arrays)
        for (int place = 0; place < shape.choices * width; ++place) offsets[place] = infinity;
        for (int choices = fork.count; choices > 0; --choices) {
            const int place = reader_.next->id - shape.first_branch;
            (records ? choice() + noise(place) : choice()).store(offsets + place * width, width);
        }
        double expected[width];  // NOLINT(*-avoid-c-arrays)
        const double allowance = side == Side::lower ? -allowance_ : allowance_;
        expect_least(open, offsets, width, allowance, expected, records ? shares : nullptr);
        if constexpr (records) {
            for (const Step* taken = &fork + 1; taken != reader_.next; ++taken) {
                const Numbers split = rates * Numbers::load(shares + (taken->id - shape.first_branch) * width);
                split.store(record_.split_rates + lane_, width);
                record_.split_rates += reader_.pattern->width;
                *record_.winners++ |= (lanes_below(Numbers{}, split) << lane_) & in_use_;
            }
        }
        return Numbers::load(expected);
    }

    template <class Header>
    SOJOURN_INLINE Numbers events(const Header& header, Numbers sum) {
        sum = reader_.has_numbers(header) ? with_moves<true>(sum, header.count) : with_moves<false>(sum, header.count);
        for (int forks = form == Form::moves ? 0 : header.forks; forks > 0; --forks) {
            const Header& fork = reader_.header();
            const Numbers rates = reader_.own(fork);
            if constexpr (form == Form::signalled) {
                if (const OpenSignal* open = reader_.pattern->split_by(&fork); open != nullptr) {
                    sum = sum + rates * expected_choice(fork, rates, *open);
                    continue;
                }
            }
            sum = sum + rates * best_of<true>(fork.count, reader_.has_numbers(fork));
        }
        return sum;
    }

    std::conditional_t<form <= Form::words, WordReader<Numbers>, StepReader<Numbers>> reader_;
    int lane_;
    double allowance_;
    GreedyRecord record_;
    unsigned in_use_;
};

template <Side side>
struct BackUp {
    const Backup job;  // A copy, which no store can overwrite.

    template <class Numbers, Form form>
    SOJOURN_INLINE void lanes(const Tile& tile, int lane, int count) const {
        Residual<Numbers, side, form> residual(tile, lane, job.h, job.allowance);
        Numbers total = residual.free_part(job.costs + tile.first + lane, job.discount, job.gain);
        for (int controls = tile.pattern->controls; controls > 0; --controls) total = total + residual.control();
        const Numbers result = residual.outward(job.keep * residual.here) + job.step * total;
        result.store(job.out + (tile.first + lane - job.origin), count);
    }
};

struct Choose {
    const Backup job;
    GreedyRecord record;

    template <class Numbers, Form form>
    SOJOURN_INLINE void lanes(const Tile& tile, int lane, int count) const {
        Residual<Numbers, Side::nearest, form, true> residual(tile, lane, job.h, 0, record);
        Numbers total = residual.free_part(job.costs + tile.first + lane, job.discount, job.gain);
        for (int controls = tile.pattern->controls; controls > 0; --controls) total = total + residual.control();
        total.store(job.out + (tile.first + lane - job.origin), count);
    }
};

/// Reads a pattern's part of Relaxation::reciprocals, action after action.
template <class Numbers>
class Reciprocals {
  public:
    SOJOURN_INLINE Reciprocals(const Pattern& pattern, const double* first, int lane)
        : next_(pattern.uniform_exits ? first : first + lane), stride_(pattern.uniform_exits ? 1 : pattern.width) {}

    SOJOURN_INLINE Numbers next() {
        next_ += stride_;
        return stride_ == 1 ? Numbers::all(next_[-1]) : Numbers::load(next_ - stride_);
    }

  private:
    const double* next_;
    Index stride_;
};

struct Relax {
    const Relaxation job;

    template <class Numbers, Form form>
    SOJOURN_INLINE void lanes(const Tile& tile, int lane, int count) const {
        const Pattern& pattern = *tile.pattern;
        Reciprocals<Numbers> reciprocals(pattern, job.reciprocals[pattern.number], lane);
        Residual<Numbers, Side::nearest, form> residual(tile, lane, job.h, 0);
        Numbers free = residual.free_part(job.costs + tile.first + lane, job.discount, job.gain);
        Numbers change;
        if (pattern.actions <= 1) {
            for (int controls = pattern.controls; controls > 0; --controls) free = free + residual.control();
            change = free * reciprocals.next();
        } else if (pattern.controls == 1) {
            int options = residual.options();
            // Each option is summed first, or its reciprocals would be loaded early and push it out of the registers.
            change = residual.option() + free;
            change = change * reciprocals.next();
            while (--options > 0) {
                const Numbers sum = residual.option() + free;
                change = minimum(change, sum * reciprocals.next());
            }
        } else {
            change = least_change(residual, free, pattern, reciprocals);
        }
        (residual.here + change).store(job.h + tile.first + lane, count);
    }

    /// The least, over all combinations of several controls' options, of the residual over that combination's exit
    /// rate.
    template <class Numbers, Form form>
    SOJOURN_INLINE static Numbers least_change(Residual<Numbers, Side::nearest, form>& residual, const Numbers& free,
                                               const Pattern& pattern, Reciprocals<Numbers> reciprocals) {
        Numbers sums[max_listed_actions];  // NOLINT(*-avoid-c-arrays)
        sums[0] = free;
        int listed = 1;
        for (int controls = pattern.controls; controls > 1; --controls) {
            const int options = residual.options();
            const Numbers first = residual.option();
            for (int option = 1; option < options; ++option) {
                const Numbers term = residual.option();
                for (int sum = 0; sum < listed; ++sum) sums[option * listed + sum] = sums[sum] + term;
            }
            for (int sum = 0; sum < listed; ++sum) sums[sum] = sums[sum] + first;
            listed *= options;
        }
        Numbers best = Numbers::all(infinity);
        for (int options = residual.options(); options > 0; --options) {
            const Numbers term = residual.option();
            for (int sum = 0; sum < listed; ++sum) best = minimum(best, (sums[sum] + term) * reciprocals.next());
        }
        return best;
    }
};

/// Runs a kernel on a whole tile, with the smallest pack that holds it. Packs come in multiples of 4 lanes.
template <Form form, int lanes = tile_width, class Kernel>
SOJOURN_INLINE void run_packed(const Kernel& kernel, const Tile& tile) {
    constexpr int smaller = lanes - (register_lanes < 4 ? 4 : register_lanes);
    if constexpr (smaller > 0) {
        if (tile.count <= smaller) return run_packed<form, smaller>(kernel, tile);
    }
    kernel.template lanes<Pack<Register, lanes / register_lanes>, form>(tile, 0, tile.count);
}

// The loops below are not inlined, so that they do not compete for registers.
template <class Kernel>
[[gnu::noinline]] void run_general(const Kernel& kernel, const Tile& tile) {
    run_packed<Form::steps>(kernel, tile);
}

template <class Numbers, Form form, class Kernel>
[[gnu::noinline]] void run_in_pieces(const Kernel& kernel, const Tile& tile) {
    for (int lane = 0; lane < tile.count; lane += Numbers::lanes)
        kernel.template lanes<Numbers, form>(tile, lane, tile.count - lane);
}

/// Takes any tile. It serves where one small pack is quick enough: for signals, and for the proof of bounds.
template <class Kernel>
void run_slowly(const Kernel& kernel, const Tile& tile, bool one_by_one) {
    if (one_by_one)
        run_in_pieces<Scalar, Form::signalled>(kernel, tile);
    else
        run_in_pieces<Pack<Register, 8 / register_lanes>, Form::signalled>(kernel, tile);
}

/// Runs `tile` and those after it for as long as `form` can read them, and returns the last that it ran.
template <Form form, bool in_place, class Kernel>
[[gnu::noinline]] const Tile* run_short(const Kernel kernel, const Tile* tile, const Tile* end) {
    while (true) {
        run_packed<form>(kernel, *tile);
        const Tile* next = tile + 1;
        if (next == end || next->pattern->words == nullptr || (in_place && next->chained)) return tile;
        if (form == Form::moves && next->pattern->has_forks) return tile;
        tile = next;
    }
}

template <bool in_place, class Kernel>
SOJOURN_INLINE void run(const Kernel& kernel, const Tile* begin, const Tile* end) {
    for (const Tile* tile = begin; tile != end; ++tile) {
        const bool one_by_one = tile->pattern->width == 1 || (in_place && tile->chained);
        if (tile->pattern->words != nullptr && !one_by_one)
            tile = tile->pattern->has_forks ? run_short<Form::words, in_place>(kernel, tile, end)
                                            : run_short<Form::moves, in_place>(kernel, tile, end);
        else if (tile->pattern->words != nullptr)
            run_in_pieces<Scalar, Form::words>(kernel, *tile);
        else if (tile->pattern->signals != nullptr)
            run_slowly(kernel, *tile, one_by_one);
        else if (one_by_one)
            run_in_pieces<Scalar, Form::steps>(kernel, *tile);
        else
            run_general(kernel, *tile);
    }
}

template <Side side>
void bound(const Tile* begin, const Tile* end, const Backup& backup) {
    const BackUp<side> kernel{backup};
    for (const Tile* tile = begin; tile != end; ++tile) {
        if (tile->pattern->words != nullptr)
            run_packed<Form::words>(kernel, *tile);
        else
            run_slowly(kernel, *tile, tile->pattern->width == 1);
    }
}

void back_up(const Tile* begin, const Tile* end, const Backup& backup) noexcept {
    switch (backup.side) {
        case Side::nearest: return run<false>(BackUp<Side::nearest>{backup}, begin, end);
        case Side::lower: return bound<Side::lower>(begin, end, backup);
        case Side::upper: return bound<Side::upper>(begin, end, backup);
    }
}

void choose(const Tile* begin, const Tile* end, const Backup& backup, GreedyRecord record) noexcept {
    Choose kernel{backup, record};
    for (const Tile* tile = begin; tile != end; ++tile) {
        const Pattern& pattern = *tile->pattern;
        if (pattern.words != nullptr && !pattern.has_forks) [[likely]]
            run_packed<Form::moves>(kernel, *tile);
        else if (pattern.words != nullptr)
            run_packed<Form::words>(kernel, *tile);
        else if (pattern.width == tile_width && pattern.splits == 0)
            kernel.lanes<Pack<Register, tile_width / register_lanes>, Form::steps>(*tile, 0, tile->count);
        else
            run_slowly(kernel, *tile, pattern.width == 1);
        kernel.record.winners += pattern.alternatives;
        kernel.record.split_rates += pattern.splits * pattern.width;
    }
}

void relax(const Tile* begin, const Tile* end, const Relaxation& relaxation) noexcept {
    run<true>(Relax{relaxation}, begin, end);
}

void relax_states(const TileLane* begin, const TileLane* end, const Relaxation& relaxation) noexcept {
    const Relax kernel{relaxation};
    // The states jump from run to run, which the processor cannot foresee.
    constexpr int ahead = 48;
    for (const TileLane* state = begin; state != end; ++state) {
        if (end - state > 2 * ahead) {
            __builtin_prefetch(state[2 * ahead].tile);
            const TileLane& next = state[ahead];
            __builtin_prefetch(next.tile->links);
            __builtin_prefetch(relaxation.h + next.tile->first + next.lane);
            __builtin_prefetch(relaxation.costs + next.tile->first + next.lane);
        }
        if (state->tile->pattern->words != nullptr)
            kernel.lanes<Scalar, Form::words>(*state->tile, state->lane, 1);
        else
            kernel.lanes<Scalar, Form::signalled>(*state->tile, state->lane, 1);
    }
}

Bounds range(const double* numbers, Index count) noexcept {
    using Numbers = Pack<Register, 2>;
    Numbers lower = Numbers::all(infinity);
    Numbers upper = Numbers::all(-infinity);
    Numbers zero{};  // Turns NaN if a number is not finite.
    Index place = 0;
    for (; place + Numbers::lanes <= count; place += Numbers::lanes) {
        const Numbers next = Numbers::load(numbers + place);
        lower = minimum(lower, next);
        upper = maximum(upper, next);
        zero = zero + 0.0 * next;
    }
    Bounds result{infinity, -infinity};
    double all_zero = 0;
    for (; place < count; ++place) {
        result = {least(result.lower, numbers[place]), most(result.upper, numbers[place])};
        all_zero += 0.0 * numbers[place];
    }
    for (int part = 0; part < 2; ++part) {
        for (int lane = 0; lane < register_lanes; ++lane) {
            result = {least(result.lower, lower.part[part][lane]), most(result.upper, upper.part[part][lane])};
            all_zero += zero.part[part][lane];
        }
    }
    return all_zero == 0 ? result : Bounds{-infinity, infinity};
}

}  // namespace

#define SOJOURN_QUOTE(name) #name
#define SOJOURN_NAME(isa) SOJOURN_QUOTE(isa)

extern const StencilKernels stencil_kernels;
extern const FlowKernels flow_kernels;
extern const Kernels kernels;
const Kernels kernels{SOJOURN_NAME(SOJOURN_ISA), back_up,       choose,      relax, range,
                      &stencil_kernels,          &flow_kernels, relax_states};

}  // namespace sojourn::SOJOURN_ISA
