"""Finding states beyond the limits where a model differs from what some lines through them have shown.

All states outside are covered by boxes, in shells of growing radius. A branch-and-bound search with interval arithmetic
looks in each shell for the extremes of every part of the rates, costs and conditions. Parts are searched, and not only
whole expressions, since a slow region can hide within the range of a rate but not within that of its own condition.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sojourn._analysis.truncation.dynamics import Points
from sojourn._analysis.truncation.intervals import enclose, variables_by_part
from sojourn._analysis.truncation.limits import Limits
from sojourn._analysis.truncation.outlook import Outlook
from sojourn._base.arrays import Floats, Mask
from sojourn._engine import Evaluator
from sojourn._lang.expr import MAX_COORDINATE, Expr, as_expr, exp, maximum, total, variables_in
from sojourn._lang.folding import all_of

_SHELL = 4  # The outer radius of each over the inner one.
_WINDOW = 2  # What a line has shown within this factor of a shell counts for the shell.
_NOTABLE = 0.1  # A difference between two values, as a share of their sizes together.
_ROUNDS, _BOXES_PER_SHELL, _PARTS = 48, 16, 4


class Anomalies:
    """Scores are the values of the parts, followed by their negatives."""

    def __init__(self, outlook: Outlook, limits: Limits, decay: Floats, likeliest: Points) -> None:
        """`decay` is that of the logarithm of the occupation, by axis, and `likeliest` is a state."""
        self._dynamics, self._ends, self._limits = outlook.dynamics, outlook.ends, limits
        self._likeliest = likeliest
        weights = _weights(outlook, limits, decay)
        self._parts, self._weight_count = [*weights, *_joint_parts(outlook)], len(weights)
        reads, width = variables_by_part(self._parts), len(likeliest)
        self._reads = np.reshape([at in reads[id(each)][1] for each in self._parts for at in range(width)], (-1, width))
        self._evaluate = Evaluator(self._parts)
        self._is_state = as_expr(all_of(limit.condition for limit in self._dynamics.lowered.limits))
        # A radius is the greatest of the heights, each over its limit. A limit on the sum leaves out some below 1.
        self._sizes = np.maximum(limits.sizes[:-1], 1)
        first = limits.sizes[-1] / self._sizes[limits.summed].sum() if limits.summed else 1
        count = np.log(MAX_COORDINATE / (first * self._sizes.max())) / np.log(_SHELL)
        self._radii = first * float(_SHELL) ** np.arange(max(int(count), 1) + 1)
        self._seen = np.full((2 * len(self._parts), len(self._radii) - 1), -np.inf)  # By score and shell, the greatest.

    def note(self, points: Points) -> None:
        """Count what the model is like at these states as seen."""
        scores, radii = (
            _scores(self._evaluate, points),
            (self._limits.heights(points)[:, :-1] / self._sizes).max(axis=1),
        )
        for shell, (inner, outer) in enumerate(zip(self._radii, self._radii[1:], strict=False)):
            near = (inner / _WINDOW <= radii) & (radii <= outer * _WINDOW)
            self._seen[:, shell] = np.maximum(self._seen[:, shell], scores[:, near].max(axis=1, initial=-np.inf))
        # A weight matters only where it passes the greatest so far, at whatever distance, and never for being small.
        weights = self._seen.reshape(2, -1, self._seen.shape[1])[:, : self._weight_count]
        weights[0], weights[1] = weights[0].max(axis=1, keepdims=True), np.inf

    def __iter__(self) -> Iterator[Points]:
        """Yield the states with the extremes, nearest first, unless their like has been noted in the meantime."""
        if self._parts:
            best, places = self._search()
            for shell, score in np.argwhere(best.T > self._seen.T):
                if _excess(best[score, shell], self._seen[score, shell]) > _NOTABLE:
                    # The variables that have no part in it take their usual values.
                    found = places[score, shell]
                    nearer = np.where(self._reads[score % len(self._parts)], found, self._likeliest)
                    yield nearer if self._are_outside(nearer[None])[0] else found

    def _are_outside(self, points: Points) -> Mask:
        """Return which points are states beyond the limits."""
        return np.asarray(self._dynamics.are_states(points) & self._limits.broken(points).any(axis=1))

    def _search(self) -> tuple[Floats, Points]:
        """Return, by score and shell, the greatest value that was found and its state."""
        boxes, shells = self._cover()
        best, scales = self._seen.copy(), np.ones((len(self._radii), boxes.shape[2]))
        np.maximum.at(scales, shells, np.ptp(boxes, axis=1))
        places, live = np.zeros((*best.shape, boxes.shape[2]), dtype=np.int64), np.arange(len(self._parts))
        for _ in range(_ROUNDS):
            centres = boxes.sum(axis=1) // 2
            scores = np.where(self._are_outside(centres), _scores(self._evaluate, centres), -np.inf)
            for shell in np.unique(shells[(_excess(scores, best[:, shells]) > _NOTABLE).any(axis=0)]):
                own = np.where(shells == shell, scores, -np.inf)
                better = _excess(own.max(axis=1), best[:, shell]) > _NOTABLE
                best[better, shell], places[better, shell] = (
                    own[better].max(axis=1),
                    centres[own[better].argmax(axis=1)],
                )
            low, high = np.swapaxes(enclose([self._is_state, *(self._parts[at] for at in live)], boxes), 0, 1)
            low, high = np.where(high[0] == 0, np.nan, [low[1:], high[1:]])
            doubts = np.maximum(
                _excess(high, best[live][:, shells]), _excess(-low, best[len(best) // 2 + live][:, shells])
            )
            is_open = doubts > _NOTABLE
            widths = np.ptp(boxes, axis=1) * (is_open.T @ self._reads[live]) / scales[shells]
            live = live[is_open.any(axis=1)]
            kept = _foremost(np.where(widths.any(axis=1), doubts.max(axis=0), 0), shells)
            if not kept.size:
                break
            boxes, parents = _split(boxes[kept], widths[kept].argmax(axis=1))
            shells = shells[kept][parents]
        return best, places

    def _cover(self) -> tuple[Points, Points]:
        """Return boxes, by corner and variable, and their shells. In each, one axis has passed the inner radius."""
        boxes, axes = [], self._limits.axes
        for inner, outer in zip(self._radii, self._radii[1:], strict=False):
            whole = self._ends.copy()
            for axis, size in zip(axes, self._sizes, strict=True):
                whole[int(axis.sign > 0), axis.column] = axis.value(int(outer * size))
            for axis, size in zip(axes, self._sizes, strict=True):
                boxes.append(whole.copy())
                boxes[-1][int(axis.sign < 0), axis.column] = axis.value(int(inner * size))
        return np.array(boxes), np.arange(len(boxes)) // len(axes)


def _weights(outlook: Outlook, limits: Limits, decay: Floats) -> list[Expr]:
    """Return the size of each cost or watched amount that joins variables, times about the time in a state."""
    time = exp(-total([pace * maximum(height, 0) for pace, height in zip(decay, limits.quantities(), strict=False)]))
    columns, rates = {axis.column for axis in outlook.axes}, {id(each.rate) for each in outlook.dynamics.lowered.events}
    reads = ((each, variables_in(each)) for each in outlook.amounts if id(each) not in rates)
    return [abs(each) * time for each, read in reads if len(read) > 1 and read & columns]


def _joint_parts(outlook: Outlook) -> list[Expr]:
    """Return the parts that the rays along the axes do not show in full."""
    columns = {axis.column for axis in outlook.axes}
    # Rates that each change with one variable may trap the process only where they do so together.
    rates = total([each.rate for each in outlook.dynamics.lowered.events if variables_in(each.rate) & columns])
    exprs = [*outlook.amounts, rates, *outlook.conditions]
    roots, amounts = set(map(id, exprs)), variables_by_part(outlook.amounts)
    return [
        part
        for key, (part, read) in variables_by_part(exprs).items()
        # A condition on one axis and the phase is a breakpoint. A network has thousands of those.
        if len(read & columns) > 1 or (read & columns and len(read) > 1 and key in amounts)
        if key in roots or part._op not in ("add", "subtract")
    ]


def _scores(evaluate: Evaluator, points: Points) -> Floats:
    values = np.reshape(evaluate(np.ascontiguousarray(points)), (-1, len(points)))
    scores = np.vstack([values, -values])
    return np.where(np.isfinite(scores), scores, -np.inf)


def _excess(these: Floats, those: Floats) -> Floats:
    """Return by how much these are greater, from 0 to 1. What is not known, or has nothing to compare with, gets 0."""
    with np.errstate(all="ignore"):
        these = np.minimum(these, 1e300)
        return np.asarray(np.fmax((these - those) / (np.abs(these) + np.abs(those)), 0))


def _foremost(doubts: Floats, shells: Points) -> Points:
    """Return the places of the few boxes in each shell that are most in doubt."""
    order = np.lexsort((-doubts, shells))
    ranks = np.arange(len(order)) - np.searchsorted(shells[order], shells[order])
    return np.asarray(order[(ranks < _BOXES_PER_SHELL) & (doubts[order] > _NOTABLE)])


def _split(boxes: Points, columns: Points) -> tuple[Points, Points]:
    """Cut each box along one variable. Return the pieces, and the place of the box that each comes from."""
    parents, steps = np.divmod(np.arange(len(boxes) * _PARTS), _PARTS)
    pieces, cut = boxes[parents], (np.arange(len(parents)), slice(None), columns[parents])
    low, high = pieces[cut].T
    starts, stops = (low + (high - low + 1) * (steps + each) // _PARTS for each in (0, 1))
    pieces[cut] = np.column_stack([starts, stops - 1])
    return pieces[starts < stops], parents[starts < stops]
