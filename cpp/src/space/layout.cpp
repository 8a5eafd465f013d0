#include "sojourn/space/layout.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "space/region.hpp"

namespace sojourn {
namespace {

constexpr double smallest_box_worth_a_survey = 1000;
constexpr std::size_t survey_sample = 96;
/// Runs of this length already fill the kernels' vectors fairly well.
constexpr double long_run = 6;

/// The change that a branch typically makes, if it takes something from a queue.
struct Service {
    std::vector<Coordinate> step;
    double weight;
};

std::vector<Service> find_services(const ModelSpec& spec, std::span<const Bounds> ranges) {
    std::vector<NodeId> roots;
    for_each_event(spec, [&](const Event& event) {
        for (const Branch& branch : event.branches)
            for (const Update& update : branch.updates) roots.push_back(update.value);
    });
    IntervalProgram amounts(spec.graph, roots);
    amounts.run(ranges);
    std::vector<Service> services;
    for_each_event(spec, [&](const Event& event) {
        // A service that is known to be rare counts for less.
        const Node& rate = spec.graph[event.rate];
        const double weight = rate.op == Op::constant && rate.value > 0 ? rate.value / (1 + rate.value) : 1;
        for (const Branch& branch : event.branches) {
            Service service{std::vector<Coordinate>(ranges.size()), std::isfinite(weight) ? weight : 1};
            for (const Update& update : branch.updates) {
                const auto& amount = amounts[update.value];
                if (!update.relative || (amount.lower < 0 && amount.upper > 0)) continue;
                service.step[update.variable] =
                    static_cast<Coordinate>(amount.upper > 0) - static_cast<Coordinate>(amount.lower < 0);
            }
            if (std::ranges::min(service.step) < 0) services.push_back(std::move(service));
        }
    });
    return services;
}

/// Upstream queues first, so that passing a job on leads to an earlier state. Among equals, long ones first.
std::vector<int> flow_order(const std::vector<Service>& services, const std::vector<double>& run_lengths) {
    std::vector<int> left = Layout::declared(run_lengths.size()).order;
    std::ranges::stable_sort(left, std::greater{},
                             [&](int variable) { return std::round(std::log2(run_lengths[variable])); });
    std::vector<const Service*> open;
    open.reserve(services.size());
    for (const Service& service : services) open.push_back(&service);
    std::vector<int> order;
    while (!left.empty()) {
        // A service is decided by the first variable that it changes.
        const auto next = std::ranges::min_element(left, {}, [&](int variable) {
            double lost = 0;
            double won = 1e-9;
            for (const Service* service : open) {
                if (service->step[variable] > 0) lost += service->weight;
                if (service->step[variable] < 0) won += service->weight;
            }
            return lost / won;
        });
        order.push_back(*next);
        std::erase_if(open, [&](const Service* service) { return service->step[*next] != 0; });
        left.erase(next);
    }
    return order;
}

/// The weight of the services that lead to an earlier run, and a little for those that lead back within their own.
double downhill_weight(const Layout& layout, const std::vector<Service>& services) {
    double weight = 0;
    for (const Service& service : services) {
        const auto decisive =
            std::ranges::find_if(layout.order, [&](int variable) { return layout.key(service.step, variable) != 0; });
        if (layout.key(service.step, *decisive) < 0) weight += service.weight * (*decisive == layout.along() ? 0.5 : 1);
    }
    return weight;
}

Layout running_along(std::vector<int> order, int variable) {
    std::erase(order, variable);
    order.push_back(variable);
    return {std::move(order)};
}

/// The key `sheared + shear * along` takes the place of whichever of the two comes first in `order`.
Layout sheared_layout(std::vector<int> order, int sheared, int along, int shear) {
    const auto sheared_place = std::ranges::find(order, sheared);
    const auto along_place = std::ranges::find(order, along);
    if (along_place < sheared_place) std::iter_swap(along_place, sheared_place);
    Layout layout = running_along(std::move(order), along);
    layout.sheared = sheared;
    layout.shear = shear;
    return layout;
}

}  // namespace

Layout Layout::declared(std::size_t variables) {
    Layout layout{std::vector<int>(variables)};
    std::iota(layout.order.begin(), layout.order.end(), 0);
    return layout;
}

Layout choose_layout(const ModelSpec& spec, std::span<const Bounds> ranges) {
    Layout declared = Layout::declared(ranges.size());
    if (ranges.size() == 1) return declared;
    std::vector<double> run_lengths;
    double box = 1;
    for (const Bounds& range : ranges) box *= run_lengths.emplace_back(range.upper - range.lower + 1);
    const std::vector<Service> services = find_services(spec, ranges);
    if (box < smallest_box_worth_a_survey) return {flow_order(services, run_lengths)};

    const SortedLimits limits = sort_limits(spec, ranges);
    const auto run_length = [&](const Layout& layout) {
        Region region(spec, ranges, limits, layout);
        const Census census = survey(region, survey_sample);
        return census.runs > 0 && std::isfinite(census.states) ? census.states / census.runs : 1;
    };
    for (const int variable : declared.order)
        run_lengths[variable] = run_length(running_along(declared.order, variable));
    const std::vector<int> order = flow_order(services, run_lengths);
    const double enough = std::min(long_run, 0.45 * std::ranges::max(run_lengths));

    std::vector<int> long_ones = order;
    std::erase_if(long_ones, [&](int variable) { return run_lengths[variable] < enough; });
    const int last = long_ones.back();
    Layout best = running_along(order, last);
    if (long_ones.size() == 1) return best;

    // Of the layouts with the most services downhill, the first: it has the longest runs.
    const int previous = long_ones[long_ones.size() - 2];
    for (const Layout& layout : {running_along(order, previous), sheared_layout(order, previous, last, 1),
                                 sheared_layout(order, previous, last, 2), sheared_layout(order, last, previous, 2)})
        if (downhill_weight(layout, services) > downhill_weight(best, services) + 1e-9 &&
            run_length(layout) >= 0.7 * enough)
            best = layout;
    return best;
}

}  // namespace sojourn
