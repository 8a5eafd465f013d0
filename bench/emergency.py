"""The emergency department's base scenario under both kinds of triage, on one thread and on two.

    python bench/emergency.py [--replications 5000]

It fails if two threads miss their target, or give other numbers than one.
"""

import argparse
import sys
import time

from sojourn.models import emergency

SPEEDUP_TARGET = 1.6
DEPARTMENTS = [emergency.Department(design=design) for design in ("urgency priority", "complexity priority")]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--replications", type=int, default=5000, help="of each design")
    replications = parser.parse_args().replications
    seconds, answers = [], set()
    for threads in (1, 2):
        start, used = time.perf_counter(), time.process_time()
        before, after = (emergency.simulate(each, replications=replications, threads=threads) for each in DEPARTMENTS)
        seconds.append(time.perf_counter() - start)
        used = time.process_time() - used
        gains = after.gains_over(before)
        answers.add(tuple(gain.value for gain in gains))
        print(f"threads {threads}: {seconds[-1]:.2f} s ({used:.2f} s of processor time), in percent {gains}")
    print(f"ratio {seconds[0] / seconds[1]:.2f} (target {SPEEDUP_TARGET})")
    return 0 if len(answers) == 1 and seconds[0] >= SPEEDUP_TARGET * seconds[1] else 1


if __name__ == "__main__":
    sys.exit(main())
