#include "operator/tile_store.hpp"

#include <algorithm>
#include <bit>
#include <cstring>

#include "operator/exit_rates.hpp"
#include "operator/packing.hpp"

namespace sojourn {
namespace {

constexpr std::size_t cache_line = 64;
constexpr Index max_misses = 1000;

/// A quick hash of whole 8-byte words. Its multiplications do not wait for each other.
std::size_t hash_words(const void* memory, std::size_t bytes) {
    std::uint64_t hash = 0;
    std::uint64_t factor = 0x9E3779B97F4A7C15U;
    for (std::size_t place = 0; place < bytes; place += sizeof(hash)) {
        std::uint64_t word = 0;
        std::memcpy(&word, static_cast<const char*>(memory) + place, sizeof(word));
        hash += (word ^ (word >> 31U)) * factor;
        factor += 0xD1B54A32D192ED02U;
    }
    return ((hash ^ (hash >> 32U)) * 0xD6E8FEB86659FD93U) >> 32U;
}

bool same_bytes(const void* a, const void* b, std::size_t bytes) { return std::memcmp(a, b, bytes) == 0; }

std::size_t slots_for(Index states) {
    return std::bit_ceil(static_cast<std::size_t>(std::clamp<Index>(states / 4, 64, 1 << 17)));
}

}  // namespace

void* Arena::take(std::size_t bytes, std::size_t alignment) {
    if (next_ == nullptr || std::align(alignment, bytes, next_, room_) == nullptr) {
        room_ = std::clamp<std::size_t>(bytes_, 1U << 12U, 1U << 25U) + bytes + alignment;
        next_ = chunks_.emplace_back(allocate_zeroed(room_)).get();
        std::align(alignment, bytes, next_, room_);
    }
    void* taken = next_;
    next_ = static_cast<char*>(next_) + bytes;
    room_ -= bytes;
    bytes_ += static_cast<Index>(bytes);
    return taken;
}

TileWriter::TileWriter(Index states) : known_vectors_(slots_for(states)), known_patterns_(slots_for(states)) {}

const double* TileWriter::keep(const Lanes& lanes) {
    if (width_ == 1) return store_->vectors.keep(std::span(lanes.data(), 1));
    // Where nothing repeats, looking costs more than storing: then only one vector in a few is looked for.
    if (misses_ > max_misses) {
        ++misses_;
        if (misses_ % 32 != 0) return store_->vectors.keep<double>(lanes, cache_line);
    }
    const double*& known = known_vectors_[hash_words(lanes.data(), sizeof(lanes)) & (known_vectors_.size() - 1)];
    if (known != nullptr && same_bytes(known, lanes.data(), sizeof(lanes))) {
        misses_ = 0;
        return known;
    }
    ++misses_;
    return known = store_->vectors.keep<double>(lanes, cache_line);
}

void TileWriter::begin_tile(Index first, int count, bool narrow) {
    tile_ = {.first = static_cast<std::int32_t>(first), .count = static_cast<std::int16_t>(count)};
    width_ = count > tile_width / 2 ? tile_width : tile_width / 2;
    if (narrow && count == 1) width_ = 1;
    steps_.assign(1, {});
    links_.clear();
    controls_.clear();
    option_ = fork_ = 0;
    lowest_ = highest_ = alternatives_ = 0;
    transitions_ = gathers_ = 0;
}

void TileWriter::begin_control(int decision) {
    controls_.push_back(steps_.size());
    steps_.push_back({.id = decision});
}

void TileWriter::begin_option(int pick) {
    ++steps_[controls_.back()].count;
    ++alternatives_;
    option_ = steps_.size();
    steps_.push_back({.id = pick});
}

void TileWriter::add_move(int id, const Lanes& rates, const std::int32_t* targets, LaneMask active) {
    ++steps_[option_].count;
    link({.lanes = keep(rates), .id = id}, targets, active);
}

void TileWriter::add_line_moves(int id, std::span<const LineMove> moves, std::int32_t origin) {
    steps_[option_].count += static_cast<std::int32_t>(moves.size());
    steps_.resize(steps_.size() + moves.size());
    links_.resize(links_.size() + moves.size());
    auto step = steps_.end() - std::ssize(moves);
    auto link = links_.end() - std::ssize(moves);
    const std::int32_t base = origin - tile_.first;
    Index transitions = 0;
    for (const LineMove& move : moves) {
        *link++ = base + move.shift;
        step->lanes = move.rates;
        step->id = id;
        step++->leaves = leaving(base + move.shift, move.active);
        transitions += move.count;
    }
    transitions_ += transitions;
    lowest_ = std::min(lowest_, base + moves.front().shift);
    highest_ = std::max(highest_, base + moves.back().shift);
}

LaneMask TileWriter::leaving(std::int32_t offset, LaneMask active) {
    if (offset < 0 && offset > -tile_width && (active >> -offset) != 0) tile_.chained = true;
    return offset != 0 ? active : 0;
}

void TileWriter::begin_fork(int decision, const Lanes& rates) {
    ++steps_[option_].forks;
    fork_ = steps_.size();
    steps_.push_back({.lanes = keep(rates), .id = decision});
}

void TileWriter::add_choice(int id, int pick, const Lanes& impulses, const std::int32_t* targets, LaneMask active) {
    ++steps_[fork_].count;
    ++alternatives_;
    link({.lanes = keep(impulses), .id = id, .count = pick}, targets, active);
}

void TileWriter::link(Step step, const std::int32_t* targets, LaneMask active) {
    const auto note = [&](std::span<const std::int32_t> links) {
        links_.insert(links_.end(), links.begin(), links.end());
        for (const std::int32_t link : links) {
            lowest_ = std::min(lowest_, link);
            highest_ = std::max(highest_, link);
        }
    };
    const int lead = std::countr_zero(active);
    const std::int32_t shift = targets[lead] - lead;
    unsigned others = 0;
    for (int lane = lead; lane < tile_.count; ++lane)
        others |= static_cast<unsigned>(targets[lane] != shift + lane) << lane;
    transitions_ += std::popcount(active);
    if ((others & active) == 0) {
        const std::int32_t offset = shift - tile_.first;
        note({&offset, 1});
        step.leaves = leaving(offset, active);
    } else {
        step.gathered = 1;
        ++gathers_;
        std::array<std::int32_t, tile_width> places{};
        unsigned stays = 0;
        for (int lane = 0; lane < width_; ++lane) {
            places[lane] = has_lane(active, lane) ? targets[lane] - tile_.first : lane;
            stays |= static_cast<unsigned>(places[lane] == lane) << lane;
        }
        step.leaves = static_cast<LaneMask>(~stays & active);
        note({places.data(), static_cast<std::size_t>(width_)});
    }
    steps_.push_back(step);
}

Pattern* TileWriter::new_pattern() {
    Index actions = 1;
    for (const std::size_t control : controls_) {
        actions *= steps_[control].count;
        if (actions > max_listed_actions) actions = 0;
    }
    Pattern pattern{.steps = store_->steps.keep<Step>(steps_),
                    .length = static_cast<std::int32_t>(steps_.size()),
                    .controls = static_cast<std::int32_t>(controls_.size()),
                    .actions = static_cast<std::int32_t>(actions),
                    .width = width_,
                    .alternatives = alternatives_,
                    .count = tile_.count,
                    .has_forks = fork_ > 0};
    pattern.uniform_exits = pack(pattern, words_);
    if (!words_.empty()) pattern.words = store_->words.keep<Word>(words_);
    store_->max_exit_rate = std::max(store_->max_exit_rate, std::ranges::max(max_exit_rates(pattern)));
    return store_->patterns.emplace_back(store_->steps.keep<Pattern>({&pattern, 1}));
}

const Pattern* TileWriter::end_tile(Block& block) {
    const std::size_t bytes = steps_.size() * sizeof(Step);
    const Pattern*& known =
        known_patterns_[(hash_words(steps_.data(), bytes) + tile_.count) & (known_patterns_.size() - 1)];
    const bool is_new = known == nullptr || known->length != std::ssize(steps_) || known->width != width_ ||
                        known->count != tile_.count || !same_bytes(known->steps, steps_.data(), bytes);
    if (is_new) known = new_pattern();
    tile_.pattern = known;
    // Going lane by lane is four times as slow, which pays only along one long queue.
    tile_.chained = tile_.chained && gathers_ <= 1 && (tile_.count > tile_width / 2 || tile_.first == 0);
    tile_.links = store_->links.keep<std::int32_t>(links_);

    if (block.tiles.empty()) block.begin = block.lowest = block.highest = tile_.first;
    block.tiles.push_back(tile_);
    block.end = tile_.first + tile_.count;
    block.lowest = std::min(block.lowest, Index{tile_.first} + lowest_);
    block.highest = std::max(block.highest, Index{tile_.first} + highest_ + tile_width - 1);
    block.transitions += transitions_;
    block.work += (std::ssize(steps_) + 3 * gathers_) * (tile_.count + 8) / 2;
    return is_new ? known : nullptr;
}

}  // namespace sojourn
