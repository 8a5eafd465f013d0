"""A sample of a model's states, out to queues of 2**50. It guides the choice of limits, and proves nothing."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sojourn._analysis.truncation.dynamics import Dynamics, Moves, Points
from sojourn._analysis.truncation.limits import Axis
from sojourn._base.arrays import Floats
from sojourn._engine import Evaluator
from sojourn._lang.expr import Expr

# By an axis's sign. Upwards they lie beyond every breakpoint; downwards the engine's own floor is nearer.
_LEVELS = {1: (2**34, 2**42, 2**50), -1: (2**22, 2**26, 2**30)}
_HEIGHTS = (0, 1, 2, 10, 97)
_MOST_POINTS = 5000
_STEADY = 0.99  # A cost that rises by this share of its last rise, from level to level, has no bound.


class FarField:
    """The sample is a grid, or a repeatable random part of one. It has every value of a variable with a limit."""

    def __init__(self, dynamics: Dynamics, ends: Points, axes: Sequence[Axis]) -> None:
        values = [np.arange(low, high + 1) for low, high in ends.T]
        for axis in axes:
            values[axis.column] = np.union1d(values[axis.column], list(map(axis.value, _HEIGHTS + _LEVELS[axis.sign])))
        if math.prod(map(len, values)) <= _MOST_POINTS:
            points = np.stack(np.meshgrid(*values, indexing="ij"), axis=-1).reshape(-1, len(values))
        else:
            random = np.random.default_rng(0)
            points = np.column_stack([random.choice(each, _MOST_POINTS) for each in values])
            # The faces on which most queues are empty are where a policy can do what it cannot do elsewhere.
            points = np.where(random.random(points.shape) < random.random((_MOST_POINTS, 1)), ends[0], points)
        self._points = points[dynamics.are_states(points)]
        self._moves = Moves(dynamics, self._points)

    def cost_grows(self, axis: Axis, watched: Sequence[Expr]) -> bool:
        """Whether the least cost rate, or the size of a watched expression, seems to have no bound along the axis."""
        sizes: list[Floats] = list(np.abs(Evaluator(watched)(self._points))) if watched else []
        for amounts in (self._moves.least_costs, *sizes):
            low, middle, high = self._least(axis, amounts)
            if (low < middle and high - middle >= _STEADY * (middle - low)) or low == math.inf:
                return True
        return False

    def cost_persists(self, axis: Axis) -> bool:
        """Whether the cost rate seems to stay above some positive number."""
        low, _, high = self._least(axis, self._moves.least_costs)
        return high >= _STEADY * low > 0

    def escapes(self, axis: Axis) -> bool:
        """Whether the drift along the axis seems positive, under every decision, wherever the variable is far out."""
        heights = axis.heights(self._points)
        drift, _ = self._moves.least([(axis.heights(move.target) - heights).astype(float) for move in self._moves])
        far = heights >= _LEVELS[axis.sign][0]
        return self._moves.well_defined and bool(far.any() and drift[far].min() > 0)

    def _least(self, axis: Axis, amounts: Floats) -> list[float]:
        levels = [amounts[axis.heights(self._points) == level] for level in _LEVELS[axis.sign]]
        return [float(each.min()) if len(each) else math.nan for each in levels]
