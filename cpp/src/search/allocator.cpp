#include "search/allocator.hpp"

#include <algorithm>
#include <cmath>
#include <ranges>

namespace sojourn::search {
namespace {

/// Further below the best score, an alternative gets none of a lone server.
constexpr double negligible_gap = 18;
/// Further below, weights would underflow.
constexpr double widest_gap = 300;

}  // namespace

Allocator::Allocator(const ModelSpec& spec, const Process& process, const Program& program)
    : spec_(&spec),
      process_(&process),
      program_(&program),
      terms_(spec.graph, rule_terms(spec), spec.variables.size(), 1),
      reader_(spec),
      levels_(process.alternatives.size() + process.lines.size() + 2),
      emptied_(process.alternatives.size()),
      weights_(process.alternatives.size()),
      open_(process.alternatives.size() + 1) {
    levels_.front() = 1;
    levels_.back() = infinity;
    const auto first_line = static_cast<int>(1 + process.alternatives.size());
    for (const Alternative& each : process.alternatives)
        places_.push_back({program[each.when].data, program[process.priors[each.score]].data, each.score,
                           each.line == none ? static_cast<int>(levels_.size()) - 1 : first_line + each.line});
}

bool Allocator::can_start(const Allocation& allocation) const noexcept {
    bool can = false;
    for (int each = allocation.first; each < allocation.end; ++each)
        can |= process_->alternatives[each].start != none && *places_[each].when != 0;
    return can;
}

void Allocator::fill_lines() noexcept {
    double* level = &levels_[1 + places_.size()];
    for (const NodeId line : process_->lines) *level++ = *(*program_)[line].data;
}

inline void Allocator::list_open(const Allocation& allocation) noexcept {
    open_count_ = 0;
    for (int each = allocation.first; each < allocation.end; ++each) {
        levels_[1 + each] = emptied_[each] = 0;
        open_[open_count_] = each;
        open_count_ += static_cast<int>(*places_[each].when != 0) & static_cast<int>(levels_[places_[each].line] > 0);
    }
}

/// Gives an alternative as many of these servers as it can use, and returns how many.
inline double Allocator::give(int alternative, double servers) noexcept {
    double& line = levels_[places_[alternative].line];
    const double taken = std::min(servers, line);
    levels_[1 + alternative] += taken;
    line -= taken;
    return taken;
}

void Allocator::share_softly(std::span<const Allocation> allocations, const float* scores) {
    fill_lines();
    for (const Allocation& allocation : allocations) share_softly(allocation, scores);
}

inline void Allocator::share_softly(const Allocation& allocation, const float* scores) {
    list_open(allocation);
    std::span<int> open = std::span(open_).first(open_count_);
    double free = servers(allocation);
    double top = -infinity;
    double shortest = infinity;
    for (const int each : open) {
        top = std::max(top, weights_[each] = score(each, scores));
        shortest = std::min(shortest, levels_[places_[each].line]);
    }
    double total = 0;
    if (shortest >= free) {
        for (const int each : open) {
            const double gap = top - weights_[each];
            total += weights_[each] = gap == 0 ? 1 : gap > negligible_gap ? 0 : std::exp(static_cast<float>(-gap));
        }
    } else {
        for (const int each : open) weights_[each] = std::exp(std::max(weights_[each] - top, -widest_gap));
        // A line that runs out leaves more for the others, which may then run out too.
        for (bool has_emptied = true; has_emptied;) {
            has_emptied = false;
            total = 0;
            for (const int each : open) total += weights_[each];
            for (const int each : open) {
                const int line = places_[each].line;
                double weight = 0;
                for (const int other : open) weight += places_[other].line == line ? weights_[other] : 0;
                const double size = levels_[line];
                if (free * weight <= size * total) continue;
                const auto rest = std::ranges::remove_if(open, [&](int other) {
                    if (places_[other].line != line) return false;
                    levels_[1 + other] = size * weights_[other] / weight;
                    emptied_[other] = size;
                    return true;
                });
                open = open.first(open.size() - rest.size());
                levels_[line] = 0;
                free -= size;
                has_emptied = true;
                break;
            }
        }
    }
    const double scale = free / total;
    for (const int each : open) give(each, scale * weights_[each]);
}

// Whole servers follow the soft shares by Sainte-Laguë's method: the next goes to the largest exp(score) / (2n + 1),
// where n is the number given so far. An alternative without a line takes all that are left, or none.
void Allocator::share_greedily(std::span<const Allocation> allocations, const float* scores) {
    const auto log_of_odd = [](double count) { return count == 0 ? 0 : std::log(2 * count + 1); };
    const auto has_line = [&](int each) { return process_->alternatives[each].line != none; };
    fill_lines();
    for (const Allocation& allocation : allocations) {
        list_open(allocation);
        const std::span<const int> open = std::span(open_).first(open_count_);
        for (const int each : open) weights_[each] = score(each, scores);
        for (double free = servers(allocation); free > 0;) {
            int best = none;
            double top = 0;
            for (const int each : open) {
                const double priority = weights_[each] - (has_line(each) ? 0 : log_of_odd(free - 1));
                if (!is_open(each) || (best != none && priority <= top)) continue;
                best = each;
                top = priority;
            }
            if (best == none) break;
            free -= give(best, has_line(best) ? 1 : free);
            if (free > 0) weights_[best] = score(best, scores) - log_of_odd(share(best));
        }
    }
}

void Allocator::share_by_rules(std::span<const Allocation> allocations) {
    for (std::size_t variable = 0; variable < spec_->variables.size(); ++variable)
        *terms_.variable(variable) = *program_->variable(variable);
    terms_.run(1);
    fill_lines();
    for (const Allocation& allocation : allocations) {
        list_open(allocation);
        for (double free = servers(allocation); free > 1e-9;) {
            const auto open = std::span(open_).first(open_count_);
            open_count_ -=
                static_cast<int>(std::ranges::remove_if(open, [&](int each) { return !is_open(each); }).size());
            if (open_count_ == 0) break;
            numbers_.clear();
            for (const int each : open.first(open_count_)) numbers_.push_back(process_->alternatives[each].number);
            const std::span<const Share> shares = reader_.read(allocation.decision, terms_, 0, numbers_);
            if (shares.empty()) break;
            const double offered = free;
            for (const auto& [number, probability, cost] : shares)
                free -= give(open[std::ranges::find(numbers_, number) - numbers_.begin()], offered * probability);
        }
    }
}

// A score moves servers between its alternative and those that compete with it: the others of its line if that ran
// out, and otherwise all whose lines did not. One more customer in a line that ran out takes a server from those.
void Allocator::differentiate(std::span<const Allocation> allocations, std::span<Slope> by_level,
                              std::span<Slope> rows) const noexcept {
    for (const Allocation& allocation : std::views::reverse(allocations)) {
        Slope sum;
        double competing = 0;
        bool has_emptied = false;
        for (int each = allocation.first; each < allocation.end; ++each) {
            by_level[1 + each] = by_level[1 + each] - by_level[places_[each].line];
            const double own = emptied_[each] == 0 ? share(each) : 0;
            sum += own * by_level[1 + each];
            competing += own;
            has_emptied |= emptied_[each] != 0;
        }
        const Slope common = (1 / std::max(competing, 1e-100)) * sum;
        for (int each = allocation.first; each < allocation.end; ++each) {
            Slope mean = common;
            if (has_emptied && emptied_[each] != 0) {
                mean = {};
                for (int other = allocation.first; other < allocation.end; ++other)
                    if (places_[other].line == places_[each].line)
                        mean += share(other) / emptied_[each] * by_level[1 + other];
                by_level[places_[each].line] += share(each) / emptied_[each] * (mean - common);
            }
            rows[places_[each].score] += share(each) * (by_level[1 + each] - mean);
        }
    }
}

void Allocator::add_variances(std::span<const Allocation> allocations, float* variances,
                              float* contests) const noexcept {
    for (const Allocation& allocation : allocations) {
        const auto competing = [&](int each) {
            double total = 0;
            for (int other = allocation.first; other < allocation.end; ++other)
                total += emptied_[other] == 0 ? share(other) : 0;
            return emptied_[each] == 0 ? total : emptied_[each];
        };
        int open = 0;
        for (int each = allocation.first; each < allocation.end; ++each)
            open += static_cast<int>(*places_[each].when != 0 && (share(each) > 0 || levels_[places_[each].line] > 0));
        for (int each = allocation.first; each < allocation.end; ++each) {
            const double probability = share(each) > 0 ? share(each) / competing(each) : 0;
            variances[places_[each].score] += static_cast<float>(probability * (1 - probability));
            contests[places_[each].score] += open > 1 ? 1 : 0;
        }
    }
}

}  // namespace sojourn::search
