"""Expressions, successors and rules evaluated at any points, be they states of a built model or not."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from sojourn import _core
from sojourn._base.arrays import Floats, Mask
from sojourn._core import Graph
from sojourn._engine.lowering import Lowered
from sojourn._engine.spec import model_spec
from sojourn._lang.expr import Expr


class Evaluator:
    def __init__(self, exprs: Iterable[Expr]) -> None:
        graph = Graph()
        self._roots = [graph.add(expr) for expr in exprs]
        self._graph = graph.spec()

    def __call__(self, points: NDArray[np.int64]) -> Floats:
        """Return a row for each expression and a column for each point. What is undefined there is not finite."""
        return _core.evaluate(self._graph, self._roots, points)


class Unbuilt:
    """A model without a state space, which may be infinite."""

    def __init__(self, model: Lowered) -> None:
        self.lowered = model
        self._spec = model_spec(model)

    def are_states(self, points: NDArray[np.int64]) -> Mask:
        """Return which points meet the bounds and the limits."""
        return _core.are_states(self._spec, points).astype(bool)

    def rows_at(self, points: NDArray[np.int64]) -> _core.PointRows:
        """Return what can happen at these states."""
        return _core.PointRows(self._spec, points)


class RuleFollower:
    def __init__(self, model: Lowered) -> None:
        self._spec = model_spec(model)

    def __call__(self, decision: int, points: NDArray[np.int64], available: Mask) -> Floats:
        """Return the probabilities of a decision's rule. They and `available` are by alternative and point."""
        shares = _core.follow_rule(self._spec, decision, points, available.astype(float))
        return shares.reshape(available.shape)

    def choices(self, event: int, points: NDArray[np.int64], available: Mask) -> tuple[Floats, Floats]:
        """Return the same by choice of one event, given by its number, over all of its signal.

        With it comes the mean that the signal adds to each choice's cost when that is taken.
        """
        shares, signal_costs = _core.follow_choices(self._spec, event, points, available.astype(float))
        return shares.reshape(available.shape), signal_costs.reshape(available.shape)
