"""What sj.approximate reaches, and how fast its policy for 21 queues is simulated.

    python bench/approximate.py [lines] [optima] [--released PYTHON]

`lines` are the re-entrant lines of Dai and Gluzman (2020), with two minutes each. `optima` are three networks whose
optimum is known, with a minute each. The targets are for two cores. PYTHON is an interpreter that has version 0.1.0,
whose simulator is timed on the same rules. It fails if a target is missed.
"""

import argparse
import subprocess
import sys
import time

import sojourn as sj

LINE_TARGETS = {6: 13.6, 12: 27.6, 21: 47.7}
GAP_TARGET = 0.02
SPEEDUP_TARGET = 10
MEAN_TIMES = 8, 2, 4, 6, 7, 1
ARRIVAL_RATE = 9 / 140


def next_queue(place: int, count: int) -> int | None:
    """Each queue feeds its match at the next station. The last station's first goes back to the second of all."""
    return place + 3 if place + 3 < count else 1 if place == count - 3 else None


def line(count: int) -> sj.Model:
    """Stations of three queues each, all at load 0.9."""
    net = sj.Network()
    queues = [net.queue(f"q{place + 1}", arrivals=ARRIVAL_RATE * (place in (0, 2)), cost=1) for place in range(count)]
    pools = [net.pool(f"station {place + 1}", preemptive=True) for place in range(count // 3)]
    for place, queue in enumerate(queues):
        onward = next_queue(place, count)
        pools[place // 3].serves(queue, time=MEAN_TIMES[place % 6], then=None if onward is None else queues[onward])
    return net


def plain_line(count: int) -> sj.Model:
    """The same, as version 0.1.0 can write it."""
    m = sj.Model()
    queues = [m.var(f"q{place + 1}") for place in range(count)]
    m.cost(sum(queues))
    for queue in queues[0], queues[2]:
        m.event(f"{queue.name} arrives", rate=ARRIVAL_RATE, step={queue: +1})
    controls = [m.control(f"station {place + 1}") for place in range(count // 3)]
    for place, queue in enumerate(queues):
        step = {queue: -1} | ({} if (onward := next_queue(place, count)) is None else {queues[onward]: +1})
        controls[place // 3].option(queue.name).event(f"{queue.name} ends", rate=1 / MEAN_TIMES[place % 6], step=step)
    return m


def criss_cross() -> sj.Model:
    """Both servers are at load 0.9."""
    net = sj.Network()
    direct, first, second = (
        net.queue(name, arrivals=rate, cost=1) for name, rate in (("a", 0.9), ("b", 0.9), ("c", 0))
    )
    shared = net.pool("shared", preemptive=True, idling=True)
    shared.serves(direct, time=0.5)
    shared.serves(first, time=0.5, then=second)
    net.pool("last", preemptive=True).serves(second, time=1)
    net.truncate(direct.present + first.present + second.present <= 200)
    return net


def n_model() -> sj.Model:
    """The first server needs the second's help, at load 0.95. The c-mu rule is unstable."""
    net = sj.Network()
    dear, cheap = net.queue("a", arrivals=1.3 * 0.95, cost=3), net.queue("b", arrivals=0.4 * 0.95, cost=1)
    net.pool("own", preemptive=True).serves(dear, time=1)
    helper = net.pool("helper", preemptive=True)
    helper.serves(dear, time=2)
    helper.serves(cheap, time=1)
    net.truncate(dear.present + cheap.present <= 600)
    return net


def series() -> sj.Model:
    """The second queue costs three times as much, so the first server should often idle."""
    net = sj.Network()
    first, second = net.queue("a", arrivals=0.85, cost=1), net.queue("b", cost=3)
    net.pool("first", preemptive=True, idling=True).serves(first, time=0.8, then=second)
    net.pool("second", preemptive=True, idling=True).serves(second, time=1)
    net.truncate(first.present + second.present <= 300)
    return net


def microseconds(model: sj.Model, text: str, length: float) -> float:
    """Return the processor time of one event under rules that are given as text, without that of setting up."""
    rules = eval(text, vars(sj) | {variable.name: variable for variable in model.variables})
    seconds, events = [], []
    for each in length / 10, length:
        began = time.process_time()
        events.append(sj.simulate(model, rules, time=each, replications=2, threads=1).events)
        seconds.append(time.process_time() - began)
    return 1e6 * (seconds[1] - seconds[0]) / (events[1] - events[0])


def simulator(text: str, released: str | None) -> bool:
    """Time both simulators under the rules for 21 queues, and version 0.1.0 if it is given."""
    own = {"by customers": microseconds(line(21), text, 2e6), "by states": microseconds(plain_line(21), text, 2e6)}
    print(*(f"{value:.2f} microseconds an event {name}" for name, value in own.items()), sep="\n")
    if released is None:
        return True
    script = (
        f"import runpy; b = runpy.run_path({__file__!r}); print(b['microseconds'](b['plain_line'](21), input(), 2e5))"
    )
    before = float(
        subprocess.run([released, "-c", script], input=text, text=True, capture_output=True, check=True).stdout
    )
    ratios = " and ".join(f"{before / value:.1f}" for value in own.values())
    print(f"{before:.2f} in version 0.1.0: ratios {ratios} (target {SPEEDUP_TARGET} for the network, by customers)")
    return before >= SPEEDUP_TARGET * own["by customers"]


def lines(released: str | None) -> bool:
    """Each is judged by long runs with a seed of their own."""
    are_met = []
    for count, target in LINE_TARGETS.items():
        found = sj.approximate(net := line(count), max_seconds=120)
        fresh = sj.simulate(net, found.policy, time=3e7 / (count / 6), warmup=3e5, seed=count).gain
        print(f"{count} queues: {found}\n  long runs give {fresh} (target {target})", flush=True)
        are_met.append(fresh.value <= target)
    return simulator(repr(dict(found.policy)), released) and all(are_met)


def optima() -> bool:
    """The gaps are exact, under truncations too wide to matter."""
    gaps = []
    for build in criss_cross, n_model, series:
        found = sj.approximate(net := build(), max_seconds=60)
        gaps.append(sj.compare(net, {"found": found.policy}, tol=1e-4)["relative_gap"]["found"])
        print(f"{build.__name__}: {found}\n  gap {gaps[-1]:.2%} (target {GAP_TARGET:.0%})", flush=True)
    return max(gaps) <= GAP_TARGET


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["lines", "optima"])
    parser.add_argument("--released", metavar="PYTHON")
    given = parser.parse_args()
    parts = {"lines": lambda: lines(given.released), "optima": optima}
    results = [parts[name]() for name in given.parts]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
