#include "sojourn/space/state_space.hpp"

#include <algorithm>
#include <cmath>

#include "sojourn/support/errors.hpp"
#include "sojourn/support/memory.hpp"
#include "space/region.hpp"
#include "space/survey.hpp"

namespace sojourn {
namespace {

using Entry = StateSpace::Entry;

/// Walks the region depth first and appends the keys that lead to a state.
class Enumerator {
  public:
    Enumerator(Region& region, Region& spare_region, double bytes_per_state, Context& context)
        : levels(region.dimensions()),
          region_(region),
          spare_region_(spare_region),
          bytes_per_state_(bytes_per_state),
          context_(context),
          keys_(region.dimensions() - 1),
          stretches_(region.dimensions()),
          state_(region.dimensions()) {
        descend(0);
        for (std::size_t level = 0; level < keys_.size(); ++level)
            levels[level].push_back({0, std::ssize(levels[level + 1])});
        require_room({static_cast<double>(size_), static_cast<double>(levels.back().size())}, "");
        levels.back().push_back({0, size_});
    }

    std::vector<std::vector<Entry>> levels;
    std::vector<std::int32_t> run_starts;

  private:
    void descend(std::size_t level) {  // NOLINT(misc-no-recursion): as deep as there are variables
        const auto prefix = std::span(keys_).first(level);
        tick();
        if (level == keys_.size()) {
            run_is_open_ = false;
            region_.explore(prefix, false, [this](Stretch stretch) { add_run(stretch); });
            return;
        }
        std::vector<Stretch>& stretches = stretches_[level];
        stretches.clear();
        region_.explore(prefix, false, [&](Stretch stretch) { stretches.push_back(stretch); });
        for (const Stretch stretch : stretches) {
            for (keys_[level] = stretch.first; keys_[level] <= stretch.last; ++keys_[level]) {
                const Index children = std::ssize(levels[level + 1]);
                descend(level + 1);
                if (std::ssize(levels[level + 1]) > children) levels[level].push_back({keys_[level], children});
            }
        }
    }

    void add_run(Stretch stretch) {
        tick();
        if (stretch.length() <= 0) return;
        std::vector<Entry>& runs = levels.back();
        if (!run_is_open_ || runs.back().key + (size_ - runs.back().first) != stretch.first) {
            runs.push_back({stretch.first, size_});
            region_.state_at(keys_, stretch.first, state_);
            for (const Coordinate value : state_) run_starts.push_back(static_cast<std::int32_t>(value));
        }
        run_is_open_ = true;
        size_ += stretch.length();
    }

    /// Now and then, makes sure that the whole is going to fit.
    void tick() {
        if (++ticks_ % 4096 != 0) return;
        context_.poll();
        if (ticks_ < next_check_) return;
        // An estimate refuses only what is clearly too large; the count decides the rest.
        if (next_check_ == first_check) estimate_ = estimate();
        next_check_ += std::max(first_check, next_check_ / 4);
        const Census counted{static_cast<double>(size_), static_cast<double>(levels.back().size())};
        if (estimate_.states > counted.states && !(fits(counted) && fits({estimate_.states / 2, estimate_.runs / 2})))
            require_room(rounded(estimate_), "about ");
        require_room(counted, "more than ");
    }

    /// Each sampled path takes time in the square of the number of variables.
    Census estimate() {
        const std::size_t affordable = (std::size_t{1} << 27U) / (state_.size() * state_.size());
        return survey(spare_region_, std::clamp<std::size_t>(affordable, 512, 32768), [this] { context_.poll(); });
    }

    static Census rounded(Census census) {
        const double unit = std::pow(10, std::floor(std::log10(census.states)) - 1);
        return {std::round(census.states / unit) * unit, census.runs};
    }

    [[nodiscard]] double bytes(Census census) const {
        const auto per_run = static_cast<double>(2 * sizeof(Entry) + state_.size() * sizeof(std::int32_t));
        return census.states * bytes_per_state_ + census.runs * per_run;
    }
    [[nodiscard]] bool fits(Census census) const {
        return census.states <= StateSpace::max_size && fits_in_memory(bytes(census));
    }

    void require_room(Census census, const char* qualifier) const {
        if (fits(census)) return;
        const std::string model = "a model of " + (qualifier + show_count(census.states)) + " states";
        require_memory(bytes(census), model);
        throw TooLarge(model + " is beyond the limit of " + show_count(StateSpace::max_size) + " states.");
    }

    static constexpr Index first_check = Index{1} << 19;

    Region& region_;
    Region& spare_region_;  // For an estimate in the middle of a search.
    double bytes_per_state_;
    Context& context_;
    std::vector<Coordinate> keys_;
    std::vector<std::vector<Stretch>> stretches_;
    std::vector<Coordinate> state_;
    Census estimate_;
    Index size_ = 0;
    Index ticks_ = 0;
    Index next_check_ = first_check;
    bool run_is_open_ = false;
};

/// The last of `entries` whose key is at most `key`, or the first.
const Entry* at_or_before(std::span<const Entry> entries, Coordinate key) {
    const auto after = std::ranges::upper_bound(entries, key, {}, &Entry::key);
    return &*(after == entries.begin() ? after : after - 1);
}

}  // namespace

StateSpace::StateSpace(const ModelSpec& spec, std::span<const Bounds> ranges, Layout layout, double bytes_per_state,
                       Context& context)
    : layout_(std::move(layout)), ranges_(ranges.begin(), ranges.end()) {
    const SortedLimits limits = sort_limits(spec, ranges);
    Region region(spec, ranges, limits, layout_);
    Region spare_region(spec, ranges, limits, layout_);
    Enumerator enumerator(region, spare_region, bytes_per_state, context);
    levels_ = std::move(enumerator.levels);
    run_starts_ = std::move(enumerator.run_starts);
}

std::span<const Entry> StateSpace::runs_through(std::span<const Coordinate> state) const {
    std::span<const Entry> entries(levels_.front().data(), levels_.front().size() - 1);
    for (std::size_t level = 0; level + 1 < levels_.size() && !entries.empty(); ++level) {
        const Coordinate key = layout_.key(state, layout_.order[level]);
        // Keys are consecutive unless the limits leave holes.
        const Coordinate place = key - entries.front().key;
        if (place < 0 || key > entries.back().key) return {};
        const Entry* entry =
            place < std::ssize(entries) && entries[place].key == key ? &entries[place] : at_or_before(entries, key);
        if (entry->key != key) return {};
        const Entry* children = levels_[level + 1].data();
        entries = {children + entry[0].first, children + entry[1].first};
    }
    return entries;
}

Index StateSpace::rank(std::span<const Coordinate> state) const {
    if (state.size() != dimensions()) throw ModelError("a state needs one value for each variable.");
    for (const Coordinate value : state)
        if (value < -max_coordinate || value > max_coordinate) return no_state;
    std::int32_t index = 0;
    rank_along(state, {&index, 1});
    return index;
}

void StateSpace::rank_along(std::span<const Coordinate> state, std::span<std::int32_t> ranks) const {
    const std::span<const Entry> runs = runs_through(state);
    const Coordinate key = state[layout_.along()];
    const Coordinate count = std::ssize(ranks);
    Coordinate place = 0;
    if (!runs.empty()) {
        const Entry* const end = runs.data() + runs.size();
        for (const Entry* run = runs.size() == 1 ? runs.data() : at_or_before(runs, key); run != end && place < count;
             ++run) {
            const Coordinate begin = run->key - key;
            for (const Coordinate gap = std::min(count, begin); place < gap; ++place) ranks[place] = -1;
            const Coordinate stop = std::min(count, begin + run[1].first - run[0].first);
            const Index shift = run->first - begin;
            for (; place < stop; ++place) ranks[place] = static_cast<std::int32_t>(shift + place);
        }
    }
    for (; place < count; ++place) ranks[place] = -1;
}

Index StateSpace::run_of(Index index) const {
    return std::ranges::upper_bound(levels_.back(), index, {}, &Entry::first) - levels_.back().begin() - 1;
}

void StateSpace::state_in_run(Index run, Index position, std::span<Coordinate> state) const {
    std::copy_n(run_starts_.begin() + run * std::ssize(state), state.size(), state.begin());
    state[layout_.along()] += position;
    if (layout_.sheared >= 0) state[layout_.sheared] -= layout_.shear * position;
}

void StateSpace::unrank(Index index, std::span<Coordinate> state) const {
    const Index run = run_of(index);
    state_in_run(run, index - run_begin(run), state);
}

}  // namespace sojourn
