#include "space/survey.hpp"

#include <algorithm>
#include <cmath>
#include <map>

namespace sojourn {
namespace {

/// With more variables than this, sampling by weight alone loses too many rare prefixes.
constexpr std::size_t shallow_dimensions = 16;
constexpr Coordinate few_keys = 64;

struct Prefix {
    std::vector<Coordinate> keys;
    double weight;
};

struct Children {
    const Prefix* parent;
    Stretch keys;
    double favour = 1;  ///< They are drawn this many times as often as their weight says, and count for less.

    [[nodiscard]] double appeal() const { return parent->weight * favour; }
    [[nodiscard]] double total_appeal() const { return appeal() * static_cast<double>(keys.length()); }
};

/// Shares half of the draws equally among the places that a key can have in its stretch. A rare place may lead to most
/// of the states, as a large value does when variables are in falling order, and a small one when their sum is limited.
std::vector<Children> favour_rare_places(const std::vector<Children>& children, double total_weight) {
    const auto place = [](Stretch keys, Coordinate key) { return std::pair(key - keys.first, keys.last - key); };
    std::map<std::pair<Coordinate, Coordinate>, double> weights;
    for (const Children& each : children) {
        if (each.keys.length() > few_keys) return children;
        for (Coordinate key = each.keys.first; key <= each.keys.last; ++key)
            weights[place(each.keys, key)] += each.parent->weight;
    }
    const double equal_share = total_weight / static_cast<double>(weights.size());
    std::vector<Children> favoured;
    for (const Children& each : children)
        for (Coordinate key = each.keys.first; key <= each.keys.last; ++key)
            favoured.push_back({each.parent, {key, key}, 1 + equal_share / weights[place(each.keys, key)]});
    return favoured;
}

/// One child from each of `sample` equal shares of the appeal. The golden ratio keeps the picks out of step with any
/// pattern in the region.
std::vector<Prefix> draw(const std::vector<Children>& children, std::size_t sample, std::size_t level) {
    double total = 0;
    for (const Children& each : children) total += each.total_appeal();
    const double share = total / static_cast<double>(sample);
    std::vector<Prefix> drawn;
    const auto mark = [&] {
        return share * (static_cast<double>(drawn.size()) + std::fmod(0.618034 * (drawn.size() + level + 1), 1.0));
    };
    double passed = 0;
    for (const Children& each : children) {
        const double end = passed + each.total_appeal();
        while (drawn.size() < sample && mark() < end) {
            const auto offset = static_cast<Coordinate>((mark() - passed) / each.appeal());
            drawn.push_back({each.parent->keys, share / each.favour});
            drawn.back().keys.push_back(std::min(each.keys.last, each.keys.first + offset));
        }
        passed = end;
    }
    return drawn;
}

}  // namespace

Census survey(Region& region, std::size_t sample, const std::function<void()>& poll) {
    std::vector<Prefix> prefixes{{{}, 1}};
    for (std::size_t level = 0;; ++level) {
        std::vector<Children> children;
        Census census;
        for (const Prefix& prefix : prefixes) {
            region.explore(prefix.keys, true, [&](Stretch stretch) {
                if (stretch.length() <= 0) return;
                if (!children.empty() && children.back().parent == &prefix &&
                    children.back().keys.last + 1 == stretch.first) {
                    children.back().keys.last = stretch.last;
                } else {
                    children.push_back({&prefix, stretch});
                    census.runs += prefix.weight;
                }
                census.states += prefix.weight * static_cast<double>(stretch.length());
            });
            if (poll) poll();
        }
        if (level + 1 == region.dimensions() || children.empty()) return census;
        if (region.dimensions() > shallow_dimensions) children = favour_rare_places(children, census.states);
        prefixes = draw(children, sample, level);
    }
}

}  // namespace sojourn
