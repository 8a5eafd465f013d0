"""The policy of a solved model."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sojourn._engine import Solved, read_only, solve_built
from sojourn._errors import ModelError, NotAvailable, whole_number
from sojourn._objectives import Horizon

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Policy:
    """What to do in each state. For a finite horizon this is the first stage's policy, and `at` gives the others."""

    def __init__(self, solved: Solved) -> None:
        self._solved = solved
        self._names = solved.built.description.alternatives()
        self._stages: dict[int, Policy] = {}

    def __call__(self, /, **state: int) -> dict[str, str | None]:
        """Return the option or choice taken for each decision, or None where it does not arise.

        Variables left out take their start value.
        """
        taken = self._solved.decide(self._solved.built.number(state))
        return {
            decision: None if place < 0 else names[place]
            for (decision, names), place in zip(self._names.items(), taken, strict=True)
        }

    def at(self, steps_left: int) -> Policy:
        """Return the policy of a finite horizon when `steps_left` steps remain, the present one included."""
        solved = self._solved
        if not isinstance(solved.objective, Horizon):
            raise ModelError("only the policy of a Horizon changes with the steps left; this one holds at all times")
        steps = whole_number(steps_left, "steps_left")
        if not 1 <= steps <= solved.objective.steps:
            raise ModelError(f"steps_left must be from 1 to the horizon's {solved.objective.steps} steps, not {steps}")
        if steps == solved.objective.steps:
            return self
        if steps not in self._stages:
            # Keeping every stage would multiply the memory by the horizon, so a stage is solved when asked for.
            shorter = replace(solved.objective, steps=steps)
            self._stages[steps] = Policy(solve_built(solved.built, shorter, solved.tol, "auto", solved.built.context()))
        return self._stages[steps]

    @cached_property
    def actions(self) -> NDArray[np.int32]:
        """For an imported model, the number of the action taken in each state; -1 where none is needed."""
        if self._solved.built.description.arrays is None:
            raise NotAvailable("only an imported model has numbered actions; call policy(**state) for the decisions")
        return self._alternatives[:, 0]

    @cached_property
    def _alternatives(self) -> NDArray[np.int32]:
        """By state in declared order and by decision, the place in `_names` of what is taken, or -1."""
        return read_only(self._solved.built.to_declared(self._solved.alternatives()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Policy, (self._solved,)

    def __repr__(self) -> str:
        return f"<policy for {list(self._names)} over {self._solved.built.mdp.size:,} states>"
