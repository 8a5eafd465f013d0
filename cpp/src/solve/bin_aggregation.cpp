#include "solve/bin_aggregation.hpp"

#include <cmath>
#include <numeric>

#include "support/ids.hpp"
#include "support/memory.hpp"
#include "support/system.hpp"

namespace sojourn {
namespace {

/// What counts before any finite cost does: the gain, or an infinite total.
double rank_of(const Answer& answer, Index state) {
    if (!answer.gains.empty()) return answer.gains[state];
    return std::isfinite(answer.values[state]) ? 0 : answer.values[state];
}

Signal::Offsets offsets_for(const Row& row, const Row::Event& event, const Answer& answer, double tolerance) {
    double best = infinity;
    for (const Row::Branch& branch : row.branches_of(event)) best = std::min(best, rank_of(answer, branch.target));
    const double acceptable = best + (std::isfinite(best) ? 2 * tolerance * std::abs(best) : 0);
    const auto finite = [&](Index state) { return std::isfinite(answer.values[state]) ? answer.values[state] : 0; };
    return choice_offsets(row, event, [&](const Row::Branch& branch) {
        if (rank_of(answer, branch.target) > acceptable) return infinity;
        return branch.impulse + (finite(branch.target) - finite(row.state));
    });
}

/// The best split if each choice is `bias` dearer than the one before it.
std::vector<std::int32_t> biased_split(const Signal& signal, Signal::Offsets offsets, double bias) {
    for (int choice = 0; choice < signal.choices(); ++choice) offsets[choice] += choice * bias;
    std::vector<std::int32_t> ends(signal.split_size());
    signal.split(offsets, ends);
    return ends;
}

}  // namespace

BinAggregation::BinAggregation(const Mdp& mdp, const Answer& answer, double tolerance, Context& context) : mdp_(&mdp) {
    const std::vector<OpenSignal> signals = open_signals(*mdp.spec);
    columns_.resize(signals.size() + 1);
    double per_state = sizeof(Index);
    for (const OpenSignal& open : signals)
        per_state += static_cast<double>(open.signal->split_size() * sizeof(BinRange));
    require_memory(2 * per_state * static_cast<double>(mdp.size()), "the limits on the signals");
    Row row;
    for (Index state = 0; state < mdp.size(); ++state) {
        if (state % 1024 == 0) context.poll();
        first_range_.push_back(std::ssize(bin_ranges_));
        mdp.transitions.read(state, row);
        for (const Row::Event& event : row.events) {
            if (event.open == nullptr) continue;
            const std::size_t before = bin_ranges_.size();
            add_ranges(row, event, answer, tolerance);
            std::int32_t& most = columns_[event.open->number + 1];
            most = std::max(most, static_cast<std::int32_t>(bin_ranges_.size() - before));
        }
    }
    columns_.front() = static_cast<std::int32_t>(mdp.spec->decisions.size());
    std::partial_sum(columns_.begin(), columns_.end(), columns_.begin());
}

void BinAggregation::add_ranges(const Row& row, const Row::Event& event, const Answer& answer, double tolerance) {
    const Signal& signal = *event.open->signal;
    const Signal::Offsets offsets = offsets_for(row, event, answer, tolerance);
    double size = 0;
    for (int choice = 0; choice < signal.choices(); ++choice)
        if (offsets[choice] < infinity) size = std::max(size, std::abs(offsets[choice]));
    // Bins at a tie get a range of their own. Else the optimistic costs could make a tie of a whole range.
    const double bias = (tolerance + 8 * epsilon) * size + std::numeric_limits<double>::min();
    std::vector<std::int32_t> cuts;
    const auto note = [&](int, std::int32_t, std::int32_t end) { cuts.push_back(end); };
    signal.for_each_stretch(biased_split(signal, offsets, bias), note);
    signal.for_each_stretch(biased_split(signal, offsets, -bias), note);
    if (!answer.picks.empty()) signal.for_each_stretch(event.open->split_in(answer.picks[row.state]), note);
    std::ranges::sort(cuts);
    auto cut = cuts.begin();
    signal.for_each_stretch(biased_split(signal, offsets, 0), [&](int owner, std::int32_t begin, std::int32_t end) {
        for (; cut != cuts.end() && *cut < end; ++cut)
            if (*cut > begin) bin_ranges_.push_back({begin = *cut, owner});
        bin_ranges_.push_back({end, owner});
    });
}

void BinAggregation::coarsen(const Row& fine, Costs costs, Row& row) const {
    const BinRange* range = bin_ranges_.data() + first_range_[fine.state];
    const auto add_event = [&](const Row::Event& event, double share, std::int32_t decision, auto extra_impulse) {
        const std::int32_t begin = count_of(row.branches);
        for (const Row::Branch& branch : fine.branches_of(event))
            row.branches.emplace_back(branch).impulse += extra_impulse(branch);
        row.events.push_back({event.rate * share, decision, begin, count_of(row.branches)});
    };
    const auto add_ranges_of = [&](const Row::Event& event) {
        const Signal& signal = *event.open->signal;
        for (std::int32_t begin = 0, column = first_column(event); begin < signal.bins(); begin = range++->end) {
            const std::int32_t last = range->end - 1;
            const auto mean = [&](int choice) {
                const Signal::Portion portion = signal.portion(choice, begin, range->end);
                return begin == last ? signal.cost(choice, begin) : portion.cost / portion.probability;
            };
            const auto extra_impulse = [&](const Row::Branch& branch) {
                const int choice = event.open->choice_of(branch.id);
                if (costs == Costs::mean || begin == last) return mean(choice);
                const auto extra = [&](int bin) { return signal.cost(choice, bin) - signal.cost(range->owner, bin); };
                return mean(range->owner) + std::min(extra(begin), extra(last));
            };
            add_event(event, signal.portion(0, begin, range->end).probability, column++, extra_impulse);
        }
    };
    row.controls = fine.controls;
    row.options = fine.options;
    for (Row::Option& option : row.options) {
        const std::int32_t begin = count_of(row.events);
        for (const Row::Event& event : fine.events_of(option)) {
            if (event.open == nullptr)
                add_event(event, 1, event.decision, [](const Row::Branch&) { return 0.0; });
            else
                add_ranges_of(event);
        }
        option.begin = begin;
        option.end = count_of(row.events);
    }
}

Mdp BinAggregation::model(Costs costs) const {
    const auto read = [this, costs](Row& row) {
        thread_local Row& fine = new_for_thread<Row>();
        mdp_->transitions.read(row.state, fine);
        coarsen(fine, costs, row);
    };
    int growth = 1;
    for (std::size_t next = 1; next < columns_.size(); ++next)
        growth = std::max(growth, columns_[next] - columns_[next - 1]);
    return {mdp_->spec, mdp_->space, mdp_->transitions.with_rows(read, columns_.back(), growth), mdp_->start, 0};
}

/// Within a piece an optimal policy departs from the order of the choices only at ties, so only their lengths matter.
void BinAggregation::write_split(const Row& row, const Row::Event& event, const BinRange* range,
                                 std::span<const std::int32_t> coarse, std::span<std::int32_t> picks) const {
    const Signal& signal = *event.open->signal;
    auto next = event.open->split_in(picks).begin();
    std::int32_t column = first_column(event);
    for (const Signal::Piece& piece : signal.pieces()) {
        std::vector<std::int32_t> lengths(signal.choices());
        for (std::int32_t begin = piece.begin; begin < piece.end; begin = range++->end) {
            const Row::Branch& taken = Row::picked(row.branches_of(event), column++, coarse);
            lengths[event.open->choice_of(taken.id)] += range->end - begin;
        }
        std::int32_t end = piece.begin;
        for (const int choice : piece.choices) *next++ = end += lengths[choice];
    }
    picks[event.decision] = likeliest_branch(row, event, picks).pick;
}

DeterministicPolicy BinAggregation::as_splits(const DeterministicPolicy& coarse, Context& context) const {
    DeterministicPolicy all(mdp_->size(), mdp_->transitions.pick_count());
    Row row;
    for (Index state = 0; state < mdp_->size(); ++state) {
        if (state % 1024 == 0) context.poll();
        const std::span<const std::int32_t> given = coarse[state];
        std::copy_n(given.begin(), columns_.front(), all[state].begin());
        mdp_->transitions.read(state, row);
        const BinRange* range = bin_ranges_.data() + first_range_[state];
        for (const Row::Control& control : row.controls) {
            const Row::Option& taken = Row::picked(row.options_of(control), control.decision, given);
            for (const Row::Option& option : row.options_of(control)) {
                for (const Row::Event& event : row.events_of(option)) {
                    if (event.open == nullptr) continue;
                    if (&option == &taken && given[first_column(event)] != no_pick)
                        write_split(row, event, range, given, all[state]);
                    while (range++->end < event.open->signal->bins()) continue;
                }
            }
        }
    }
    return all;
}

}  // namespace sojourn
