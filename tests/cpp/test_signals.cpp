#include <cmath>
#include <random>

#include "check.hpp"
#include "sojourn/sojourn.hpp"
#include "sojourn/solve/signal_limits.hpp"

namespace sojourn {
namespace {

constexpr int price_bins = 1000;

/// Offers come at rate 1, with prices even between 0 and 1, and waiting costs 0.02. The best limit is 0.8.
Model::Event& add_offers(Model& model, const Expr& sold) {
    std::vector<double> costs(price_bins);
    for (int bin = 0; bin < price_bins; ++bin) costs[bin] = -(bin + 0.5) / price_bins;
    model.cost(0.02 * (1 - sold));
    auto& offer = model.event("offer", {.rate = 1, .when = sold == 0});
    offer.signal(std::vector(price_bins, 1.0 / price_bins));
    offer.choice("wait");
    offer.choice("accept", {.step = {{sold, +1}}, .cost_by_bin = costs});
    return offer;
}

TEST(the_expected_least_cost_is_the_sum_over_the_bins) {
    for (unsigned seed = 0; seed < 200; ++seed) {
        std::mt19937 random(seed);
        const auto draw = [&](unsigned count) { return static_cast<int>(random() % count); };
        const int bins = 1 + draw(40);
        std::vector costs(1 + draw(4), std::vector<double>(bins));
        Signal::Offsets offsets{};
        for (std::size_t choice = 0; choice < costs.size(); ++choice) {
            const int slope = draw(5) - 2;
            for (int bin = 0; bin < bins; ++bin) costs[choice][bin] = seed % 2 == 0 ? slope * bin : draw(9);
            offsets.at(choice) = choice > 0 && draw(5) == 0 ? infinity : draw(30);
        }
        double truth = 0;
        for (int bin = 0; bin < bins; ++bin) {
            double least = infinity;
            for (std::size_t choice = 0; choice < costs.size(); ++choice)
                least = std::min(least, costs[choice][bin] + offsets.at(choice));
            truth += least / bins;
        }
        CHECK(std::abs(Signal(std::vector(bins, 1.0 / bins), costs).least(offsets) - truth) < 1e-12);
    }
}

TEST(a_seller_holds_out_for_the_reservation_price) {
    Model model;
    add_offers(model, model.var("sold", 0, 1));
    Context context;
    const Solution best = solve(build(model.spec(), context), Total{}, {}, context);
    CHECK(best.converged);
    CHECK_NEAR(best.headline, -0.8, 1e-6);
    const std::array start{static_cast<std::int32_t>(best.mdp->start)};
    const auto stretches = signal_stretches(best, 0, start, context);
    CHECK(stretches.size() == 2 && stretches[0].choice == 0);
    CHECK_NEAR(stretches[0].end, 0.8 * price_bins, 0.002);
}

TEST(every_method_finds_the_gain_of_a_seller_who_restocks) {
    Model model;
    const Expr sold = model.var("sold", 0, 1);
    add_offers(model, sold);
    model.event("restock", {.rate = 1, .step = {{sold, -1}}});
    // With the limit at the gain g, an offer is worth (1 - g)^2 / 2 = g + 0.02.
    const double gain = 2 - std::sqrt(3.04);
    for (const Method method : {Method::value_iteration, Method::gauss_seidel, Method::policy_iteration}) {
        Context context;
        CHECK_NEAR(solve(build(model.spec(), context), Average{}, {.method = method}, context).headline, -gain, 3e-6);
    }
}

TEST(a_choice_needs_a_cost_for_each_bin) {
    Model model;
    add_offers(model, model.var("sold", 0, 1)).choice("haggle", {.cost_by_bin = {1, 2}});
    CHECK_THROWS(ModelError, "cost in each bin", (void)model.spec());
}

}  // namespace
}  // namespace sojourn
