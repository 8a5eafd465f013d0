#include <algorithm>

#include "check.hpp"
#include "models.hpp"
#include "operator/tiles.hpp"
#include "sojourn/sojourn.hpp"
#include "space/ranges.hpp"

namespace sojourn {
namespace {

using State = std::vector<Coordinate>;

std::vector<Layout> all_layouts() {
    std::vector<Layout> layouts;
    std::vector<int> order{0, 1, 2};
    do {
        layouts.push_back({order});
        for (const int shear : {1, 2})
            layouts.insert(layouts.end(), {{order, order[0], shear}, {order, order[1], shear}});
    } while (std::ranges::next_permutation(order).found);
    return layouts;
}

/// In every layout, the states must be the points of a box that `holds` accepts, each with a number of its own.
template <class Condition, class Holds>
void check_enumeration(Condition condition, Holds holds) {
    Model model;
    const Expr x = model.var("x", -3, 8);
    const Expr y = model.var("y", 0, 70);
    const Expr z = model.var("z", 2, 9);
    model.require(condition(x, y, z));
    const auto spec = model.spec();
    Context context;
    for (const Layout& layout : all_layouts()) {
        const StateSpace space(*spec, variable_ranges(*spec, context), layout, 8, context);
        Index count = 0;
        State found(3);
        for (Coordinate i = -4; i <= 9; ++i) {
            for (Coordinate j = -1; j <= 71; ++j) {
                for (Coordinate k = 1; k <= 10; ++k) {
                    const State point{i, j, k};
                    const bool inside = i >= -3 && i <= 8 && j >= 0 && j <= 70 && k >= 2 && k <= 9 && holds(i, j, k);
                    const Index rank = space.rank(point);
                    CHECK((rank != no_state) == inside);
                    if (!inside) continue;
                    ++count;
                    space.unrank(rank, found);
                    CHECK(found == point);
                }
            }
        }
        CHECK(space.size() == count);
    }
}

template <class Condition>
void check_enumeration(Condition condition) {
    check_enumeration(condition, condition);
}

TEST(linear_limits_give_exactly_their_points) {
    check_enumeration([](const auto& x, const auto& y, const auto& z) { return x + y + z <= 40 && 2 * x - y < 3 * z; });
    check_enumeration([](const auto& x, const auto& y, const auto& z) { return 3 * x + y == 5 * z; });
}

TEST(other_limits_give_exactly_their_points) {
    check_enumeration([](const auto& x, const auto& y, const auto& z) { return x * y <= 4 * z * z || x == 7; });
    check_enumeration(
        [](const auto& x, const auto& y, const auto& z) { return (y + z) % 3 != 1 && x != 2 && !(z == 5); });
    check_enumeration([](const auto& x, const auto& y, const auto& z) { return 0.1 * x + 0.2 * y <= 0.3 * z; });
    check_enumeration(
        [](const auto& x, const auto& y, const auto& z) { return where(x < 0, y, maximum(y, 10 * z)) <= 50; },
        [](const auto& x, const auto& y, const auto& z) { return (x < 0 ? y : std::max(y, 10 * z)) <= 50; });
}

TEST(a_simplex_has_its_binomial_count_of_states) {
    Context context;
    CHECK(build(samples::test_loops(6), context)->size() == 3003);
}

TEST(limits_bound_variables_through_one_another) {
    Model model;
    const Expr x = model.var("x");
    const Expr y = model.var("y");
    model.var("free");
    model.require(x <= 2 * y);
    model.truncate(y < 11);
    Context context;
    const std::vector<Bounds> ranges = variable_ranges(*model.spec(), context);
    CHECK(ranges[0].upper == 20 && ranges[1].upper == 10 && ranges[2].upper == infinity);
}

TEST(users_see_the_states_in_lexicographic_order) {
    Context context;
    const auto mdp = build(samples::triage(20, {2, 0, 1}), context);
    State previous{-1, 0, 0};
    State state(3);
    for (const Index index : declared_order(*mdp, context)) {
        mdp->space.unrank(index, state);
        CHECK(previous < state);
        previous = state;
    }
    CHECK(previous == State({20, 0, 0}));
}

TEST(no_order_of_declaration_leaves_a_service_within_its_run) {
    Context context;
    std::array order{0, 1, 2};
    do {
        const auto mdp = build(samples::triage(30, order), context);
        for (const Block& block : mdp->transitions.tiles(context).blocks)
            CHECK(std::ranges::none_of(block.tiles, &Tile::chained));
    } while (std::ranges::next_permutation(order).found);
}

TEST(a_huge_model_is_refused_with_its_size) {
    Context context;
    CHECK_THROWS(TooLarge, "1.7e+17 states", build(samples::triage(1'000'000), context));
    CHECK_THROWS(TooLarge, "states", build(samples::test_loops(100), context));
}

}  // namespace
}  // namespace sojourn
