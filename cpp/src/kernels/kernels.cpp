// Compiled once for each instruction set, which SOJOURN_ISA names.
#include "kernels/kernels.hpp"

#include "kernels/pack.hpp"

namespace sojourn::SOJOURN_ISA {
namespace {

using Scalar = Pack<double, 1>;

/// The Bellman backup, in rate form: walks a tile's pattern for the lanes from `lane` on.
template <class Numbers, Side side>
class Drift {
  public:
    SOJOURN_INLINE Drift(const Tile& tile, int lane, const double* h, double allowance)
        : here(Numbers::load(h + tile.first + lane)),
          step_(tile.pattern->steps),
          link_(tile.links),
          h_(h + tile.first),
          lane_(lane),
          width_(tile.pattern->width),
          allowance_(allowance) {}

    /// The drift before any control: that of the state's own cost and its free events.
    SOJOURN_INLINE Numbers free_part(const double* costs, double discount, double gain) {
        return events(outward(Numbers::load(costs)) - gain + outward(-discount * here));
    }
    /// Enters a control, and returns its number of options.
    SOJOURN_INLINE int options() { return step_++->count; }
    SOJOURN_INLINE Numbers option() { return events(outward(lanes(*step_))); }
    SOJOURN_INLINE Numbers control() {
        const int count = options();
        Numbers best = option();
        for (int other = 1; other < count; ++other) best = minimum(best, option());
        return best;
    }

    [[nodiscard]] SOJOURN_INLINE Numbers outward(const Numbers& term) const {
        if constexpr (side == Side::nearest) return term;
        const Numbers shrunk = (1 - allowance_) * term;
        const Numbers grown = (1 + allowance_) * term;
        return side == Side::lower ? minimum(shrunk, grown) : maximum(shrunk, grown);
    }

    const Numbers here;

  private:
    [[nodiscard]] SOJOURN_INLINE Numbers lanes(const Step& step) const { return Numbers::load(step.lanes + lane_); }

    // Subtract before scaling: at long queues the values dwarf their differences.
    SOJOURN_INLINE Numbers difference(const Step& step) {
        if (step.gathered == 0) [[likely]]
            return outward(Numbers::load(h_ + lane_ + *link_++) - here);
        link_ += width_;
        return outward(Numbers::gather(h_, link_ - width_ + lane_) - here);
    }

    SOJOURN_INLINE Numbers choice() {
        const Step& step = *step_++;
        return outward(lanes(step)) + difference(step);
    }

    SOJOURN_INLINE Numbers events(Numbers sum) {
        const Step& header = *step_++;
        for (const Step* end = step_ + header.count; step_ != end; ++step_)
            sum = sum + lanes(*step_) * difference(*step_);
        for (int forks = header.forks; forks > 0; --forks) {
            const Step& fork = *step_++;
            Numbers best = choice();
            for (int other = 1; other < fork.count; ++other) best = minimum(best, choice());
            sum = sum + lanes(fork) * best;
        }
        return sum;
    }

    const Step* step_;
    const std::int32_t* link_;
    const double* h_;
    int lane_;
    int width_;
    double allowance_;
};

template <class Numbers, Side side>
SOJOURN_INLINE void back_up_lanes(const Tile& tile, int count, const Backup& backup) {
    Drift<Numbers, side> drift(tile, 0, backup.h, backup.allowance);
    Numbers total = drift.free_part(backup.costs + tile.first, backup.discount, backup.gain);
    for (int controls = tile.pattern->controls; controls > 0; --controls) total = total + drift.control();
    (drift.outward(backup.keep * drift.here) + backup.step * total)
        .store(backup.out + (tile.first - backup.origin), count);
}

/// The least, over all combinations of several controls' options, of the drift over that combination's exit rate.
template <class Numbers>
SOJOURN_INLINE Numbers least_change(Drift<Numbers, Side::nearest>& drift, const Numbers& free, const Pattern& pattern,
                                    const double* reciprocal) {
    Numbers sums[max_listed_actions];  // NOLINT(*-avoid-c-arrays)
    sums[0] = free;
    int listed = 1;
    for (int controls = pattern.controls; controls > 1; --controls) {
        const int options = drift.options();
        const Numbers first = drift.option();
        for (int option = 1; option < options; ++option) {
            const Numbers term = drift.option();
            for (int sum = 0; sum < listed; ++sum) sums[option * listed + sum] = sums[sum] + term;
        }
        for (int sum = 0; sum < listed; ++sum) sums[sum] = sums[sum] + first;
        listed *= options;
    }
    Numbers best = Numbers{} - -infinity;
    for (int options = drift.options(); options > 0; --options) {
        const Numbers term = drift.option();
        for (int sum = 0; sum < listed; ++sum, reciprocal += pattern.width)
            best = minimum(best, (sums[sum] + term) * Numbers::load(reciprocal));
    }
    return best;
}

template <class Numbers>
SOJOURN_INLINE void relax_lanes(const Tile& tile, int lane, int count, const Relaxation& relaxation) {
    const Pattern& pattern = *tile.pattern;
    const double* reciprocal = relaxation.reciprocals[pattern.number] + lane;
    Drift<Numbers, Side::nearest> drift(tile, lane, relaxation.h, 0);
    Numbers free = drift.free_part(relaxation.costs + tile.first + lane, relaxation.discount, relaxation.gain);
    Numbers change;
    if (pattern.actions <= 1) {
        for (int controls = pattern.controls; controls > 0; --controls) free = free + drift.control();
        change = free * Numbers::load(reciprocal);
    } else if (pattern.controls == 1) {
        const int options = drift.options();
        change = (free + drift.option()) * Numbers::load(reciprocal);
        for (int other = 1; other < options; ++other) {
            reciprocal += pattern.width;
            change = minimum(change, (free + drift.option()) * Numbers::load(reciprocal));
        }
    } else {
        change = least_change(drift, free, pattern, reciprocal);
    }
    (drift.here + change).store(relaxation.h + tile.first + lane, count);
}

/// Calls `use` with the smallest pack that holds `count` lanes.
template <int parts = tile_width / register_lanes, class Use>
SOJOURN_INLINE void with_pack(int count, Use use) {
    if constexpr (parts > 1) {
        if (count <= (parts - 1) * register_lanes) return with_pack<parts - 1>(count, use);
    }
    use(static_cast<Pack<Register, parts>*>(nullptr));
}

template <Side side>
[[gnu::flatten]] void back_up_tiles(const Tile* begin, const Tile* end, const Backup backup) {
    for (const Tile* tile = begin; tile != end; ++tile) {
        if (tile->count == 1)
            back_up_lanes<Scalar, side>(*tile, 1, backup);
        else
            with_pack(tile->count,
                      [&]<class Numbers>(Numbers*) { back_up_lanes<Numbers, side>(*tile, tile->count, backup); });
    }
}

void back_up(const Tile* begin, const Tile* end, const Backup& backup) noexcept {
    switch (backup.side) {
        case Side::nearest: return back_up_tiles<Side::nearest>(begin, end, backup);
        case Side::lower: return back_up_tiles<Side::lower>(begin, end, backup);
        case Side::upper: return back_up_tiles<Side::upper>(begin, end, backup);
    }
}

[[gnu::flatten]] void relax(const Tile* begin, const Tile* end, const Relaxation& given) noexcept {
    const Relaxation relaxation = given;  // A copy cannot be overwritten by the stores.
    for (const Tile* tile = begin; tile != end; ++tile) {
        if (tile->chained || tile->count == 1)
            for (int lane = 0; lane < tile->count; ++lane) relax_lanes<Scalar>(*tile, lane, 1, relaxation);
        else
            with_pack(tile->count,
                      [&]<class Numbers>(Numbers*) { relax_lanes<Numbers>(*tile, 0, tile->count, relaxation); });
    }
}

Bounds range(const double* numbers, Index count) noexcept {
    using Numbers = Pack<Register, 2>;
    Numbers lower = Numbers{} - -infinity;
    Numbers upper = Numbers{} - infinity;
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

extern const Kernels kernels;
const Kernels kernels{SOJOURN_NAME(SOJOURN_ISA), back_up, relax, range};

}  // namespace sojourn::SOJOURN_ISA
