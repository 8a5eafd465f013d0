"""Events a second on one priority queue: Sojourn on one thread against Ciw (`pip install ciw`).

    python bench/simulation.py [--time 50000]

Both count arrivals and departures, in processor time with set-up included, and are checked against the closed form.
Sojourn runs 200 times as long. It fails if the target is missed.
"""

import argparse
import sys
import time

import ciw

import sojourn as sj

SPEEDUP_TARGET = 50
ARRIVAL_RATES = {"urgent": 0.4, "routine": 0.4}
SERVICE_RATE = 1.0
LOAD = sum(ARRIVAL_RATES.values()) / SERVICE_RATE


def run_ciw(length: float) -> tuple[int, float]:
    """Return the number of events, and the mean number in the system."""
    ciw.seed(0)
    network = ciw.create_network(
        arrival_distributions={name: [ciw.dists.Exponential(rate)] for name, rate in ARRIVAL_RATES.items()},
        service_distributions={name: [ciw.dists.Exponential(SERVICE_RATE)] for name in ARRIVAL_RATES},
        priority_classes={name: rank for rank, name in enumerate(ARRIVAL_RATES)},
        number_of_servers=[1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(length)
    served = simulation.get_all_records()
    stays = sum(record.exit_date - record.arrival_date for record in served)
    return simulation.nodes[0].number_of_individuals + len(served), stays / length


def run_sojourn(length: float) -> tuple[int, float]:
    """The same queue, which is not preemptive: `serving` is 0, or 1 plus the rank of the customer in service."""
    model = sj.Model()
    queues, serving = [model.var(name) for name in ARRIVAL_RATES], model.var("serving", max=len(ARRIVAL_RATES))
    model.cost(sum(queues) + (serving > 0))
    done = model.event("done", rate=SERVICE_RATE, when=serving > 0)
    for rank, (queue, rate) in enumerate(zip(queues, ARRIVAL_RATES.values(), strict=True), start=1):
        model.event(f"{queue.name} arrives", rate, step={queue: serving > 0, serving: rank * (serving == 0)})
        done.choice(queue.name, step={queue: -1}, to={serving: rank})
    done.choice("rest", to={serving: 0})
    run = sj.simulate(model, {"done": sj.priority(*ARRIVAL_RATES, "rest")}, time=length, replications=200, threads=1)
    return run.events, run.gain.value


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--time", type=float, default=50_000, help="the length of a run")
    length = parser.parse_args().time
    truth = LOAD / (1 - LOAD)
    speeds, right = [], True
    for name, run, tolerance in (("Ciw", run_ciw, 0.3), ("Sojourn", run_sojourn, 0.03)):
        start = time.process_time()
        events, mean = run(length)
        speeds.append(events / (time.process_time() - start))
        right &= abs(mean / truth - 1) < tolerance
        print(f"{name:8} {events:12,} events {speeds[-1]:14,.0f} a second   in system {mean:.3f} (exactly {truth:.3f})")
    print(f"ratio {speeds[1] / speeds[0]:.0f} (target {SPEEDUP_TARGET})")
    return 0 if right and speeds[1] >= SPEEDUP_TARGET * speeds[0] else 1


if __name__ == "__main__":
    sys.exit(main())
