"""The search for the best pair of limits that ignores the queues.

Such a pair moves the queues only by the share of cases that it refers. So the mean upper queue and the chance of
finding it full are functions of one number, which are interpolated once and then serve any assessments and costs.
For unequal agents behind finite rooms, that is an approximation: it takes each to refer the mean share.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

import sojourn as sj
from sojourn._base.arrays import Floats
from sojourn.models._shared.deadline import check_time
from sojourn.models.referral._costs import Pairs, tractable
from sojourn.models.referral._judgement import Tail, judgements_of
from sojourn.models.referral._parameters import Parameters, team_of
from sojourn.models.referral._queues import Queues, occupancy

_NODES = 12
_SCANNED = 41
_FIRST_STEP = 0.01  # The optimiser's first step has length 1, so depths are given to it in this unit.
_HIGHEST_LOAD = 1 - 1e-7


def best_pair(parameters: Parameters, *, agent: int = 1) -> tuple[float, float]:
    """Return the limits (low, high) that cost least if they are used in every state. They are those of RO.

    `agent` matters only where the lower agents know different amounts.
    """
    team = team_of(parameters, agent)
    return best_pairs(parameters)[team]


def best_pairs(p: Parameters) -> Pairs:
    from scipy.optimize import minimize

    pair = _PairCost(p)
    bounds = [(0, tail.depth / _FIRST_STEP) for tail in pair.tails]
    if not all(most for _, most in bounds):  # SciPy drops a variable that cannot move, and then misreads the result.
        bounds = [(0, max(most, 1e-200)) for _, most in bounds]
    options = {"ftol": 0, "gtol": 1e-13, "maxls": 60}
    found = [
        minimize(pair.cost, start / _FIRST_STEP, jac=True, bounds=bounds, method="L-BFGS-B", options=options)
        for start in pair.starts()
    ]
    best = min(found, key=lambda each: each.fun).x
    ends = [
        tail.limit(tail.depth if depth >= most else depth * _FIRST_STEP)
        for tail, depth, (_, most) in zip(pair.tails, best, bounds, strict=True)
    ]
    return tuple(zip(ends[::2], ends[1::2], strict=True))


class _PairCost:
    """The cost per case, above that of never referring, as a function of the depths of each team's two limits."""

    def __init__(self, p: Parameters) -> None:
        self._judgements = judgements_of(p)
        self.tails = [tail for judgement in self._judgements for tail in judgement.tails]
        queues, self._balking_cost = tractable(p)
        self._weights, self._unit = np.repeat(queues.weights, 2), self._judgements[0].worst_error
        self._queues = queues._replace(teams=(tuple(range(p.agents)),))
        self._holding_cost = p.upper_holding_cost / (p.agents * queues.one_lower.throughput)
        self._everything = self._weights @ [tail.sums(tail.depth) for tail in self.tails]

    def starts(self) -> list[Floats]:
        return [np.concatenate(each) for each in zip(*(self._starts(j.tails) for j in self._judgements), strict=False)]

    def _starts(self, tails: tuple[Tail, Tail]) -> list[Floats]:
        """Return the best points of a grid, as if the referrals were a Poisson stream from agents like these."""
        axes = [np.linspace(0, tail.depth, _SCANNED) for tail in tails]
        inside = sum(tail.sums(tail.depth) for tail in tails) - tails[0].sums(axes[0])[:, None] - tails[1].sums(axes[1])
        referred, saved, upstairs = np.moveaxis(inside, -1, 0)
        room, loads = self._queues.upper_room, np.maximum(referred * self._queues.full_load, 0)
        if room is None:
            mean, full = 1 / (1 - np.minimum(loads, _HIGHEST_LOAD)) - 1, np.zeros_like(loads)
        else:
            sampled = np.geomspace(1e-3, max(2, self._queues.full_load), 200)
            measures = [sj.formulas.mmck(load, 1, 1, room) for load in sampled]
            mean = np.interp(loads, sampled, [each.in_system for each in measures], left=0)
            full = np.interp(loads, sampled, [each.blocking for each in measures], left=0)
        costs = self._holding_cost * mean + (1 - full) * upstairs + full * referred * self._balking_cost - saved
        # Where balking is cheaper than a guess, overloading the upper agent on purpose can be a second minimum.
        may_dump = room is not None and self._balking_cost < self._unit and loads.max() > 1
        regions = [loads <= 1, loads > 1] if may_dump else [loads >= 0]
        cells = (divmod(int(np.where(region, costs, np.inf).argmin()), _SCANNED) for region in regions)
        return [np.array([axes[0][row], axes[1][column]]) for row, column in cells]

    def cost(self, scaled: Floats) -> tuple[float, Floats]:
        """Return the cost and its gradient."""
        check_time()
        places = list(zip(self.tails, scaled * _FIRST_STEP, strict=True))
        referred, saved, upstairs = self._everything - self._weights @ [tail.sums(depth) for tail, depth in places]
        (mean, full), (mean_slope, full_slope) = _congestion(self._queues, min(max(referred, 0), 1))
        dearer_if_lost = referred * self._balking_cost - upstairs
        cost = self._holding_cost * mean + upstairs + full * dearer_if_lost - saved
        price = self._holding_cost * mean_slope + full_slope * dearer_if_lost + full * self._balking_cost
        gradient = self._weights * np.array([tail.slopes(depth) @ [-price, 1, full - 1] for tail, depth in places])
        return cost / self._unit, gradient * _FIRST_STEP / self._unit


def _congestion(queues: Queues, referred: float) -> Floats:
    """Return the mean upper queue and the chance of finding it full; and in a second row, their derivatives."""
    full_load = queues.full_load
    if queues.upper_room is None:  # Past the highest load it goes on as a steep line, which sends the search back.
        load = min(referred * full_load, _HIGHEST_LOAD)
        slope = 1 / (1 - load) ** 2
        return np.array([[load / (1 - load) + slope * (referred * full_load - load), 0], [slope * full_load, 0]])
    # Both have poles at loads near the roots of unity. Pieces that stay clear of them converge to about ten digits.
    light, ratio = min(1, 1 / (3 * full_load)), min(1.5, math.exp(math.pi / (queues.upper_room + 1)))
    start, end = 0.0, light
    if referred > light:
        start = light * ratio ** max(0, math.ceil(math.log(referred / light, ratio) - 1e-9) - 1)
        end = start * ratio
        start, end = (start, end) if end <= 1 else (1 / ratio, 1.0)
    series, place = _piece(queues, start, end), 2 * (referred - start) / (end - start) - 1
    return np.asarray(chebyshev.chebval(place, series))


@lru_cache(maxsize=4096)
def _piece(queues: Queues, start: float, end: float) -> Floats:
    nodes = chebyshev.chebpts2(_NODES)  # They include the ends, so the pieces join.
    seen = [occupancy(queues, share, share, 0) for share in np.interp(nodes, [-1, 1], [start, end])[:, None]]
    series = chebyshev.chebfit(nodes, [(each.mean, each.full[0]) for each in seen], _NODES - 1)
    slopes = np.vstack([chebyshev.chebder(series, scl=2 / (end - start)), [0, 0]])
    return np.stack([series, slopes], axis=1)
