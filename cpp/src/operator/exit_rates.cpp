#include "operator/exit_rates.hpp"

#include <algorithm>

#include "sojourn/support/types.hpp"

namespace sojourn {

Lanes exit_rates(const Step*& step, int width, bool count_stays) {
    Lanes exits{};
    const auto add = [&](const Step& event, LaneMask leaves) {
        for (int lane = 0; lane < width; ++lane)
            exits[lane] += count_stays || has_lane(leaves, lane) ? event.lanes[lane] : 0;
    };
    const Step& option = *step++;
    for (int move = 0; move < option.count; ++move, ++step) {
        // With one offset, every lane that has a rate leaves, or none does.
        if (step->gathered != 0 || step->leaves == 0)
            add(*step, step->leaves);
        else
            for (int lane = 0; lane < width; ++lane) exits[lane] += step->lanes[lane];
    }
    for (int forks = 0; forks < option.forks; ++forks) {
        const Step& fork = *step++;
        LaneMask leaves = 0;
        for (int choice = 0; choice < fork.count; ++choice, ++step) leaves |= step->leaves;
        add(fork, leaves);
    }
    return exits;
}

Lanes max_exit_rates(const Pattern& pattern, bool count_stays) {
    const Step* step = pattern.steps;
    Lanes total = exit_rates(step, pattern.width, count_stays);
    for (int control = 0; control < pattern.controls; ++control) {
        Lanes most{};
        for (int options = step++->count; options > 0; --options) {
            const Lanes exits = exit_rates(step, pattern.width, count_stays);
            for (int lane = 0; lane < tile_width; ++lane) most[lane] = std::max(most[lane], exits[lane]);
        }
        for (int lane = 0; lane < tile_width; ++lane) total[lane] += most[lane];
    }
    return total;
}

}  // namespace sojourn
