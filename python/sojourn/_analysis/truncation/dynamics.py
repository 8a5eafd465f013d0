"""What a model can do at any points, however far beyond the limits at which it is solved."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn._base.arrays import Floats
from sojourn._engine import SignalCosts, Unbuilt, lower
from sojourn._lang.description import Description

Points: TypeAlias = NDArray[np.int64]  # A row for each point, and a column for each variable.


class Move(NamedTuple):
    """An event or one of its choices, by point. Where it cannot happen its rate and cost are 0, and it stays put."""

    rate: Floats
    impulse: Floats  # Under a rule, with the mean that a signal adds to it.
    target: Points
    by_signal: float = 0.0  # The mean size of what a signal adds to the costs, if the choice is open.


class Dynamics(Unbuilt):
    def __init__(self, description: Description) -> None:
        super().__init__(lower(description))
        self.signal_sizes = [0.0] * len(self.lowered.events)
        for event in self.lowered.events:
            if event.signal is not None:
                costs = SignalCosts(event)
                self.signal_sizes[event.number] = float(np.abs(costs.table).max(axis=0) @ costs.probabilities)


class Moves:
    """All that can happen at some states: a move for each branch of the model."""

    def __init__(self, dynamics: Dynamics, points: Points) -> None:
        self._rows = rows = dynamics.rows_at(points)
        self.well_defined = rows.well_defined  # No rate is negative, and nothing that matters is undefined.
        self.least_costs: Floats = rows.least_costs  # By state, per unit time and under any decisions.
        is_ruled = rows.is_ruled
        sizes = [
            0.0 if event.decision is None or is_ruled[event.decision] else size
            for event, size in zip(dynamics.lowered.events, dynamics.signal_sizes, strict=True)
            for _ in event.branches
        ]
        self._shape = shape = len(sizes), len(points)
        targets = rows.targets.reshape(len(sizes), *points.shape)
        self._moves = list(map(Move, rows.rates.reshape(shape), rows.impulses.reshape(shape), targets, sizes))

    def __iter__(self) -> Iterator[Move]:
        return iter(self._moves)

    def least(self, amounts: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Minimise, in each state, the rate at which the moves collect their `amounts`.

        Returns that rate, and by move and state the rate at which the move happens under the minimising decisions.
        """
        least, flows = self._rows.least_drift(np.asarray(amounts, dtype=float))
        return least, flows.reshape(self._shape)
