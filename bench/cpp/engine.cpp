// Benchmarks of the engine alone: generation, the sweep, whole solves and threads. Prints Markdown.
//
//     sojourn_bench               the targets on the triage benchmark, then models of other shapes
//     sojourn_bench networks      whole solves of large networks near full load, in sweep-equivalents
//     sojourn_bench scale LIMIT   solves one huge triage model (842 gives 100 million states)
#include <sys/resource.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <functional>
#include <string>

#include "networks.hpp"
#include "operator/tiles.hpp"
#include "plain_csr.hpp"
#include "sojourn/sojourn.hpp"
#include "solve/iterative/value_iteration.hpp"
#include "support/memory.hpp"

namespace sojourn::bench {
namespace {

using Task = std::function<void()>;

/// The least time of each task. They take turns, so that a busy moment costs them all alike.
std::vector<double> least_seconds(const std::vector<Task>& tasks, int rounds) {
    std::vector<double> least(tasks.size(), infinity);
    for (int round = 0; round < rounds; ++round) {
        for (std::size_t task = 0; task < tasks.size(); ++task) {
            const auto began = std::chrono::steady_clock::now();
            tasks[task]();
            least[task] =
                std::min(least[task], std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count());
        }
    }
    return least;
}

Task building(const samples::Spec& spec, int threads) {
    return [=] {
        Context context(threads);
        build(spec, context);
    };
}

Task sweeping(const Mdp& mdp, int threads, Index sweeps) {
    return [&mdp, threads, sweeps] {
        Context context(threads);
        Iterate iterate(mdp, 0, 1, 1e-6, {}, context);
        iterate_values(iterate, sweeps);
    };
}

Task solving(const samples::Spec& spec, int threads, Method method) {
    return [=] {
        Context context(threads);
        if (!solve(build(spec, context), Average{}, {.method = method}, context).converged)
            throw ModelError("a solve did not converge");
    };
}

void report(const char* what, double measured, bool at_least, double target) {
    const bool met = at_least ? measured >= target : measured <= target;
    std::printf("| %s | %.4g | at %s %g | %s |\n", what, measured, at_least ? "least" : "most", target,
                met ? "met" : "MISSED");
}

void print_report_header() { std::printf("\n| Measure | Result | Target | |\n|---|---|---|---|\n"); }

double spread_over_orders(Method method) {
    std::vector<Task> tasks;
    std::array order{0, 1, 2};
    do tasks.push_back(solving(samples::triage(100, order), 2, method));
    while (std::ranges::next_permutation(order).found);
    const std::vector<double> seconds = least_seconds(tasks, method == Method::automatic ? 3 : 1);
    return std::ranges::max(seconds) / std::ranges::min(seconds);
}

void triage_targets() {
    constexpr Index sweeps = 200;
    Context context;
    const samples::Spec spec = samples::triage(100);
    const auto mdp = build(spec, context);
    PlainCsr csr(mdp->transitions);
    const Task plain = [&] {
        for (Index sweep = 0; sweep < sweeps / 10; ++sweep) csr.sweep();
    };
    const std::vector<double> seconds = least_seconds(
        {sweeping(*mdp, 1, sweeps), sweeping(*mdp, 2, sweeps), plain, building(spec, 1), building(spec, 2)}, 15);
    if (!(csr.value(mdp->start) > 0)) throw ModelError("the CSR sweep did nothing");
    print_report_header();
    report("Sweep on one thread, times as fast as plain CSR", 10 * seconds[2] / seconds[0], true, 5);
    report("Sweep on two threads, times as fast as on one", seconds[0] / seconds[1], true, 1.6);
    report("Build on one thread, in sweeps", seconds[3] / seconds[0] * sweeps, false, 100);
    report("Build on two threads, in sweeps", seconds[4] / seconds[1] * sweeps, false, 100);
    report("Slowest over fastest order of declaration, value iteration", spread_over_orders(Method::value_iteration),
           false, 2);
    report("The same, default method", spread_over_orders(Method::automatic), false, 2);
}

void shape(const char* name, const samples::Spec& spec) {
    constexpr Index sweeps = 50;
    Context context;
    const auto mdp = build(spec, context);
    const auto states = static_cast<double>(mdp->size());
    const std::vector<double> seconds =
        least_seconds({building(spec, 2), sweeping(*mdp, 1, sweeps), sweeping(*mdp, 2, sweeps),
                       solving(spec, 1, Method::automatic), solving(spec, 2, Method::automatic)},
                      3);
    std::printf("| %s | %.0f | %.1f | %.1f | %.0f | %.2f | %.2f | %.3f | %.3f |\n", name, states,
                states / static_cast<double>(mdp->space.run_count()),
                static_cast<double>(mdp->transitions.tiles(context).bytes()) / states, seconds[0] / states * 1e9,
                seconds[1] / sweeps / states * 1e9, seconds[2] / sweeps / states * 1e9, seconds[3], seconds[4]);
}

void shapes() {
    std::printf(
        "\n| Model | States | Run length | Bytes a state | Build, ns a state | Sweep, ns a state | On two threads | "
        "Solve, s | On two threads |\n|---|---|---|---|---|---|---|---|---|\n");
    shape("Triage", samples::triage(100));
    shape("State-dependent rates", samples::abandonment(55));
    shape("Non-preemptive, decisions at events", samples::non_preemptive(70));
    shape("8-dimensional simplex", samples::test_loops(13));
    shape("Three stations, three controls", samples::tandem(3, 55, 0.9));
    shape("Criss-cross network", samples::criss_cross(100, 0.9));
    shape("Routing to three servers", samples::routing(3, 55, 0.9));
}

/// A whole solve, with its build, in plain sweeps of the same model. Both use two threads.
void report_sweep_equivalents(const char* name, const samples::Spec& spec, double target) {
    constexpr Index sweeps = 40;
    Context context;
    const auto mdp = build(spec, context);
    const std::vector<double> seconds =
        least_seconds({solving(spec, 2, Method::automatic), sweeping(*mdp, 2, sweeps)}, 3);
    const std::string label = std::string(name) + ", " + show_count(static_cast<double>(mdp->size())) + " states, " +
                              std::to_string(seconds[0]).substr(0, 4) + " s";
    report(label.c_str(), seconds[0] / seconds[1] * sweeps, false, target);
    std::fflush(stdout);
}

void networks() {
    using namespace samples;
    std::printf("\nSolves in sweep-equivalents\n");
    print_report_header();
    report_sweep_equivalents("Triage", triage(217), 600);
    report_sweep_equivalents("Criss-cross network", boxed_criss_cross(130, 0.9), 600);
    report_sweep_equivalents("N-model", n_model(1000, 0.95), 600);
    report_sweep_equivalents("Re-entrant line", reentrant_line(110, 0.9), 800);
    report_sweep_equivalents("Rybko-Stolyar network", rybko_stolyar(33, 0.9), 800);
    report_sweep_equivalents("Two stations, two speeds", tandem(2, 1100, 0.95), 800);
    report_sweep_equivalents("Three stations, two speeds", tandem(3, 110, 0.9), 800);
    report_sweep_equivalents("Routing to two servers", routing(2, 1000, 0.95), 800);
    report_sweep_equivalents("Routing to three servers", routing(3, 110, 0.9), 800);
    report_sweep_equivalents("State-dependent rates", abandonment(110), 800);
    report_sweep_equivalents("Batches", modulated_batches(1100, 0.95, 0, 4), 800);
    report_sweep_equivalents("Two modes of arrival", modulated_batches(800, 0.9, 0.005, 1), 1000);
    report_sweep_equivalents("Non-preemptive", non_preemptive(140), 1000);
    report_sweep_equivalents("Coxian services, with pauses", phased_tandem(550, 0.9, 2, 0.125, 0.25), 1000);
    report_sweep_equivalents("Erlang services, with pauses", phased_tandem(550, 0.9, 2, 1, 2), 1000);
    const std::vector<double> seconds =
        least_seconds({solving(triage(100), 2, Method::automatic), solving(triage(217), 2, Method::automatic)}, 3);
    report("Triage, time for ten times the states", seconds[1] / seconds[0], false, 15);
}

void scale(int limit) {
    Context context;
    const auto mdp = build(samples::triage(limit), context);
    const Solution best = solve(mdp, Average{}, {}, context);
    if (!best.converged || best.bounds.lower > 7.966114 || best.bounds.upper < 7.966113)
        throw ModelError("the bounds miss the gain");
    rusage usage{};
    getrusage(RUSAGE_SELF, &usage);
    std::printf("\n%.0f states and %.0f transitions: built in %.1f s, solved in %.1f s\n",
                static_cast<double>(mdp->size()), static_cast<double>(mdp->transitions.transition_count()),
                mdp->build_seconds, best.stats.solve_seconds);
    print_report_header();
    report("Peak bytes a state", 1024.0 * static_cast<double>(usage.ru_maxrss) / static_cast<double>(mdp->size()),
           false, 120);
}

}  // namespace
}  // namespace sojourn::bench

int main(int count, char** arguments) try {
    std::printf("Instruction set: %s\n", sojourn::active_isa().c_str());
    if (count == 3 && std::string(arguments[1]) == "scale") {
        sojourn::bench::scale(std::stoi(arguments[2]));
    } else if (count == 2 && std::string(arguments[1]) == "networks") {
        sojourn::bench::networks();
    } else {
        sojourn::bench::triage_targets();
        sojourn::bench::shapes();
    }
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
}
