"""Import plus solve of a random sparse model, discounted at 0.99, against QuantEcon and mdpsolver.

    pip install quantecon mdpsolver
    python bench/random_sparse.py [--states 1000000] [--actions 4] [--successors 5]

Each solver is handed the model in its own input form, made outside the timing, and is timed from there to its values.
A rival's settings are tried on a smaller model, and its two fastest then run at full size. Every answer must be within
1e-6 of a reference that is proven here. It fails unless Sojourn is twice as fast as the best rival.
"""

import argparse
import itertools
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import mdpsolver
import numpy as np
import scipy.sparse as sp
from quantecon.markov import DiscreteDP

import sojourn as sj

FACTOR = 0.99
TOLERANCE = 1e-6
TARGET = 2
TUNING_STATES = 20_000


@dataclass
class Problem:
    """A row of `moves` for each pair of a state and an action, by state."""

    moves: sp.csr_matrix
    reward: np.ndarray

    @classmethod
    def random(cls, states: int, actions: int, successors: int) -> "Problem":
        rng, pairs = np.random.default_rng(1), states * actions
        weights = rng.dirichlet(np.ones(successors), pairs).ravel()
        targets = rng.integers(states, size=weights.size)
        moves = sp.csr_matrix((weights, targets, np.arange(pairs + 1) * successors), shape=(pairs, states))
        moves.sum_duplicates()
        return cls(moves, rng.random((states, actions)))

    @cached_property
    def values(self) -> np.ndarray:
        """Value iteration, until MacQueen's bounds are a thousand times closer than the tolerance."""
        values, reach = np.zeros(len(self.reward)), FACTOR / (1 - FACTOR)
        while True:
            better = (self.reward + FACTOR * (self.moves @ values).reshape(self.reward.shape)).max(axis=1)
            change, values = better - values, better
            middle = values + reach * (change.min() + change.max()) / 2
            if reach * np.ptp(change) < 1e-3 * TOLERANCE * middle.min():
                return middle

    @property
    def allowed_error(self) -> float:
        return TOLERANCE * self.values.min()


Settings = dict[str, Callable[[], np.ndarray]]


def sojourn_settings(problem: Problem) -> Settings:
    actions = problem.reward.shape[1]
    matrices = [problem.moves[action::actions] for action in range(actions)]

    def run() -> np.ndarray:
        model = sj.from_arrays(matrices, reward=problem.reward)
        return sj.solve(model, sj.Discounted(factor=FACTOR), tol=TOLERANCE, progress=False).values

    return {"defaults": run}


def quantecon_settings(problem: Problem) -> Settings:
    """Modified policy iteration only: its value iteration cannot stop on the span, and an LU here fills in."""
    state, action = np.divmod(np.arange(problem.reward.size), problem.reward.shape[1])
    epsilon = 2 * problem.allowed_error  # Its values are within half of this.

    def run(sweeps: int) -> np.ndarray:
        ddp = DiscreteDP(problem.reward.ravel(), problem.moves, FACTOR, state, action)
        return ddp.solve("modified_policy_iteration", epsilon=epsilon, k=sweeps, max_iter=10**6).v

    return {f"mpi, k={sweeps}": partial(run, sweeps) for sweeps in (0, 2, 4, 6, 10, 20)}


def mdpsolver_settings(problem: Problem) -> Settings:
    """Standard updates only: with Gauss-Seidel it cannot stop on the span, and needs hundreds of sweeps."""
    moves, tolerance = problem.moves, problem.allowed_error

    def nested(entries: np.ndarray) -> list[list[list[float]]]:
        flat, actions = entries.tolist(), problem.reward.shape[1]
        rows = [flat[begin:end] for begin, end in itertools.pairwise(moves.indptr.tolist())]
        return [rows[first : first + actions] for first in range(0, len(rows), actions)]

    lists = {
        "rewards": problem.reward.tolist(),
        "tranMatProbs": nested(moves.data),
        "tranMatColumns": nested(moves.indices),
    }

    def run(algorithm: str, sweeps: int, parallel: bool) -> np.ndarray:
        model = mdpsolver.model()
        model.mdp(discount=FACTOR, **lists)
        model.solve(algorithm, tolerance, parIterLim=sweeps, parallel=parallel, makeFinalCheck=False)
        return np.array(model.getValueVector())

    return {
        f"{algorithm}, parIterLim={sweeps}, parallel={parallel}": partial(run, algorithm, sweeps, parallel)
        for algorithm, sweeps in (("vi", 1), ("mpi", 3), ("mpi", 6), ("mpi", 20), ("pi", 100))
        for parallel in (False, True)
    }


def measure(problem: Problem, run: Callable[[], np.ndarray]) -> tuple[float, float]:
    """Return the better of two times, so that compilation is left out, and the largest relative error."""
    times = []
    for _ in range(2):
        start = time.perf_counter()
        values = run()
        times.append(time.perf_counter() - start)
    return min(times), float(np.abs(values / problem.values - 1).max())


def best_time(name: str, settings_of: Callable[[Problem], Settings], small: Problem, full: Problem) -> float:
    trials = {setting: measure(small, run) for setting, run in settings_of(small).items()}
    finalists = sorted(trials, key=lambda setting: (not trials[setting][1] <= TOLERANCE, trials[setting][0]))[:2]
    settings, times = settings_of(full), []
    for setting in finalists:
        seconds, error = measure(full, settings[setting])
        print(f"{name:<10} {setting:<36} {seconds:8.3f} s   error {error:.1e}", flush=True)
        if error <= TOLERANCE:
            times.append(seconds)
    if not times:
        sys.exit(f"{name} missed the tolerance")
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--states", type=int, default=1_000_000)
    parser.add_argument("--actions", type=int, default=4)
    parser.add_argument("--successors", type=int, default=5)
    options = parser.parse_args()

    small, full = (
        Problem.random(states, options.actions, options.successors)
        for states in (min(TUNING_STATES, options.states), options.states)
    )
    ours = best_time("Sojourn", sojourn_settings, small, full)
    rival = min(
        best_time("QuantEcon", quantecon_settings, small, full), best_time("mdpsolver", mdpsolver_settings, small, full)
    )
    print(f"Sojourn is {rival / ours:.2f} times as fast as the best rival (target: at least {TARGET})")
    sys.exit(rival / ours < TARGET)


if __name__ == "__main__":
    main()
