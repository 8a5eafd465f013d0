"""What automatic limits and their proof cost, as ratios in one run.

    python bench/automatic_limits.py [load]

The target for the criss-cross network at load 0.9 is 5 times one solve at the limit of 130.
"""

import sys
import time

import sojourn as sj
from queues import three_queues


def timed(model: sj.Model) -> tuple[float, sj.Result]:
    began = time.perf_counter()
    result = sj.solve(model)
    return time.perf_counter() - began, result


def main(load: float = 0.9) -> None:
    timed(three_queues(None, 0.1))  # Imports the optimiser.
    once, fixed = timed(three_queues(130, load))
    print(f"limit of 130: {once:.2f} s, {fixed.stats.states:,} states, gain {fixed.gain:.8g}")
    seconds, result = timed(three_queues(None, load))
    print(f"automatic: {seconds:.2f} s, {result.stats.states:,} states, gain {result.gain:.8g}, {result.truncation}")
    print(f"ratio: {seconds / once:.1f} (target 5)")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
