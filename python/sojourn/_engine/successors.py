"""What a model can do in given states. The semantics are the engine's; this only shapes its tables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn import _core
from sojourn._base.arrays import Floats, Ints, Mask
from sojourn._engine.built import Built
from sojourn._engine.effects import Branch, Chance
from sojourn._engine.spec import Compiler, model_spec
from sojourn._lang.expr import Expr, as_expr, total, where


@dataclass(frozen=True)
class Dual:
    """Amounts, and their derivatives."""

    value: Floats
    slope: Floats

    def __getitem__(self, rows: int | slice) -> Dual:
        return Dual(self.value[rows], self.slope[rows])

    def __mul__(self, other: Dual) -> Dual:
        return Dual(self.value * other.value, self.slope * other.value + self.value * other.slope)

    def within(self, states: Mask) -> Dual:
        return Dual(np.where(states, self.value, 0.0), np.where(states, self.slope, 0.0))

    @property
    def leaves_zero(self) -> bool:
        """Whether some amount is 0, but has a derivative."""
        return bool(((self.value == 0) & (self.slope != 0)).any())

    @property
    def matters(self) -> Mask:
        matters: Mask = (self.value != 0) | (self.slope != 0)
        return matters


class SuccessorTable(NamedTuple):
    """Rows are numbered as in `Lowered`, and columns are states. A number that never matters may be undefined."""

    available: Mask  # By option.
    targets: Ints  # By branch: the engine's number, or -1 where it cannot fire, whatever its rate.
    costs: Dual  # By option.
    rates: Dual  # By event: 0 where its own condition fails, but not where it is blocked.
    impulses: Dual  # By branch.


class OutcomeTable(NamedTuple):
    """A row for each target to which a branch's draws lead from each of some states."""

    sources: Ints  # Places among those states.
    targets: Ints
    probabilities: Dual
    costs: Dual  # The probability times the mean cost.


class Successors:
    """The successors of a built model's states, with the derivatives that `slope` gives. One of None is 0."""

    def __init__(self, built: Built, slope: Callable[[Expr], Expr | None]) -> None:
        compiler = Compiler(built.lowered)
        # Equal nodes may differ in slope, since the graph holds a parameter as its number.
        amounts = built.lowered.rates_and_costs()
        self._slopes = [compiler.graph.add(None if expr is None else slope(expr)) for expr in amounts]
        self._built, self._mdp = built, built.mdp
        self._spec = compiler.spec()
        self._model, self._slope = built.lowered, slope

    def __call__(self, numbers: Ints) -> SuccessorTable:
        """Return the table for the states that have these numbers in the engine, which ascend."""
        available, targets, *amounts = _core.successor_table(self._mdp, self._spec, self._slopes, numbers)
        return SuccessorTable(available != 0, targets, *map(Dual, amounts[::2], amounts[1::2]))

    def idle_targets(self, numbers: Ints) -> NDArray[np.int64]:
        """Return where the states lead if nothing fires, which in a step or a stage is on to the next stage.

        A state that waits leads to itself, and -1 is a point that is not among the reachable states.
        """
        if not self._model.stages:
            return numbers.astype(np.int64)
        points = self._built.points(numbers)
        points[:, -1] = np.array([stage.next_if_idle for stage in self._model.stages])[points[:, -1]]
        return np.where(points[:, -1] < 0, numbers, self._built.numbers(points))

    def outcomes(self, branch: int, numbers: Ints) -> OutcomeTable:
        """Return the table for a branch with draws, in states where it can fire."""
        (sources, targets, probabilities, costs), (*_, scores), (*_, cost_slopes) = (
            _core.outcome_table(self._mdp, spec, branch, numbers) for spec in (self._spec, *self._derived_specs)
        )
        paid = Dual(probabilities * costs, probabilities * cost_slopes)
        return OutcomeTable(sources, targets, Dual(probabilities, probabilities * scores), paid)

    @cached_property
    def _derived_specs(self) -> list[_core.ModelSpec]:
        """The model with the score of the draws as their cost, and the one with d cost + cost * score."""

        def cost_slope(chance: Chance) -> Expr:
            cost = as_expr(0) if chance.cost is None else chance.cost
            return cost * self._score(chance) + (0 if (slope := self._slope(cost)) is None else slope)

        def with_cost(cost: Callable[[Chance], Expr]) -> _core.ModelSpec:
            def changed(branch: Branch) -> Branch:
                chance = branch.chance
                return branch if chance is None else branch._replace(chance=chance._replace(cost=cost(chance)))

            return model_spec(
                self._model.with_events(lambda event: replace(event, branches=tuple(map(changed, event.branches))))
            )

        return [with_cost(self._score), with_cost(cost_slope)]

    def _score(self, chance: Chance) -> Expr:
        """Return the derivative of the logarithm of an outcome's probability."""
        terms = []
        for kind, k, arguments, _ in chance.draws:
            if arguments and (slope := self._slope(last := arguments[-1])) is not None:
                rest = 1 if kind == "poisson" else (arguments[0] - k) / (1 - last)
                terms.append(where(slope == 0, 0, slope * (k / last - rest)))
        return total(terms)
