// Queueing models of different shapes, each sized by a limit, for the benchmarks and the C++ tests.
#pragma once
#include <array>
#include <memory>
#include <string>
#include <vector>

#include "sojourn/model/builder.hpp"

namespace sojourn::samples {

using Spec = std::shared_ptr<const ModelSpec>;

/// The triage benchmark. `order` lists the queues (new, urgent, routine) as they are to be declared.
inline Spec triage(int limit, std::array<int, 3> order = {0, 1, 2}) {
    Model model;
    const std::array<std::string, 3> names{"new", "urgent", "routine"};
    std::vector<Expr> queues(3, 0);
    for (const int queue : order) queues[queue] = model.var(names[queue]);
    const Expr& fresh = queues[0];
    const Expr& urgent = queues[1];
    const Expr& routine = queues[2];
    model.truncate(fresh + urgent + routine <= limit);
    model.cost(3.4 * fresh + 9 * urgent + routine);
    model.event("arrive", {.rate = 0.9 / 1.17, .step = {{fresh, +1}}});
    auto& server = model.control("server");
    server.option("serve new").event("new leaves", {.rate = 1, .step = {{fresh, -1}}});
    auto& sort = server.option("triage");
    sort.event("found urgent", {.rate = 0.3 / 0.2, .step = {{fresh, -1}, {urgent, +1}}});
    sort.event("found routine", {.rate = 0.7 / 0.2, .step = {{fresh, -1}, {routine, +1}}});
    server.option("serve urgent").event("urgent leaves", {.rate = 1 / 0.9, .step = {{urgent, -1}}});
    server.option("serve routine").event("routine leaves", {.rate = 1, .step = {{routine, -1}}});
    return model.spec();
}

/// Three classes that abandon, and a pool of servers that favours one class at a time: rates depend on the state.
inline Spec abandonment(int limit) {
    constexpr int servers = 12;
    Model model;
    const std::array queues{model.var("a", 0, limit), model.var("b", 0, limit), model.var("c", 0, limit)};
    model.cost(3 * queues[0] + 2 * queues[1] + queues[2]);
    auto& pool = model.control("pool");
    for (int first = 0; first < 3; ++first) {
        const std::string name = std::to_string(first);
        model.event("arrive " + name, {.rate = 4, .step = {{queues[first], +1}}});
        model.event("abandon " + name,
                    {.rate = 0.02 * (first + 1) * queues[first], .step = {{queues[first], -1}}, .cost = 5});
        auto& option = pool.option("favour " + name);
        Expr idle = servers;
        for (int place = 0; place < 3; ++place) {
            const Expr& queue = queues[(first + place) % 3];
            const Expr busy = minimum(queue, idle);
            option.event("serve", {.rate = busy * (1 + 0.1 * ((first + place) % 3)), .step = {{queue, -1}}});
            idle = idle - busy;
        }
    }
    return model.spec();
}

/// Three classes and one server that finishes what it starts: the decisions are made at events.
inline Spec non_preemptive(int limit) {
    Model model;
    const std::array queues{model.var("a"), model.var("b"), model.var("c")};
    const Expr job = model.var("job", 0, 3);
    const Expr total = queues[0] + queues[1] + queues[2];
    model.truncate(total <= limit);
    model.require((job == 0) == (total == 0));
    model.cost(3 * queues[0] + 2 * queues[1] + queues[2]);
    for (int kind = 0; kind < 3; ++kind) {
        const std::string name = std::to_string(kind);
        model.require(job != kind + 1 || queues[kind] > 0);
        model.event("arrive " + name,
                    {.rate = 0.3, .step = {{queues[kind], +1}}, .to = {{job, where(job == 0, kind + 1, job)}}});
        auto& finish = model.event("finish " + name,
                                   {.rate = 1 + 0.2 * kind, .step = {{queues[kind], -1}}, .when = job == kind + 1});
        for (int next = 0; next <= 3; ++next) finish.choice("start " + std::to_string(next), {.to = {{job, next}}});
    }
    return model.spec();
}

/// Four classes that go to and fro between one server and tests: an 8-dimensional simplex, whose runs are short.
inline Spec test_loops(int limit) {
    Model model;
    auto& server = model.control("server");
    Expr total = 0;
    for (int kind = 0; kind < 4; ++kind) {
        const std::string name = std::to_string(kind);
        const Expr ready = model.var("ready " + name);
        const Expr away = model.var("away " + name);
        const double leaves = 0.9 - 0.15 * kind;
        total = total + ready + away;
        model.cost((4 - kind) * (ready + away));
        model.event("arrive " + name, {.rate = 0.12, .step = {{ready, +1}}});
        model.event("return " + name, {.rate = 0.5 * away, .step = {{away, -1}, {ready, +1}}});
        auto& option = server.option("see " + name);
        option.event("leave", {.rate = leaves, .step = {{ready, -1}}});
        option.event("test", {.rate = 1 - leaves, .step = {{ready, -1}, {away, +1}}});
    }
    model.truncate(total <= limit);
    return model.spec();
}

/// Queues in series, each with a slow speed that is free and a fast one that costs.
inline Spec tandem(int stations, int limit, double load) {
    Model model;
    std::vector<Expr> queues;
    queues.reserve(stations);
    for (int station = 0; station < stations; ++station)
        queues.push_back(model.var("queue " + std::to_string(station), 0, limit));
    model.event("arrive", {.rate = load, .step = {{queues[0], +1}}});
    for (int station = 0; station < stations; ++station) {
        model.cost((1 + 0.5 * station) * queues[station]);
        Effect serve{.step = {{queues[station], -1}}};
        if (station + 1 < stations) serve.step.emplace_back(queues[station + 1], +1);
        auto& speed = model.control("speed " + std::to_string(station));
        for (const bool fast : {false, true}) {
            auto& option = speed.option(fast ? "fast" : "slow");
            serve.rate = fast ? 1 : 0.6;
            option.event("serve", serve);
            option.cost(fast ? 4 : 0);
        }
    }
    return model.spec();
}

/// The criss-cross network: one server shares its time between two classes, one of which goes on to a second server.
inline Spec criss_cross(int limit, double load) {
    Model model;
    const Expr direct = model.var("direct");
    const Expr first = model.var("first");
    const Expr second = model.var("second");
    model.truncate(direct + first + second <= limit);
    model.cost(direct + first + second);
    model.event("direct arrives", {.rate = load, .step = {{direct, +1}}});
    model.event("other arrives", {.rate = load, .step = {{first, +1}}});
    model.event("second ends", {.rate = 1, .step = {{second, -1}}});
    auto& server = model.control("server");
    server.option("direct").event("direct ends", {.rate = 2, .step = {{direct, -1}}});
    server.option("first").event("first ends", {.rate = 2, .step = {{first, -1}, {second, +1}}});
    return model.spec();
}

/// Each arrival is sent to one of several unequal servers.
inline Spec routing(int servers, int limit, double load) {
    Model model;
    auto& arrive = model.event("arrive", {.rate = load * servers * (servers + 1) / 2});
    for (int server = 0; server < servers; ++server) {
        const std::string name = std::to_string(server);
        const Expr queue = model.var("queue " + name, 0, limit);
        model.cost(queue);
        model.event("serve " + name, {.rate = server + 1, .step = {{queue, -1}}});
        arrive.choice("to " + name, {.step = {{queue, +1}}});
    }
    return model.spec();
}

}  // namespace sojourn::samples
