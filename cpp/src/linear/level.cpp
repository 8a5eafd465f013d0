#include "linear/level.hpp"

#include <numeric>

namespace sojourn::linear {
namespace {

/// Each cut costs some convergence, so their number grows slowly.
Index part_count(Index size) {
    if (size < 8'000) return 1;
    if (size < 300'000) return 2;
    return size < 3'000'000 ? 4 : 8;
}

// Rows are short, and vectorising these loops would only add to their overhead.
template <class Entries, class Term>
[[gnu::always_inline]] inline double add_up(double sum, const Entries& row, Term term) {
    for (const auto& entry : row) {
        sum += entry.rate * term(entry.column);
        asm("");
    }
    return sum;
}

template <class Entries>
[[gnu::always_inline]] inline double add_product(double sum, const Entries& row, const double* x) {
    return add_up(sum, row, [x](Index j) { return x[j]; });
}

}  // namespace

Level::Level(Index size, Context& context)
    : context_(context), parts_(part_count(size)), leak_(size), diagonal_(size), inverse_pivot_(size) {
    part_length_ = static_cast<std::uint32_t>((size - 1) / std::ssize(parts_) + 1);
    threads_ = std::min(context.threads(), static_cast<int>(parts_.size()));
    Index begin = 0;
    for (Part& part : parts_) {
        part.begin = begin;
        part.end = begin = std::min(size, begin + part_length_);
        for (Triangle* triangle : {&part.lower, &part.upper, &part.cross})
            triangle->start.resize(part.end - part.begin + 1);
        for (Triangle* triangle : {&part.lower, &part.upper}) triangle->entries.reserve(2 * (part.end - part.begin));
    }
}

template <class Body>
void Level::for_each_part(Body body) const {
    if (parts_.size() == 1) return body(parts_.front());
    context_.poll();
    run_team(threads_, [&](const Worker& worker) {
        for (std::size_t part = worker.index; part < parts_.size(); part += worker.team) body(parts_[part]);
    });
}

Index Level::entry_count() const noexcept {
    Index count = 0;
    for (const Part& part : parts_)
        count += part.lower.entries.size() + part.upper.entries.size() + part.cross.entries.size();
    return count;
}

void Level::transpose() {
    std::vector<Part> turned = parts_;
    const auto for_each_place = [&](auto visit) {
        for (std::int32_t row = 0; row < size(); ++row) {
            poll_at(context_, row);
            for_each_rate(row, [&](Index column, double rate) {
                Part& part = turned[part_of(column)];
                Triangle& triangle = part.holding(column, row);
                visit(triangle, triangle.start[column - part.begin], Entry{row, static_cast<float>(rate)});
            });
        }
    };
    const auto for_each_triangle = [&](auto visit) {
        for (Part& part : turned)
            for (Triangle* triangle : {&part.lower, &part.upper, &part.cross}) visit(*triangle);
    };
    for_each_triangle([](Triangle& triangle) { std::ranges::fill(triangle.start, 0); });
    for_each_place([](Triangle&, std::uint32_t& count, Entry) { ++count; });
    for_each_triangle([](Triangle& triangle) {
        std::partial_sum(triangle.start.begin(), triangle.start.end(), triangle.start.begin());
        triangle.entries.resize(triangle.start.back());
    });
    for_each_place([](Triangle& triangle, std::uint32_t& end, Entry entry) { triangle.entries[--end] = entry; });
    parts_ = std::move(turned);
}

void Level::smooth_from_zero(const double* b, double* x) const {
    for_each_part([=, this](const Part& part) {
        for (Index i = part.begin; i < part.end; ++i)
            x[i] = add_product(b[i], part.lower.row(i - part.begin), x) * inverse_pivot_[i];
        for (Index i = part.end; i-- > part.begin;)
            x[i] += add_product(0, part.upper.row(i - part.begin), x) * inverse_pivot_[i];
    });
}

void Level::smooth(const double* b, double* x, double* scratch) const {
    for_each_part([=, this](const Part& part) {
        for (Index i = part.begin; i < part.end; ++i) {
            double sum = add_product(b[i] - diagonal_[i] * x[i], part.upper.row(i - part.begin), x);
            sum = add_product(sum, part.cross.row(i - part.begin), x);
            sum = add_up(sum, part.lower.row(i - part.begin), [=](Index j) { return x[j] + scratch[j]; });
            scratch[i] = sum * inverse_pivot_[i];
        }
    });
    for_each_part([=, this](const Part& part) {
        for (Index i = part.end; i-- > part.begin;)
            x[i] += scratch[i] += add_product(0, part.upper.row(i - part.begin), scratch) * inverse_pivot_[i];
    });
}

void Level::spread(double* x) const {
    // This crosses the cuts, or the rows beside them would get the wrong weights.
    for (const Part& part : parts_) {
        context_.poll();
        for (Index i = part.begin; i < part.end; ++i) {
            const double time = x[i] * inverse_pivot_[i];
            for (const Entry& entry : part.upper.row(i - part.begin)) x[entry.column] += time * entry.rate;
            for (const Entry& entry : part.cross.row(i - part.begin))
                if (entry.column > i) x[entry.column] += time * entry.rate;
        }
    }
    for (auto part = parts_.rbegin(); part != parts_.rend(); ++part) {
        context_.poll();
        for (Index i = part->end; i-- > part->begin;) {
            const double time = x[i] *= inverse_pivot_[i];
            for (const Entry& entry : part->lower.row(i - part->begin)) x[entry.column] += time * entry.rate;
            for (const Entry& entry : part->cross.row(i - part->begin))
                if (entry.column < i) x[entry.column] += time * entry.rate;
        }
    }
}

void Level::multiply(const double* b, const double* x, double* y) const {
    for_each_part([=, this](const Part& part) {
        for (Index i = part.begin; i < part.end; ++i) {
            double sum = add_product(-diagonal_[i] * x[i], part.lower.row(i - part.begin), x);
            sum = add_product(sum, part.upper.row(i - part.begin), x);
            sum = add_product(sum, part.cross.row(i - part.begin), x);
            y[i] = b != nullptr ? b[i] + sum : -sum;
        }
    });
}

}  // namespace sojourn::linear
