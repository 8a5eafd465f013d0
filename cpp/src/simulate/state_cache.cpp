#include "simulate/state_cache.hpp"

#include <algorithm>

#include "sojourn/support/errors.hpp"

namespace sojourn::simulation {
namespace {

constexpr std::size_t most_bytes = std::size_t{1} << 25U;
/// With more new states than this for each firing, remembering them costs more than it saves.
constexpr double most_misses = 0.75;
constexpr Index uncached_fills = 30;

template <class... Vectors>
std::size_t bytes_of(const Vectors&... vectors) {
    return (std::span(vectors).size_bytes() + ...);
}

}  // namespace

StateCache::StateCache(const ModelSpec& spec, const StreamPlan& streams, std::span<const Expression> recorded)
    : spec_(&spec),
      recorded_(recorded),
      generator_(spec, streams),
      target_(spec.variables.size()),
      states_(target_.size()),
      first_race_{0} {
    for (const Expression& each : recorded)
        programs_.emplace_back(each.graph, std::span(&each.root, 1), target_.size(), 1);
}

bool StateCache::is_full() const noexcept {
    const std::size_t hash_table = 24 * first_race_.size();
    return hash_table + bytes_of(states_.rows(), levels_, first_race_, races_, edges_, changes_) > most_bytes;
}

void StateCache::clear() {
    follows_ = 0;
    levels_.clear();
    first_race_.resize(1);
    races_.clear();
    edges_.clear();
    changes_.clear();
}

void StateCache::get_state(Place place, std::span<Coordinate> state) const {
    std::ranges::copy(state_at(place), state.begin());
}

StateCache::Place StateCache::find(std::span<const Coordinate> state) {
    if (uncached_left_ == 0 && is_full()) {
        const Index states = std::ssize(first_race_);
        if (static_cast<double>(states) > most_misses * static_cast<double>(follows_))
            uncached_left_ = uncached_fills * states;
        states_.reset(state.size());
        clear();
    }
    if (uncached_left_ == 0) return find_or_add(state);
    clear();
    if (--uncached_left_ == 0) return find_or_add(state);
    latest_.assign(state.begin(), state.end());
    add(state);
    return 0;
}

StateCache::Place StateCache::link(Place from, Edge& edge) {
    get_state(from, target_);
    for (const Change& change : std::span(changes_).subspan(edge.begin, edge.end - edge.begin))
        target_[change.variable] = change.value;
    if (uncached_left_ > 0 || is_full()) return find(target_);
    const std::ptrdiff_t number = &edge - edges_.data();  // Adding a state may move the edges.
    const Place next = find_or_add(target_);
    edges_[number].next = next;
    return next;
}

StateCache::Place StateCache::find_or_add(std::span<const Coordinate> state) {
    const Place place = states_.insert(state);
    if (place + 1 == std::ssize(first_race_)) add(state);
    return place;
}

void StateCache::add(std::span<const Coordinate> state) {
    const StateMoves& found = generator_.generate(state);
    const bool is_stage = !spec_->stages.empty() && state.back() > 0;
    if (is_stage)
        levels_.resize(levels_.size() + 1 + recorded_.size());
    else
        add_levels(found.cost, state);
    const auto offset = static_cast<std::int32_t>(changes_.size());
    changes_.insert(changes_.end(), found.changes.begin(), found.changes.end());
    for (const Move& move : found.moves) {
        const std::int32_t stream = spec_->clock == Clock::steps || is_stage ? 0 : move.stream;
        const auto number = static_cast<std::int32_t>(edges_.size());
        if (std::ssize(races_) == first_race_.back() || races_.back().stream != stream)
            races_.push_back({0, 0, stream, number, number});
        Race& race = races_.back();
        race.rate += move.rate;
        race.mean_wait = 1 / race.rate;
        ++race.end;
        edges_.push_back({race.rate, move.impulse, move.branch, unknown, offset + move.begin, offset + move.end});
    }
    first_race_.push_back(static_cast<std::int32_t>(races_.size()));
    effort_ += 8 + std::ssize(found.moves) + std::ssize(spec_->graph.nodes) / 4;
}

void StateCache::add_levels(double cost, std::span<const Coordinate> state) {
    levels_.push_back(cost);
    for (std::size_t index = 0; index < recorded_.size(); ++index) {
        const Expression& expression = recorded_[index];
        programs_[index].set_state(0, state);
        programs_[index].run(1);
        const double level = levels_.emplace_back(programs_[index][expression.root][0]);
        if (!std::isfinite(level))
            throw ModelError("record[" + std::to_string(index) + "] is " + show(level) + " in state " +
                             show_state(*spec_, state) + ", but must be a finite number." +
                             explain_undefined(expression.graph, expression.root, state));
    }
}

}  // namespace sojourn::simulation
