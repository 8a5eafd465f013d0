"""Looking along the axes and their diagonals beyond the limits, for what would overturn an answer that has no proof.

The occupation is continued outwards as in a birth-death chain: it falls at the pace that it had at the limit, corrected
by how the rates up and down change. A second mode, or a cost that outgrows the decay, then shows as a large weight.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from sojourn._analysis.truncation.dynamics import Floats, Moves, Points
from sojourn._analysis.truncation.intervals import filled_in
from sojourn._analysis.truncation.limits import Limits
from sojourn._analysis.truncation.occupation import outermost
from sojourn._analysis.truncation.outlook import Outlook
from sojourn._engine import Evaluator, Solved
from sojourn._lang.expr import MAX_COORDINATE, Expr

_EVERY_HEIGHT, _SPARSE_HEIGHTS, _MOST_BREAKPOINTS = 512, 1024, 256
_TINY = 1e-300
_NO_DECAY = 1e-9
_MOST_PAIRED = 4  # Of more axes, only the diagonal of all is followed.


class Ray:
    """The states from `base` outwards along the axes at `places`, all at once. Heights are those of the first.

    They are each of the first, then fewer, those at the breakpoints, and more where interval arithmetic cannot rule out
    a sharp change in between.
    """

    def __init__(self, outlook: Outlook, places: Sequence[int], base: Points) -> None:
        self._axes = [outlook.axes[place] for place in places]
        self._places, self.base, axis = list(places), base, self._axes[0]
        first = int(axis.heights(base[None])[0])
        self._leads = [int(each.heights(base[None])[0]) - first for each in self._axes]  # Over the first axis.
        pairs = zip(places, self._leads, strict=True)
        marks = np.array(
            [mark - lead for at, lead in pairs for mark in outlook.breakpoints[at][-_MOST_BREAKPOINTS:]], dtype=np.int64
        )
        sparse = first + np.geomspace(_EVERY_HEIGHT, MAX_COORDINATE, _SPARSE_HEIGHTS).astype(np.int64)
        heights = np.unique([*range(first, first + _EVERY_HEIGHT), *sparse, *marks, *(marks + 1), *(marks + 2)])
        points = np.tile(base, (int(np.count_nonzero(heights >= first)), 1))
        for each in self._axes:
            points[:, each.column] += each.sign * (heights[heights >= first] - first)
        model = outlook.dynamics.lowered
        exprs = [*model.rates_and_costs(), *(expr for _, expr in model.structure()), *outlook.watched]
        points = filled_in([expr for expr in exprs if expr is not None], points)
        self._is_scaled = outlook.is_sketch and not outlook.has_choice
        self._points = points[outlook.dynamics.are_states(points)]
        self.heights = axis.heights(self._points)
        self._moves = Moves(outlook.dynamics, self._points)

    @property
    def costs(self) -> Floats:
        return self._moves.least_costs

    def values(self, expr: Expr) -> Floats:
        return np.asarray(Evaluator([expr])(self._points)[0])

    @cached_property
    def _flows(self) -> tuple[Floats, Floats]:
        """The pace at which the moves take the variables outwards, and inwards."""
        up, down = np.full((2, len(self.heights)), _TINY)
        for move in self._moves:
            jumps = sum(axis.heights(move.target) - axis.heights(self._points) for axis in self._axes)
            flow = move.rate * np.clip(jumps, -_EVERY_HEIGHT, _EVERY_HEIGHT)
            up, down = up + np.maximum(flow, 0), down + np.maximum(-flow, 0)
        return up, down

    @property
    def is_uniform(self) -> bool:
        """Whether the moves are as quick and as long at every height."""
        return len(self.heights) > _EVERY_HEIGHT and all(np.ptp(each) <= 1e-12 * each[0] for each in self._flows)

    def beyond(self, limits: Limits, height: int) -> Floats:
        """Return, by limit, the size that takes in the point at this height, or 0 if it has that or the height is 0."""
        heights = np.zeros(len(limits.sizes))
        heights[self._places] = np.add(self._leads, height) * bool(height)
        heights[-1] = heights[limits.summed].sum()
        return np.where(heights > limits.sizes, heights, 0)

    def turning_point(self) -> int:
        """Return the height at which a drift outwards turns inwards, or else 0."""
        up, down = self._flows
        turned = (down > up) & np.logical_or.accumulate(up > down)
        return int(self.heights[turned.argmax()]) if turned.any() else 0

    def first_weighty(self, mass: float, decay: float, discount: float, amounts: Floats, allowed: float) -> int:
        """Return the height by which the mean of `amounts` gains `allowed` from a change in the model, or else 0.

        `mass` is the share of the time at the base, and `decay` the pace at which its logarithm falls there.
        """
        up, down = self._flows
        if mass <= 0 or len(up) < 2 or up[0] == _TINY:
            return 0
        widths = np.diff(self.heights)
        with np.errstate(all="ignore"):
            odds = len(self._axes) * (np.log(up) - np.log(down))
            slopes = odds - odds[0] - max(decay, _NO_DECAY)
            if self._is_scaled and odds[0] < 0:  # A sketch has the sign of the drift right, but not the variance.
                slopes = np.maximum(slopes, odds * decay / -odds[0])
            if discount:  # Each step up takes time, which is discounted however the drift goes.
                slopes = np.minimum(slopes, -len(self._axes) * np.log1p(discount / up))
            slopes[np.logical_or.accumulate(up == _TINY)] = -math.inf
            logs = math.log(mass) + np.cumsum(widths * np.maximum(slopes[:-1], slopes[1:]))
            sizes = np.abs(amounts[1:])
            # An amount that overflows says nothing, and one of 0 still matters if the process settles there.
            weights = np.exp(logs) * widths * np.where(np.isfinite(sizes), sizes, 0)
            weighty = (np.cumsum(np.nan_to_num(weights)) > allowed) | (logs > 0)
        return int(self.heights[1 + weighty.argmax()]) if weighty.any() else 0

    def cheapest(self) -> int:
        """Return the height of a dip in the cost, for which a policy might make, or else 0."""
        costs = np.where(np.isnan(self.costs), math.inf, self.costs)
        best = int(costs.argmin())
        margin = 1e-6 * abs(costs[best])
        return (
            int(self.heights[best]) if min(costs[0], costs[len(costs) * 9 // 10 :].min()) > costs[best] + margin else 0
        )


def rays_from(
    outlook: Outlook, solved: Solved, limits: Limits, shares: Floats, decay: Floats
) -> Iterator[tuple[list[int], Ray, float]]:
    """Yield the places of some axes, their ray from the outermost state, and the share of the time there.

    That is each axis alone, and the diagonals of those along which the occupation goes on, with some `decay`.
    """
    going = np.flatnonzero(decay).tolist()
    diagonals = {*(combinations(going, 2) if len(going) <= _MOST_PAIRED else ()), tuple(going)}
    for places in [
        *([at] for at in range(len(limits.axes))),
        *(list(each) for each in sorted(diagonals) if len(each) > 1),
    ]:
        axes = [limits.axes[at] for at in places]
        if len({axis.column for axis in axes}) == len(axes):
            base, mass = outermost(solved, axes, shares)
            yield places, Ray(outlook, places, base), mass
