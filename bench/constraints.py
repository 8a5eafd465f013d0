"""The triage benchmark with one constraint, against the same model without it.

    python bench/constraints.py [--limit 100]

It fails if a constrained solve takes more than 25 times as long as the free one, or does not converge.
"""

import argparse
import sys
import time

import sojourn as sj
from queues import triage

SLOWDOWN_LIMIT = 25


def timed(model: sj.Model, constraints: list) -> tuple[sj.Result, float]:
    start = time.perf_counter()
    result = sj.solve(model, subject_to=constraints)
    return result, time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--limit", type=int, default=100, help="the most customers in the system")
    model = triage(parser.parse_args().limit)

    small = triage(5)
    sj.solve(small, subject_to=[sj.rate("found urgent") <= 0.01])  # Keeps the imports out of the first timing.
    free, base = min((timed(model, []) for _ in range(3)), key=lambda pair: pair[1])
    print(f"{free.stats.states:,} states, without constraints: gain {free.gain:.6f} in {base:.2f} s")
    new, routine = model["new"], model["routine"]
    constraints = [
        sj.mean(routine) <= 0.7 * free.mean(routine),
        sj.rate("found urgent") <= 0.5 * free.rate("found urgent"),
        sj.mean(new + routine > 10) <= 0.9 * free.mean(new + routine > 10),
    ]
    failed = False
    for constraint in constraints:
        result, seconds = timed(model, [constraint])
        print(f"{constraint!r:<42} gain {result.gain:.6f} in {seconds:.2f} s: {seconds / base:.1f} times as long")
        failed |= seconds > SLOWDOWN_LIMIT * base or not result.converged
    print(f"target: at most {SLOWDOWN_LIMIT} times")
    sys.exit(failed)


if __name__ == "__main__":
    main()
