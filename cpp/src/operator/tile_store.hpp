// The memory behind tiles, and the writer that fills it.
#pragma once
#include <span>
#include <vector>

#include "operator/lanes.hpp"
#include "operator/tiles.hpp"

namespace sojourn {

/// Memory that never moves, handed out from growing chunks.
class Arena {
  public:
    template <class Item>
    Item* keep(std::span<const Item> items, std::size_t alignment = alignof(Item)) {
        auto* kept = static_cast<Item*>(take(items.size_bytes(), alignment));
        std::uninitialized_copy(items.begin(), items.end(), kept);
        return kept;
    }
    [[nodiscard]] Index bytes() const noexcept { return bytes_; }

  private:
    void* take(std::size_t bytes, std::size_t alignment);

    std::vector<RawMemory> chunks_;
    void* next_ = nullptr;
    std::size_t room_ = 0;
    Index bytes_ = 0;
};

/// One thread's share of the storage.
class TileStore {
  public:
    Arena vectors, steps, words, links;
    std::vector<Pattern*> patterns;
    double max_exit_rate = 0;

    [[nodiscard]] Index bytes() const noexcept {
        return vectors.bytes() + steps.bytes() + words.bytes() + links.bytes();
    }
};

/// A move that takes lane i to the state `shift + i` of some line of consecutive states.
struct LineMove {
    const double* rates;  ///< From TileWriter::keep.
    std::int32_t shift;
    LaneMask active;
    std::uint16_t count;  ///< Of the active lanes.
};

/// Writes tiles, one entry of the pattern after another, in the order of the grammar in tile.hpp. It remembers recent
/// vectors and patterns, and stores again only those that it does not know.
class TileWriter {
  public:
    /// `states` is the size of the model, which sizes that memory.
    explicit TileWriter(Index states);

    /// A `narrow` tile of one state stores one number for each vector, unshared, which suits a long row.
    void begin_tile(Index first, int count, bool narrow = false);
    /// Returns the tile's pattern if it is new, for the caller to check, and otherwise null.
    const Pattern* end_tile(Block& block);

    void begin_control(int decision);
    void begin_option(int pick);
    void set_option_cost(const Lanes& costs) { steps_[option_].lanes = keep(costs); }
    /// `targets` is read in the lanes of `active`, of which there is at least one. Moves come before forks.
    void add_move(int id, const Lanes& rates, const std::int32_t* targets, LaneMask active);
    /// Adds moves, in ascending order of their shifts, onto the line that begins with the state `origin`.
    void add_line_moves(int id, std::span<const LineMove> moves, std::int32_t origin);
    void begin_fork(int decision, const Lanes& rates);
    void add_choice(int id, int pick, const Lanes& impulses, const std::int32_t* targets, LaneMask active);

    /// Stores a vector, unless it is known.
    const double* keep(const Lanes& lanes);
    [[nodiscard]] const std::shared_ptr<TileStore>& store() const noexcept { return store_; }

  private:
    void link(Step step, const std::int32_t* targets, LaneMask active);
    /// The lanes of `active` that leave their state by this offset. It notes a chained tile.
    LaneMask leaving(std::int32_t offset, LaneMask active);
    Pattern* new_pattern();

    std::shared_ptr<TileStore> store_ = std::make_shared<TileStore>();
    std::vector<const double*> known_vectors_;
    std::vector<const Pattern*> known_patterns_;
    Index misses_ = 0;  // The vectors since one was last known.

    Tile tile_;
    int width_ = 0;
    std::vector<Step> steps_;
    std::vector<Word> words_;
    std::vector<std::int32_t> links_;
    std::vector<std::size_t> controls_;  // Places in `steps_`, as are the next two.
    std::size_t option_ = 0;
    std::size_t fork_ = 0;
    std::int32_t lowest_ = 0, highest_ = 0;  // Of its links.
    std::int32_t alternatives_ = 0;
    Index transitions_ = 0, gathers_ = 0;
};

}  // namespace sojourn
