// A hash set of rows of integers, which are numbered in the order of insertion.
#pragma once
#include <algorithm>
#include <cstdint>
#include <numeric>
#include <span>
#include <utility>
#include <vector>

#include "sojourn/support/types.hpp"

namespace sojourn {

/// `Stored` must hold every entry.
template <class Stored>
class RowSet {
  public:
    explicit RowSet(std::size_t width = 0) { reset(width); }

    /// Empties it, and keeps its memory.
    void reset(std::size_t width) {
        width_ = width;
        size_ = 0;
        slots_.resize(first_slots);
        std::ranges::fill(slots_, Slot{});
        rows_.clear();
    }

    [[nodiscard]] Index size() const noexcept { return size_; }
    [[nodiscard]] std::span<const Stored> rows() const noexcept { return rows_; }
    [[nodiscard]] std::span<const Stored> row(Index number) const { return rows().subspan(number * width_, width_); }
    /// The row's number, or -1.
    [[nodiscard]] std::int32_t find(std::span<const Coordinate> entries) const {
        return slots_[slot_of(entries, hash_of(entries))].row;
    }
    [[nodiscard]] bool contains(std::span<const Coordinate> entries) const { return find(entries) >= 0; }
    /// Whether one more row would double its memory.
    [[nodiscard]] bool is_full() const noexcept { return 2 * size_ == std::ssize(slots_); }

    /// Returns the row's number.
    std::int32_t insert(std::span<const Coordinate> entries) {
        const std::uint32_t hash = hash_of(entries);
        Slot& slot = slots_[slot_of(entries, hash)];
        if (slot.row >= 0) return slot.row;
        const auto number = static_cast<std::int32_t>(size_++);
        slot = {hash, number};
        for (const Coordinate value : entries) rows_.push_back(static_cast<Stored>(value));
        if (2 * size_ > std::ssize(slots_)) grow();
        return number;
    }

    /// Lists the rows' numbers, in ascending order of the rows.
    void sort_into(std::vector<std::int32_t>& numbers) const {
        numbers.resize(size_);
        std::iota(numbers.begin(), numbers.end(), 0);
        const auto precedes = [&](Index a, Index b) {
            return width_ == 1 ? rows_[a] < rows_[b] : std::ranges::lexicographical_compare(row(a), row(b));
        };
        // Rows often come in descending order, as when a demand is subtracted.
        if (size_ > 1 && precedes(1, 0)) std::ranges::reverse(numbers);
        if (!std::ranges::is_sorted(numbers, precedes)) std::ranges::sort(numbers, precedes);
    }

  private:
    static constexpr std::size_t first_slots = 128;

    /// With the hash at hand, only the row that matches is read.
    struct Slot {
        std::uint32_t hash = 0;
        std::int32_t row = -1;
    };

    static std::uint32_t hash_of(std::span<const Coordinate> entries) {
        std::uint64_t hash = 0;
        for (const Coordinate value : entries) hash = (hash + static_cast<std::uint64_t>(value)) * 0x9E3779B97F4A7C15U;
        return static_cast<std::uint32_t>(((hash ^ (hash >> 32U)) * 0xD6E8FEB86659FD93U) >> 32U);
    }

    /// Rows are too short for a call of memcmp to pay.
    [[nodiscard]] bool matches(std::span<const Coordinate> entries, Index number) const {
        const Stored* stored = rows_.data() + number * width_;
        return std::ranges::all_of(entries, [&](Coordinate entry) { return entry == *stored++; });
    }

    [[nodiscard]] std::size_t slot_of(std::span<const Coordinate> entries, std::uint32_t hash) const {
        for (std::size_t probe = hash;; ++probe) {
            const std::size_t place = probe & (slots_.size() - 1);
            const Slot& slot = slots_[place];
            if (slot.row < 0 || (slot.hash == hash && matches(entries, slot.row))) return place;
        }
    }

    void grow() {
        for (const Slot& slot : std::exchange(slots_, std::vector<Slot>(2 * slots_.size()))) {
            if (slot.row < 0) continue;
            std::size_t probe = slot.hash;
            while (slots_[probe & (slots_.size() - 1)].row >= 0) ++probe;
            slots_[probe & (slots_.size() - 1)] = slot;
        }
    }

    std::size_t width_ = 0;
    Index size_ = 0;
    std::vector<Slot> slots_;
    std::vector<Stored> rows_;
};

/// Remembers a value for each row. Adding one may move the others.
template <class Value>
class RowCache {
  public:
    [[nodiscard]] Value* find(std::span<const Coordinate> key) {
        const std::int32_t number = values_.empty() ? -1 : keys_.find(key);
        return number < 0 ? nullptr : &values_[number];
    }
    /// `key` must be new, and as long as the others.
    Value& add(std::span<const Coordinate> key, Value value) {
        if (values_.empty()) keys_.reset(key.size());
        keys_.insert(key);
        return values_.emplace_back(std::move(value));
    }
    void clear() { values_.clear(); }

  private:
    RowSet<Coordinate> keys_;
    std::vector<Value> values_;
};

}  // namespace sojourn
