#include "solve/tolerance.hpp"

#include <cmath>

namespace sojourn {

double largest_cost_paid(const Mdp& mdp, const Picks& picks, Context& context) {
    std::vector<bool> seen(mdp.size());
    std::vector<Index> pending;
    const auto reach = [&](Index state) {
        if (!seen[state]) pending.push_back(state);
        seen[state] = true;
    };
    double largest = 0;
    Row row;
    const auto walk = [&] {
        while (!pending.empty()) {
            mdp.transitions.read(pending.back(), row);
            pending.pop_back();
            double lumps = 0;  // They count also where they cancel each other.
            const double cost = row.follow(picks[row.state], [&](double rate, const Row::Branch& branch) {
                lumps += rate * std::abs(branch.lump);
                reach(branch.target);
            });
            largest = std::max({largest, lumps, std::abs(cost)});
            if (row.state % 4096 == 0) context.poll();
        }
    };
    reach(mdp.start);
    walk();
    if (largest > 0) return largest;
    for (Index state = 0; state < mdp.size(); ++state) reach(state);
    walk();
    return largest;
}

}  // namespace sojourn
