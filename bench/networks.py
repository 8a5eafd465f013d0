"""Networks against plain models, their waits against their solves, and their simulator against Ciw (`pip install ciw`).

    python bench/networks.py [--scale 1]

Each figure is a ratio of processor times on one thread, in one run. It fails if a target is missed.
"""

import argparse
import sys
import time
from collections.abc import Callable
from typing import Any

import ciw
import scipy.optimize  # noqa: F401 - Imported on first use otherwise, which is no part of a wait's time.

import sojourn as sj

SOLVE_TARGET, WAIT_TARGET, CIW_TARGET = 1.3, 10, 100


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    answer = work()
    return time.process_time() - began, answer


def criss_cross(most: int) -> tuple[sj.Model, sj.Model]:
    net = sj.Network()
    a, b, c = net.queue("a", arrivals=0.8, cost=1), net.queue("b", arrivals=0.8, cost=1), net.queue("c", cost=1)
    net.truncate(a.present + b.present + c.present <= most)
    first = net.pool("first", preemptive=True)
    first.serves(a, time=0.5, then=c)
    first.serves(b, time=0.5)
    net.pool("second", preemptive=True).serves(c, time=1)

    m = sj.Model()
    x, y, z = map(m.var, "abc")
    m.truncate(x + y + z <= most)
    m.cost(x + y + z)
    m.event("in", 0.8, {x: 1})
    m.event("in", 0.8, {y: 1})
    m.event("out", 1, {z: -1})
    server = m.control("first")
    server.option("a").event("on", 2, {x: -1, z: 1})
    server.option("b").event("out", 2, {y: -1})
    return net, m


def desk(most: int) -> tuple[sj.Model, sj.Model]:
    """One server who is not interrupted, and two classes."""
    net, m = sj.Network(), sj.Model()
    server, serving = net.pool("server", preemptive=False), m.var("serving", max=2)
    queues = {k: m.var(name) for k, name in enumerate(["gold", "plain"], 1)}
    m.require((serving > 0) | (queues[1] + queues[2] == 0))
    for k, queue in queues.items():
        server.serves(net.queue(queue.name, arrivals=0.4, cost=3 - k), time=1)
        m.cost((3 - k) * queue)
        m.require((serving != k) | (queue > 0))
        m.event("arrival", rate=0.4, step={queue: +1}, to={serving: sj.where(serving == 0, k, serving)})
        done = m.event(f"after {queue.name}", rate=1, step={queue: -1}, when=serving == k)
        for following, name in enumerate(["rest", "gold", "plain"]):
            done.choice(name, to={serving: following})
    for each in net, m:
        each.truncate(each["gold"] + each["plain"] <= most)
    return net, m


def compare_solves(name: str, net: sj.Model, plain: sj.Model) -> bool:
    (ours, best), (theirs, by_hand) = (timed(lambda each=each: sj.solve(each, threads=1)) for each in (net, plain))
    assert abs(best.gain / by_hand.gain - 1) < 1e-5
    print(f"{name}: {best.stats.states:,} states against {by_hand.stats.states:,}, {ours / theirs:.2f} times the time")
    return ours <= SOLVE_TARGET * theirs and best.stats.states <= by_hand.stats.states


def compare_waits(most: int) -> bool:
    net: Any = desk(most)[0]
    solving = waiting = float("inf")
    for _ in range(5):  # Each takes a fraction of a second, so one run is mostly noise.
        seconds, best = timed(lambda: sj.solve(net, threads=1))
        solving = min(solving, seconds)
        waiting = min(waiting, timed(lambda best=best: best.wait("plain").quantile(0.999))[0])
    print(f"waits up to the quantile 0.999, on {best.stats.states:,} states: {waiting / solving:.1f} times the solve")
    return waiting <= WAIT_TARGET * solving


def compare_simulators(stations: int, events: float) -> bool:
    """A line of stations with two servers each, and gamma times."""
    length = events / (1.4 * (stations + 1))
    net, queue = sj.Network(), None
    for k in reversed(range(stations)):
        queue, following = net.queue(f"q{k}", arrivals=1.4 * (k == 0), cost=1), queue
        net.pool(f"p{k}", 2, preemptive=False).serves(queue, time=sj.duration(1, cv=0.5), then=following)
    ours, run = timed(lambda: sj.simulate(net, {}, time=20 * length, replications=10, warmup=0, threads=1))

    def run_ciw() -> Any:
        ciw.seed(0)
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(1.4)] + [None] * (stations - 1),
            service_distributions=[ciw.dists.Gamma(4, 0.25)] * stations,
            routing=[[float(j == k + 1) for j in range(stations)] for k in range(stations)],
            number_of_servers=[2] * stations,
        )
        (simulation := ciw.Simulation(network)).simulate_until_max_time(length)
        return simulation.get_all_records()

    theirs, records = timed(run_ciw)
    present = sum(each.exit_date - each.arrival_date for each in records) / length
    print(
        f"{stations} stations: {200 * theirs / ours:.0f} times as fast as Ciw; "
        f"{run.gain.value:.3g} present against {present:.3g}"
    )
    return 200 * theirs / ours >= CIW_TARGET


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="a factor for the sizes")
    scale = parser.parse_args().scale
    sj.solve(desk(5)[0]).wait("plain").quantile(0.9)
    met = [
        compare_solves("criss-cross", *criss_cross(round(100 * scale ** (1 / 3)))),
        compare_solves("desk", *desk(round(500 * scale**0.5))),
        compare_waits(round(316 * scale**0.5)),
        *(compare_simulators(stations, 40_000 * scale) for stations in (1, 21)),
    ]
    sys.exit(0 if all(met) else "a target is missed")


if __name__ == "__main__":
    main()
