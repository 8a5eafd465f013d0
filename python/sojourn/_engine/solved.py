"""The engine's answer to one question about a built model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn import _core
from sojourn._base.arrays import Floats, Ints
from sojourn._engine.built import Built
from sojourn._engine.lowering import lower
from sojourn._engine.spec import model_spec, objective_spec
from sojourn._lang.description import Description
from sojourn._lang.objectives import Objective

METHODS = {name.replace("_", "-"): method for name, method in _core.Method.__members__.items()}

_SCALARS = ("headline", "bounds", "converged", "out_of_time", "tie_slack")
_VECTORS = ("values", "gains", "picks")
_STATS = ("method", "iterations", "solve_seconds", "threads", "isa")


@dataclass(frozen=True, eq=False)
class Solved:
    built: Built
    objective: Objective
    tol: float
    solution: _core.Solution

    @property
    def step_factor(self) -> float:
        """The weight of the values after a move: the discount factor on the step clock, and otherwise 1."""
        return self.discounting[1]

    def decide(self, number: int) -> list[int]:
        """Return, by decision, the alternative taken in one state, or -1 where it does not arise or has a rule."""
        return self.solution.decide(number)

    def ruled_shares(self, number: int, seen: Sequence[float]) -> list[list[tuple[int, float]]]:
        """Return, by decision, the alternatives that its rule takes in one state, with their probabilities.

        `seen` holds, by decision, the value of its signal, or NaN.
        """
        return _core.ruled_shares(self.solution, number, seen)

    def alternatives(self) -> Ints:
        """Return the alternatives taken, a row for each state. A random rule gives its likeliest."""
        return self.solution.all_alternatives(self.built.context())

    def alternatives_at(self, numbers: Ints) -> Ints:
        """Return the same for the points of some states, with each decision as its own stage makes it there."""
        every, stage_of = self.alternatives(), np.array(self.built.lowered.stage_of, dtype=int)
        taken = every[numbers]
        for stage in set(stage_of.tolist()) if self.built.lowered.stages else ():
            own = self.built.in_stage(numbers, stage)
            taken[:, stage_of == stage] = np.where(own[:, None] >= 0, every[own][:, stage_of == stage], -1)
        return taken

    def cost_paid(self, charged: Description, times: Floats) -> float:
        """Return what the policy pays in these times in the states, in a model that differs only in its costs."""
        return _core.cost_paid(self.solution, model_spec(lower(charged)), times, self.built.context())

    def long_run_distribution(
        self, ends: Floats | None = None, context: _core.Context | None = None, *, rough: bool = False
    ) -> Floats:
        """Return the policy's long-run share of time in each state, from the start state. It stops where `ends`.

        If `rough`, up to 1e-8 of the time may be in the wrong states, which is quicker on a large model.
        """
        return self.solution.long_run_distribution(context or self.built.context(), ends, rough)

    def firing_rates(self, times: Floats) -> Floats:
        """Return the firings of each outcome of each event, if the policy spends these times in the states."""
        return _core.firing_rates(self.solution, times, self.built.context())

    def passing_times(self, context: _core.Context) -> Floats:
        """Return the expected time in each state before the policy enters a closed class."""
        return _core.passing_times(self.solution, context)

    def occupation(self, context: _core.Context) -> Floats:
        """Return the weight that each state's cost rate has in the headline number."""
        return _core.occupation(self.solution, context)

    @property
    def discounting(self) -> tuple[float, float]:
        """The rate and the factor with which `u = factor * values` solves `min(c + Q u) = rate * u`."""
        return _core.discounting(self.solution)

    def residual_range(self, u: Floats, context: _core.Context) -> tuple[float, float]:
        """Return proven bounds on `min(c + Q u) - rate * u`, over all states."""
        return _core.residual_range(self.solution, u, context)

    def undiscounted_occupation(self) -> Floats:
        """Return, for each state that the policy leaves for good, the expected time there from the start state."""
        total = _core.Solution(self.built.mdp, _core.Total(None, None))
        total.values, total.tie_slack = self.solution.values, self.solution.tie_slack
        if (picks := self.solution.picks) is not None:
            total.picks = picks
        return _core.occupation(total, self.built.context())

    def fields(self) -> dict[str, Any]:
        """Return what `restore` needs of the answer: plain values, and arrays in declared order."""
        vectors = {name: getattr(self.solution, name) for name in _VECTORS}
        return (
            {name: getattr(self.solution, name) for name in _SCALARS}
            | {name: getattr(self.solution.stats, name) for name in _STATS}
            | {"build_seconds": self.built.build_seconds}
            | {
                name: self.built.to_declared(vector, with_stages=True)
                for name, vector in vectors.items()
                if vector is not None
            }
        )

    @classmethod
    def restore(cls, description: Description, objective: Objective, tol: float, fields: dict[str, Any]) -> Solved:
        """Build the model again, and give it a stored answer without solving."""
        built = Built(description, _core.Context(0, math.inf, None), objective)
        solution = _core.Solution(built.mdp, objective_spec(description, built.lowered, objective))
        cls._fill(solution, built, fields)
        return cls(built, objective, tol, solution)

    @staticmethod
    def _fill(solution: _core.Solution, built: Built, fields: dict[str, Any]) -> None:
        built.build_seconds = fields["build_seconds"]
        for name in _SCALARS:
            setattr(solution, name, fields[name])
        for name in _STATS:
            setattr(solution.stats, name, fields[name])
        for name in fields.keys() & _VECTORS:
            setattr(solution, name, built.from_declared(fields[name]))

    def __reduce__(self) -> tuple[Any, ...]:
        return self.restore, (self.built.description, self.objective, self.tol, self.fields())


def solve_built(
    built: Built,
    objective: Objective,
    tol: float,
    method: str,
    context: _core.Context,
    warm_start: Solved | None = None,
) -> Solved:
    """Solve within the context's deadline. `warm_start` answers the same question under another truncation."""
    question = objective_spec(built.description, built.lowered, objective)
    start = None if warm_start is None else warm_start.solution
    return Solved(built, objective, tol, _core.solve(built.mdp, question, tol, METHODS[method], start, context))
