"""Times one solver on one model, and prints a line of JSON. `compare.py` gives each run a process of its own.

    python bench/solvers.py SOLVER MODEL LIMIT DISCOUNT_RATE ROUGH_ANSWER

Sojourn is timed from writing the model to the answer. QuantEcon and mdpsolver get the uniformised arrays free, and
are timed from there. Each rival has the best settings that were found for it on the triage benchmark, and is asked
for 1e-6 relative.
"""

import itertools
import json
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import sojourn as sj
from prism import triage_source
from queues import MODELS

TOLERANCE = 1e-6


@dataclass
class Task:
    model: str
    limit: int
    discount: float
    rough_answer: float

    @property
    def allowed_error(self) -> float:
        return TOLERANCE * self.rough_answer


class Pairs:
    """The uniformised model, with a row for each state and available action. State 0 is the start."""

    def __init__(self, task: Task) -> None:
        arrays = sj.to_arrays(MODELS[task.model](task.limit))
        self.states = len(arrays.states)
        self.state, self.action = np.nonzero(np.isfinite(arrays.cost))
        self.moves = sp.vstack(arrays.P, format="csr")[self.action * self.states + self.state]
        self.cost = arrays.cost[self.state, self.action]
        self.factor, self.step_cost = 1.0, self.cost
        if task.discount:
            self.factor = arrays.rate / (arrays.rate + task.discount)
            self.step_cost = self.cost / (arrays.rate + task.discount)


def timed(run: Callable[[], float]) -> dict[str, float]:
    """Return the least time of five runs: fewer if they are long, and more if they are too short to outlast noise."""
    times: list[float] = []
    while sum(times) < (4 if len(times) < 5 else 2):
        start = time.perf_counter()
        value = run()
        times.append(time.perf_counter() - start)
    return {"seconds": min(times), "value": float(value)}


def run_sojourn(task: Task, method: str = "auto", threads: int | None = None) -> dict[str, object]:
    objective = sj.Discounted(rate=task.discount) if task.discount else sj.Average()
    last: dict[str, object] = {}

    def run() -> float:
        result = sj.solve(MODELS[task.model](task.limit), objective, method=method, threads=threads, progress=False)
        last.update(states=result.stats.states, method=result.stats.method, iterations=result.stats.iterations)
        return result.value() if task.discount else result.gain

    warnings.simplefilter("error")  # Not converging is a failure.
    return timed(run) | last


def run_numba(task: Task, parallel: bool) -> dict[str, float]:
    from numba_loop import solve_triage

    runs = []
    while len(runs) < 3 and sum(seconds for seconds, _ in runs) < 4:
        runs.append(solve_triage(task.limit, task.discount, task.allowed_error, parallel))
    return dict(zip(("seconds", "value"), min(runs), strict=True))


def run_quantecon(task: Task) -> dict[str, float]:
    """Modified policy iteration. It has no average cost, so that is solved at a discount factor of 1 - 1e-9."""
    from quantecon.markov import DiscreteDP

    def run(pairs: Pairs) -> float:
        factor = pairs.factor if task.discount else 1 - 1e-9
        cost = pairs.step_cost if task.discount else pairs.cost * (1 - factor)
        ddp = DiscreteDP(-cost, pairs.moves, factor, pairs.state, pairs.action)
        epsilon = 2 * task.allowed_error  # Its values are within half of this.
        return -ddp.solve("mpi", v_init=np.zeros(pairs.states), epsilon=epsilon, max_iter=10**7, k=400).v[0]

    run(Pairs(Task(task.model, 2, task.discount, 1)))  # Compiles.
    return timed(partial(run, Pairs(task)))


def run_mdpsolver(task: Task) -> dict[str, float]:
    """Modified policy iteration: with Gauss-Seidel if discounted, and else on all cores."""
    import mdpsolver

    pairs = Pairs(task)
    first = np.flatnonzero(np.diff(pairs.state, prepend=-1, append=-1))

    def split(items: list, starts: np.ndarray) -> list:
        return [items[begin:end] for begin, end in itertools.pairwise(starts.tolist())]

    lists = {
        "rewards": split((-pairs.step_cost).tolist(), first),
        "tranMatProbs": split(split(pairs.moves.data.tolist(), pairs.moves.indptr), first),
        "tranMatColumns": split(split(pairs.moves.indices.tolist(), pairs.moves.indptr), first),
    }
    if task.discount:
        settings = {"criterion": "discounted", "update": "gs", "parIterLim": 100, "parallel": False}
    else:
        settings = {"criterion": "average", "update": "standard", "parIterLim": 500, "parallel": True}

    def run() -> float:
        model = mdpsolver.model()
        model.mdp(discount=pairs.factor if task.discount else 0.5, **lists)
        model.solve(algorithm="mpi", tolerance=task.allowed_error, **settings)
        values = -np.array(model.getValueVector())
        if task.discount:
            return values[0]
        # The gain is not returned: read it from the optimality equation at the start.
        return (pairs.cost[: first[1]] + pairs.moves[: first[1]] @ values).min() - values[0]

    return timed(run)


def run_storm(task: Task) -> dict[str, float]:
    """Sound value iteration for average cost, and sound policy iteration if discounted.

    Storm builds the triage benchmark from the PRISM language, as its users would. Other models it loads from a DRN
    file, outside the timing.
    """
    import stormpy

    if task.discount:
        formula, switches = "Rmin=? [F !on]", ["--minmax:method", "pi", "--minmax:precision", str(TOLERANCE)]
    else:
        formula, switches = "Rmin=? [LRA]", ["--lra:nondetmethod", "vi", "--lra:precision", str(TOLERANCE)]
    stormpy.developer.set_from_exploded_string(switches)
    environment = stormpy.developer.EnvironmentBuilder.build_environment()
    environment.solver().force_soundness = True

    def check(model: object, question: object) -> float:
        result = stormpy.model_checking(model, question, only_initial_states=True, environment=environment)
        return result.get_value(model.initial_states[0])

    def build_and_check() -> float:
        program = stormpy.parse_prism_program(path)
        question = stormpy.parse_property(formula, program)
        return check(stormpy.build_model(program, question), question)

    with tempfile.TemporaryDirectory() as folder:
        if task.model == "triage":
            path = Path(folder, "triage.nm")
            path.write_text(triage_source(task.limit, task.discount))
            return timed(build_and_check)
        path = Path(folder, "model.drn")
        sj.write(MODELS[task.model](task.limit), path)
        return timed(partial(check, stormpy.build_model_from_drn(path), stormpy.parse_property(formula)))


SOLVERS = {
    "Sojourn": run_sojourn,
    **{name: partial(run_sojourn, method=name) for name in ("value-iteration", "gauss-seidel", "policy-iteration")},
    "value-iteration, one thread": partial(run_sojourn, method="value-iteration", threads=1),
    "Numba loop": partial(run_numba, parallel=True),
    "Numba loop, one thread": partial(run_numba, parallel=False),
    "QuantEcon": run_quantecon,
    "mdpsolver": run_mdpsolver,
    "Storm": run_storm,
}

if __name__ == "__main__":
    solver, name, limit, discount, rough_answer = sys.argv[1:]
    record = SOLVERS[solver](Task(name, int(limit), float(discount), float(rough_answer)))
    print(json.dumps(record | {"peak_bytes": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}))
