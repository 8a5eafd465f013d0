"""What automatic limits and their proof cost, as ratios in one run.

    python bench/automatic_limits.py

The criss-cross network at load 0.9 should take 5 times one solve with a limit of 130 on each queue, and a proof should
at most double the time of a search that only estimates.
"""

import sys
import time
from unittest.mock import patch

import sojourn as sj
from queues import tandem, three_queues, two_queues
from sojourn._analysis.truncation.proof import Prover


def n_model() -> sj.Model:
    """One server has a queue of its own, and may help with the other's."""
    m = sj.Model()
    shared, own = m.var("shared"), m.var("own")
    m.cost(3 * shared + own)
    m.event("shared arrives", rate=1.26, step={shared: +1})
    m.event("own arrives", rate=0.39, step={own: +1})
    m.event("first ends", rate=1, step={shared: -1})
    second = m.control("second")
    second.option("help").event("help ends", rate=0.5, step={shared: -1}, when=shared > 1)
    second.option("own").event("own ends", rate=1, step={own: -1})
    return m


def in_series() -> sj.Model:
    m = sj.Model()
    first, second, third = map(m.var, ["first", "second", "third"])
    m.cost(first + second + third)
    m.event("arrive", rate=0.88, step={first: +1})
    m.event("first ends", rate=1, step={first: -1, second: +1})
    m.event("second ends", rate=1.05, step={second: -1, third: +1})
    m.event("third ends", rate=1.1, step={third: -1})
    return m


def timed(name: str, model: sj.Model, repeats: int = 1) -> float:
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = sj.solve(model)
        seconds.append(time.perf_counter() - began)
    print(f"{name}: {min(seconds):.2f} s, {result.stats.states:,} states, gain {result.gain:.8g}")
    return min(seconds)


def main() -> int:
    sj.solve(three_queues(None, 0.1))  # Imports the optimiser.
    boxed = three_queues(None, 0.9)
    for queue in boxed.variables:
        boxed.truncate(queue <= 130)
    once = timed("criss-cross, limit of 130 on each queue", boxed, repeats=3)
    ratios = []
    models = {
        "criss-cross": three_queues(None, 0.9),
        "N-model": n_model(),
        "in series": in_series(),
        "two speeds": tandem(None, 0.975),
        "routing": two_queues(None, 0.99, fast_cost=1.5),
    }
    for name, model in models.items():
        proven = timed(f"{name}, proven", model)
        with patch.object(Prover, "applies", False):
            ratios.append((f"{name}, proven over estimated", proven / timed(f"{name}, estimated", model), 2))
        if name == "criss-cross":
            ratios.append((f"{name}, proven over the limit of 130", proven / once, 5))
    for name, ratio, target in ratios:
        print(f"{name}: {ratio:.1f} (target {target})")
    return any(ratio > target for _, ratio, target in ratios)


if __name__ == "__main__":
    sys.exit(main())
