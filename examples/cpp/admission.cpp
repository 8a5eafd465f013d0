// Admission control of an M/M/1 queue, after Naor (1969), with the C++ library alone.
#include <cstdio>
#include <sojourn/sojourn.hpp>

int main() try {
    sojourn::Model model;
    const sojourn::Expr jobs = model.var("jobs", 0, 40);
    model.cost(jobs);
    model.event("service", {.rate = 1.0, .step = {{jobs, -1}}});
    auto& arrival = model.event("arrival", {.rate = 0.9});
    arrival.choice("admit", {.step = {{jobs, +1}}});
    arrival.choice("reject", {.cost = 20});

    sojourn::Context context;
    const auto mdp = sojourn::build(model.spec(), context);
    const sojourn::Solution best = sojourn::solve(mdp, sojourn::Average{}, {}, context);
    std::printf("least cost per unit time: from %.7f to %.7f\n", best.bounds.lower, best.bounds.upper);

    const auto& choices = mdp->spec->decisions[0].alternatives;
    sojourn::Coordinate limit = 0;
    while (choices[sojourn::decide(best, mdp->space.rank({&limit, 1}))[0]] == "admit") ++limit;
    std::printf("the best policy rejects from %d jobs\n", static_cast<int>(limit));
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
}
