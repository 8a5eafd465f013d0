#include "sojourn/analysis/firing.hpp"

#include <algorithm>
#include <numeric>

#include "support/floating_point.hpp"
#include "support/parallel.hpp"

namespace sojourn {

std::vector<double> firing_rates(const Mdp& mdp, const DeterministicPolicy& picks, std::span<const double> times,
                                 Context& context) {
    const DefaultFloatingPoint floating_point;
    std::size_t branches = 0;
    for_each_event(*mdp.spec, [&](const Event& event) { branches += event.branches.size(); });
    std::vector<std::vector<double>> by_chunk(chunk_count(mdp.size()), std::vector<double>(branches));
    run_chunks(context, context.threads(), mdp.size(), [&](Index begin, Index end) {
        std::vector<double>& part = by_chunk[begin / chunk_length];
        Row row;
        for (Index state = begin; state < end; ++state) {
            if (times[state] == 0) continue;
            mdp.transitions.read(state, row);
            row.follow(picks[state], [&](double rate, const Row::Branch& branch) {
                if (branch.id >= 0) part[branch.id] += times[state] * rate;
            });
        }
    });
    std::vector<double> rates(branches);
    for (const std::vector<double>& part : by_chunk)
        for (std::size_t branch = 0; branch < branches; ++branch) rates[branch] += part[branch];
    return rates;
}

double cost_paid(const Mdp& mdp, const DeterministicPolicy& picks, std::span<const double> times, Context& context) {
    const DefaultFloatingPoint floating_point;
    std::vector<double> by_chunk(chunk_count(mdp.size()));
    run_chunks(context, context.threads(), mdp.size(), [&](Index begin, Index end) {
        Row row;
        for (Index state = begin; state < end; ++state) {
            if (times[state] == 0) continue;
            mdp.transitions.read(state, row);
            by_chunk[begin / chunk_length] +=
                times[state] * row.follow(picks[state], [](double, const Row::Branch&) {});
        }
    });
    return std::accumulate(by_chunk.begin(), by_chunk.end(), 0.0);
}

}  // namespace sojourn
