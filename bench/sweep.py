"""How a sweep scales: two workers against one, and 10,000 scenarios against 1,000.

    python bench/sweep.py [--scenarios 1000] [--checkpoint]

Times include starting the workers. It needs two idle cores, and fails if a target is missed.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import sojourn as sj

SPEEDUP_TARGET = 1.7
GROWTH_LIMIT = 1.1


def two_classes(load: float) -> dict[str, float]:
    """One server chooses between two queues, with at most 40 customers: 861 states."""
    model = sj.Model()
    urgent, routine = model.var("urgent"), model.var("routine")
    model.require(urgent + routine <= 40)
    model.cost(3 * urgent + routine)
    server = model.control("server")
    for queue, speed in ((urgent, 1.0), (routine, 2.0)):
        model.event(f"{queue.name} arrives", rate=load * speed / 2, step={queue: +1})
        server.option(queue.name).event(f"{queue.name} leaves", rate=speed, step={queue: -1})
    return {"gain": sj.solve(model).gain}


def seconds(scenarios: int, workers: int, checkpoint: bool) -> float:
    os.environ["LOKY_MAX_CPU_COUNT"] = str(workers)
    loads = np.linspace(0.5, 0.95, scenarios)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        table = sj.sweep(two_classes, {"load": loads}, checkpoint=Path(folder, "rows") if checkpoint else None)
        elapsed = time.perf_counter() - start
    if table["error"].notna().any() or not table["gain"].is_monotonic_increasing:
        sys.exit(f"the sweep gave a wrong table:\n{table}")
    print(f"{scenarios:>7,} scenarios on {workers}: {elapsed:7.2f} s, {1000 * elapsed / scenarios:.2f} ms each")
    return elapsed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scenarios", type=int, default=1000, help="the smaller sweep; the larger has ten times more")
    parser.add_argument("--checkpoint", action="store_true", help="store each row as it finishes")
    options = parser.parse_args()

    sj.sweep(two_classes, {"load": [0.5]})  # Keeps this process's imports out of the first timing.
    one, two = (seconds(options.scenarios, workers, options.checkpoint) for workers in (1, 2))
    growth = seconds(10 * options.scenarios, 2, options.checkpoint) / (10 * two)
    print(f"speed-up on two workers: {one / two:.2f} (target: at least {SPEEDUP_TARGET})")
    print(f"time per scenario, large sweep over small: {growth:.2f} (target: at most {GROWTH_LIMIT})")
    sys.exit(one / two < SPEEDUP_TARGET or growth > GROWTH_LIMIT)


if __name__ == "__main__":
    main()
