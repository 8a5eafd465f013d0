"""Looking along rays beyond the limits, for what would overturn an answer that has no proof.

The occupation is continued outwards as in a birth-death chain: it falls at the pace that it had at the limit, corrected
by how the rates up and down change. A second mode, or a cost that outgrows the decay, then shows as a large weight.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations, islice

import numpy as np

from sojourn._analysis.truncation.anomalies import Anomalies
from sojourn._analysis.truncation.dynamics import Moves, Points
from sojourn._analysis.truncation.intervals import filled_in
from sojourn._analysis.truncation.limits import Limits
from sojourn._analysis.truncation.occupation import heights_of
from sojourn._analysis.truncation.outlook import Outlook
from sojourn._base.arrays import Floats
from sojourn._engine import Evaluator, Solved
from sojourn._lang.expr import MAX_COORDINATE, Expr

_EVERY_HEIGHT, _SPARSE_HEIGHTS, _MOST_BREAKPOINTS = 512, 1024, 256
_TINY = 1e-300
_NO_DECAY = 1e-9
_MOST_ANOMALIES = 32
_FLAT = 0.1  # A slope.
_MOST_PAIRED = 4  # Of more axes, only the diagonal of all is followed.


class Ray:
    """The states from `base` outwards along the axes at `places`, all at once. Heights are those of the first.

    It has every state at first, then ever fewer, those at the breakpoints, and more where interval arithmetic cannot
    rule out a sharp change. The ray is a diagonal, unless it leads `through` a state that is highest on the first.
    """

    def __init__(self, outlook: Outlook, places: Sequence[int], base: Points, through: Points | None = None) -> None:
        self._axes = [outlook.axes[place] for place in places]
        self.places, self.base = list(places), base
        self._starts = self._heights_of(base)
        rises = np.ones(len(places), dtype=np.int64) if through is None else self._heights_of(through) - self._starts
        self._slopes, self._is_oblique = rises / rises[0], len(set(rises)) > 1
        marks = [
            (mark + each - start) / slope
            for at, start, slope in zip(places, self._starts, self._slopes, strict=True)
            for mark in outlook.breakpoints[at][-_MOST_BREAKPOINTS:]
            for each in range(3)
        ]
        sparse = np.geomspace(_EVERY_HEIGHT, MAX_COORDINATE, _SPARSE_HEIGHTS)
        steps = np.unique(np.array([*range(_EVERY_HEIGHT), *sparse, *marks, *(rises[0] + np.arange(-1, 2))], np.int64))
        steps = steps[(steps >= 0) & (steps <= MAX_COORDINATE)]
        points = np.tile(base, (len(steps), 1))
        for axis, slope in zip(self._axes, self._slopes, strict=True):
            points[:, axis.column] += axis.sign * np.rint(slope * steps).astype(np.int64)
        limits = [each.condition for each in outlook.dynamics.lowered.limits]
        points = filled_in([*outlook.amounts, *outlook.conditions, *limits], points)
        self._is_scaled = outlook.is_sketch and not outlook.has_choice
        self.points = points[outlook.dynamics.are_states(points)]
        self.heights = self._axes[0].heights(self.points)
        self._moves = Moves(outlook.dynamics, self.points)

    def _heights_of(self, point: Points) -> Points:
        return np.array([axis.heights(point[None])[0] for axis in self._axes])

    def pace(self, decay: Floats) -> float:
        """Return how fast the logarithm of the occupation falls along the ray, given that for each axis."""
        return float(decay[self.places] @ self._slopes)

    @property
    def costs(self) -> Floats:
        return self._moves.least_costs

    def values(self, expr: Expr) -> Floats:
        return np.asarray(Evaluator([expr])(self.points)[0])

    def _flows_along(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the pace at which the moves take a weighted sum of the ray's axes outwards, and inwards."""
        up, down = np.full((2, len(self.heights)), _TINY)
        for move in self._moves:
            jumps = weights @ [axis.heights(move.target) - axis.heights(self.points) for axis in self._axes]
            flow = move.rate * np.clip(jumps, -_EVERY_HEIGHT, _EVERY_HEIGHT)
            up, down = up + np.maximum(flow, 0), down + np.maximum(-flow, 0)
        return up, down

    @cached_property
    def _flows(self) -> tuple[Floats, Floats]:
        return self._flows_along(self._slopes)

    def _allowing_for_axes(self, slopes: Floats, decay: float) -> Floats:
        """Return the slopes of the logarithm of the occupation, corrected by what each axis does by itself."""
        up, down = np.swapaxes(list(map(self._flows_along, np.eye(len(self._axes)))), 0, 1)
        odds = self._slopes @ np.where(np.minimum(up, down) > _TINY, np.log(up / down), np.nan)
        slopes = np.fmax(slopes, odds - odds[0] - decay)  # Exact for a reversible chain.
        # No drift along the ray lasts where an axis that it barely climbs drifts inwards, and takes the process off it.
        slides_off = (down > up)[self._slopes < _FLAT].any(axis=0)
        return np.asarray(np.where(slides_off, np.minimum(slopes, 0), slopes))

    @property
    def is_uniform(self) -> bool:
        """Whether the moves are as quick and as long at every height."""
        return len(self.heights) > _EVERY_HEIGHT and all(np.ptp(each) <= 1e-12 * each[0] for each in self._flows)

    def beyond(self, limits: Limits, height: int) -> Floats:
        """Return, by limit, the size that takes in the point at this height, or 0 if it has that or the height is 0."""
        heights = np.zeros(len(limits.sizes))
        heights[self.places] = (self._starts + self._slopes * (height - self._starts[0])) * bool(height)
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
            odds = self._slopes.sum() * (np.log(up) - np.log(down))
            slopes = odds - odds[0] - max(decay, _NO_DECAY)
            if self._is_scaled and odds[0] < 0:  # A sketch has the sign of the drift right, but not the variance.
                slopes = np.maximum(slopes, odds * decay / -odds[0])
            if self._is_oblique:
                slopes = self._allowing_for_axes(slopes, max(decay, _NO_DECAY))
            if discount:  # Each step up takes time, which is discounted however the drift goes.
                slopes = np.minimum(slopes, -self._slopes.sum() * np.log1p(discount / up))
            slopes[np.logical_or.accumulate(up == _TINY)] = -math.inf
            logs = math.log(mass) + np.cumsum(widths * np.maximum(slopes[:-1], slopes[1:]))
            leaving = up + down + discount  # A state that is slow to leave has that much more of the time.
            logs += np.log(np.maximum(leaving[0] / leaving[1:], 1))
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
) -> Iterator[tuple[Ray, float]]:
    """Yield rays from the outermost visited states, each with the share of the time there.

    They follow each axis, and the diagonals of those along which the occupation goes on, with some `decay`. Others lead
    through the states where the model is unlike anything on the rays before.
    """
    going = np.flatnonzero(decay).tolist()
    diagonals = {*(combinations(going, 2) if len(going) <= _MOST_PAIRED else ()), tuple(going)}
    built = solved.built
    by_axis = np.array([axis.sign * (heights_of(built, axis.variable) - axis.origin) for axis in limits.axes])

    def outermost(heights: Floats) -> tuple[Points, float]:
        """Return the likeliest of the highest visited states, and the share of all those."""
        weights = shares * (heights == heights[shares > 0].max(initial=heights.min()))
        point = built.points(np.array([weights.argmax()], dtype=np.int32))[0]
        return point[: len(built.description.variables)], float(weights.sum())

    anomalies = Anomalies(outlook, limits, decay, outermost(np.zeros(len(shares)))[0])
    for places in [*([at] for at in range(len(limits.axes))), *(list(at) for at in sorted(diagonals) if len(at) > 1)]:
        if len({limits.axes[at].column for at in places}) == len(places):
            base, mass = outermost(by_axis[places].min(axis=0))
            anomalies.note((ray := Ray(outlook, places, base)).points)
            yield ray, mass
    for point in islice(anomalies, _MOST_ANOMALIES):
        heights = limits.heights(point[None])[0, :-1]
        places = np.argsort(-heights, kind="stable")[: np.count_nonzero(heights > 0)].tolist()
        slopes = heights[places] / heights[places[0]]
        # How far along the line from the origin to the point each state has come.
        progress = np.floor(((by_axis[places] + 1) / slopes[:, None] - 1).min(axis=0))
        reached = max(min(progress[shares > 0].max(initial=0), heights[places[0]] - 1), 0)
        base = point.copy()
        for at, slope in zip(places, slopes, strict=True):
            base[limits.axes[at].column] = limits.axes[at].value(int(reached * slope))
        anomalies.note((ray := Ray(outlook, places, base, point)).points)
        # Past a limit that is never met, or at which a queue stays, the occupation does not thin out along the ray.
        is_continued = decay[heights > limits.sizes[:-1]].all() and decay[places[0]] > 0
        yield ray, float(shares[progress >= reached].sum()) if is_continued else 0.0
