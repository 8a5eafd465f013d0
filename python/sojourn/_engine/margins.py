"""How firmly a policy prefers what it picks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn import _core
from sojourn._base.arrays import Floats, Ints, Mask
from sojourn._engine.signal_limits import stretches_of
from sojourn._engine.solved import Solved, solve_built
from sojourn._lang.objectives import Horizon


class Margins(NamedTuple):
    """One decision's margins, by state."""

    amount: Floats  # Infinite without a choice, and NaN where the decision does not arise.
    stake: Floats  # The size of the terms that were compared.
    contested: Mask  # Whether another alternative is available; for a rule, whether it might be.


class Appraiser:
    """Compares a solution's picks with the other alternatives, one transition ahead."""

    def __init__(self, solved: Solved, shorter: Callable[[int], Solved] | None = None) -> None:
        """For a `Horizon`, `shorter` may give the solution with so many steps left more cheaply than a new solve."""
        self._solved = solved
        self._shorter = shorter

    def margins(
        self, decisions: Sequence[int], numbers: Ints, seen: Sequence[float | None] | None = None
    ) -> list[Margins]:
        """Return the margins of each decision, in the states that have these numbers in the engine.

        `seen` holds the value of each one's signal. Where that is None, the margin is the mean loss from doing without
        the likeliest choice.
        """
        built = self._solved.built
        values = dict(zip(decisions, seen or [None] * len(decisions), strict=True))
        if not built.lowered.stages:
            return self._margins(values, numbers)
        found = []
        for decision, value in values.items():  # Each is read at the same point of its own stage.
            own = built.in_stage(numbers, built.lowered.stage_of[decision])
            found.append(Margins(np.full(len(own), np.nan), np.zeros(len(own)), np.zeros(len(own), dtype=bool)))
            for whole, part in zip(found[-1], self._margins({decision: value}, own[own >= 0])[0], strict=True):
                whole[own >= 0] = part
        return found

    def _margins(self, decisions: Mapping[int, float | None], numbers: Ints) -> list[Margins]:
        description = self._solved.built.description
        names = description.decisions
        found: dict[int, Margins] = {}
        for decision, value in decisions.items():
            if names[decision] in description.rules:  # The engine sees no alternatives to a rule.
                arises = self._alternatives[numbers, decision] >= 0
                found[decision] = Margins(np.where(arises, np.inf, np.nan), np.zeros(len(numbers)), arises)
            elif value is not None:
                found[decision] = self._given(decision, numbers, value)
        if rest := [decision for decision in decisions if decision not in found]:
            found.update(zip(rest, self._in_bin(rest, numbers, -1), strict=True))
        return [found[decision] for decision in decisions]

    def _given(self, decision: int, numbers: Ints, seen: float) -> Margins:
        solved, description = self._solved, self._solved.built.description
        # Options that share the decision may bin its signal in different ways.
        stretches = stretches_of(solved, description.decisions[decision], numbers)
        events = solved.built.lowered.events
        by_event = [(-1, -1, 0) if each.signal is None else each.signal._bins_around(seen) for each in events]
        bins = np.tile([-1.0, -1.0, 0.0], (len(numbers), 1))
        bins[stretches.row] = np.array(by_event)[stretches.event]
        found = Margins(np.zeros(len(numbers)), np.zeros(len(numbers)), np.zeros(len(numbers), dtype=bool))
        for own, other, share in np.unique(bins, axis=0).tolist():
            rows = (bins == [own, other, share]).all(axis=1)
            (parts,) = self._in_bin([decision], numbers[rows], int(own))
            for whole, part in zip(found, parts, strict=True):
                whole[rows] = part
            if share > 0:
                (beside,) = self._in_bin([decision], numbers[rows], int(other))
                found.amount[rows] = (1 - share) * parts.amount + share * beside.amount
        return found

    def _in_bin(self, decisions: list[int], numbers: Ints, signal_bin: int) -> list[Margins]:
        solved = self._solved
        amount, stake, contested = _core.margins(
            solved.solution,
            self._sequel.solution,
            decisions,
            [signal_bin] * len(decisions),
            numbers,
            self._gain_tolerance,
            solved.built.context(),
        )
        shape = len(decisions), len(numbers)
        return list(map(Margins, amount.reshape(shape), stake.reshape(shape), contested.reshape(shape)))

    @cached_property
    def _alternatives(self) -> Ints:
        return self._solved.alternatives()

    @cached_property
    def _sequel(self) -> Solved:
        """The solution whose values hold after one transition."""
        solved, objective = self._solved, self._solved.objective
        if not isinstance(objective, Horizon) or not objective.steps:
            return solved
        if self._shorter is not None:
            return self._shorter(objective.steps - 1)
        shorter = replace(objective, steps=objective.steps - 1)
        return solve_built(solved.built, shorter, solved.tol, "auto", solved.built.context())

    @cached_property
    def _gain_tolerance(self) -> float:
        gains = self._solved.solution.gains
        return 0.0 if gains is None else self._solved.tol * float(np.abs(gains).max())
