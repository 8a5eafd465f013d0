#include "operator/open_signal.hpp"

#include "sojourn/model/rule.hpp"
#include "support/ids.hpp"

namespace sojourn {

std::vector<OpenSignal> open_signals(const ModelSpec& spec) {
    std::vector<OpenSignal> signals;
    Id branch = 0;
    Id column = count_of(spec.decisions);
    for_each_event(spec, [&](const Event& event) {
        if (event.signal && !has_rule(spec, event.decision)) {
            signals.push_back({event.signal.get(), branch, column, count_of(signals)});
            column += static_cast<Id>(event.signal->split_size());
        }
        branch += count_of(event.branches);
    });
    return signals;
}

void Row::follow_split(const Event& event, std::span<const std::int32_t> picks,
                       const std::function<void(double, const Branch&)>& take) const {
    const OpenSignal& open = *event.open;
    const std::span<const Branch> available = branches_of(event);
    open.signal->for_each_stretch(open.split_in(picks), [&](int choice, int begin, int end) {
        const auto found = std::ranges::find(available, open.first_branch + choice, &Branch::id);
        Branch branch = found != available.end() ? *found : available.front();
        const Signal::Portion portion = open.signal->portion(open.choice_of(branch.id), begin, end);
        branch.impulse += portion.cost / portion.probability;
        take(portion.probability, branch);
    });
}

const Row::Branch& likeliest_branch(const Row& row, const Row::Event& event, std::span<const std::int32_t> picks) {
    Signal::Offsets shares = choice_offsets(row, event, [](const Row::Branch&) { return 0.0; });
    row.follow_split(event, picks, [&](double probability, const Row::Branch& branch) {
        shares[event.open->choice_of(branch.id)] += probability;
    });
    return *std::ranges::max_element(row.branches_of(event), {}, [&](const Row::Branch& branch) {
        return shares[event.open->choice_of(branch.id)];
    });
}

EventInBin event_in_bin(const Row& row, const Row::Event& event, std::span<const std::int32_t> picks, int bin) {
    const OpenSignal& open = *event.open;
    bin = std::min(bin, open.signal->bins() - 1);
    EventInBin known{{row.branches_of(event).begin(), row.branches_of(event).end()}};
    for (Row::Branch& branch : known.branches) branch.impulse += open.signal->cost(open.choice_of(branch.id), bin);
    open.signal->for_each_stretch(open.split_in(picks), [&](int choice, int begin, int end) {
        const auto taken = std::ranges::find(known.branches, open.first_branch + choice, &Row::Branch::id);
        if (begin <= bin && bin < end && taken != known.branches.end()) known.pick = taken->pick;
    });
    return known;
}

}  // namespace sojourn
