#include "operator/packing.hpp"

#include <algorithm>
#include <bit>
#include <limits>
#include <span>
#include <utility>

#include "operator/lanes.hpp"
#include "sojourn/support/types.hpp"

namespace sojourn {
namespace {

/// Whether one finite number serves all of `lanes`.
bool is_uniform(const Step& step, LaneMask lanes) {
    if (lanes == 0) return false;
    const double number = step.lanes[std::countr_zero(lanes)];
    return number < infinity && step.lanes[std::bit_width(lanes) - 1] == number &&
           lanes_with(step.lanes, lanes, [&](double other) { return other != number; }) == 0;
}

class Packer {
  public:
    Packer(const Pattern& pattern, std::vector<Word>& words)
        : step_(pattern.steps), all_(static_cast<LaneMask>((1U << pattern.count) - 1)), words_(words) {
        option();
        for (int control = 0; control < pattern.controls; ++control) {
            const int options = step_++->count;
            words_.push_back({.header = {options, 0, false, false}});
            for (int place = 0; place < options; ++place) option();
        }
    }

    bool has_uniform_exits = true;

  private:
    /// Adds the next header, its own cost or rate, and its entries. The own number must be right in `lanes`, and the
    /// entries in `inner`.
    Word::Header group(LaneMask lanes, LaneMask inner) {
        const Step& step = *step_++;
        const std::span entries(std::exchange(step_, step_ + step.count), step.count);
        const Word::Header header{
            step.count, static_cast<std::int16_t>(step.forks), step.lanes != nullptr && is_uniform(step, lanes),
            std::ranges::all_of(entries, [&](const Step& entry) { return is_uniform(entry, inner); })};
        const auto add = [&](const double* vector, bool is_number, LaneMask mask) {
            words_.push_back(is_number ? Word{.number = vector[std::countr_zero(mask)]} : Word{.lanes = vector});
        };
        words_.push_back({.header = header});
        if (step.lanes != nullptr) add(step.lanes, header.own_is_number, lanes);
        for (const Step& entry : entries) add(entry.lanes, header.entries_are_numbers, inner);
        return header;
    }

    void option() {
        // An option's rates matter only in the lanes that have it, where its cost is finite. The costs of a fork's
        // choices matter only where its rate is positive.
        const LaneMask lanes = step_->lanes != nullptr
                                   ? lanes_with(step_->lanes, all_, [](double cost) { return cost < infinity; })
                                   : all_;
        const Word::Header header = group(all_, lanes);
        has_uniform_exits &= header.entries_are_numbers;
        for (int fork = 0; fork < header.forks; ++fork) {
            unsigned leaves = 0;
            for (const Step& choice : std::span(step_ + 1, step_->count)) leaves |= choice.leaves;
            const LaneMask fires = lanes_with(step_->lanes, lanes, [](double rate) { return rate > 0; });
            has_uniform_exits &= group(lanes, fires).own_is_number && (leaves & lanes) == lanes;
        }
    }

    const Step* step_;
    LaneMask all_;
    std::vector<Word>& words_;
};

}  // namespace

bool pack(const Pattern& pattern, std::vector<Word>& words) {
    words.clear();
    const bool fits =
        pattern.width > 1 && pattern.length <= std::numeric_limits<std::int16_t>::max() &&
        std::ranges::all_of(std::span(pattern.steps, pattern.length), std::logical_not{}, &Step::gathered);
    return fits && Packer(pattern, words).has_uniform_exits;
}

}  // namespace sojourn
