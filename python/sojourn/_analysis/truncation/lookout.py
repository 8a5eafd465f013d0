"""The checks that an answer without a proof must pass, once it seems to have settled."""

from __future__ import annotations

import numpy as np

from sojourn._analysis.truncation.beyond import Ray, rays_from
from sojourn._analysis.truncation.error_estimate import ErrorEstimate
from sojourn._analysis.truncation.limits import MOST_STATES, Limits
from sojourn._analysis.truncation.outlook import Outlook
from sojourn._base.arrays import Floats
from sojourn._base.errors import NotConverged
from sojourn._engine import Solved
from sojourn._lang.objectives import Average, ReachEver, Total

_BEYOND = 10  # In tolerances, what a look beyond the limits may find without being followed.
_CHEAP_STATES = 200_000  # Up to this size the limits pass the breakpoints, even if nothing shows a need.
_PROBING_STATES = 2000  # A policy gets this much room to find something better.


class Obstacle(NotConverged):
    """What stopped the growth."""


def needed_heights(outlook: Outlook, solved: Solved, limits: Limits, estimate: ErrorEstimate, decay: Floats) -> Floats:
    """Return, by limit, the height beyond it at which something may change the answer, or else 0.

    `decay` is 0 where the occupation does not go on past the limit.
    """
    objective, shares, duration = outlook.objective, estimate.shares, estimate.weight
    needed = np.zeros(len(limits.sizes))
    discount = 0 if isinstance(objective, Average | Total) else 1 / (duration or 1)
    sizes = [abs(solved.solution.headline) / (duration or 1)]
    sizes += [float(shares @ solved.built.tabulate(abs(each), "a constraint", shares)) for each in outlook.watched]
    for ray, mass in rays_from(outlook, solved, limits, shares, decay):
        heights = [ray.cheapest()] if outlook.has_choice else []
        axis, halfway = limits.axes[ray.places[0]], limits.sizes[ray.places[0]] // 2
        if isinstance(objective, ReachEver) and axis.heights(ray.base[None])[0] >= halfway:
            base = np.where(np.arange(len(ray.base)) == axis.column, axis.value(halfway), ray.base)
            heights.append(int(1.2 * Ray(outlook, ray.places, base).turning_point()))  # No path escapes past that.
        if pace := ray.pace(decay):
            costs = np.abs(ray.costs) + np.abs(ray.values(outlook.terminal)) / (duration or 1)
            pairs = zip([costs, *map(ray.values, outlook.watched)], sizes, strict=True)
            heights += [
                ray.first_weighty(mass, pace, discount, amounts, _BEYOND * solved.tol * size) for amounts, size in pairs
            ]
        needed = np.maximum(needed, ray.beyond(limits, max(heights, default=0)))
    return needed


def taking_in(needed: Floats, limits: Limits, most_volume: float) -> Limits:
    """Return limits that lie past these heights, or raise `Obstacle`."""
    wider = limits.resized(np.maximum(limits.sizes, np.minimum(1.25 * needed, MOST_STATES)).tolist())
    if wider.volume() >= most_volume:
        pairs = zip(limits.axes, needed, strict=False)
        near = ", ".join(f"{axis.variable.name} = {axis.value(int(height))}" for axis, height in pairs if height)
        raise Obstacle(
            f"the rates or costs near {near or 'the limits'} may change the answer, and they were out of reach"
        )
    return wider


def with_room(outlook: Outlook, limits: Limits, states: int, *, is_met: bool) -> Limits | None:
    """Return limits past the breakpoints, within which a policy is free to do otherwise. None if these are such."""
    by_state = limits.volume() / states
    wider = limits.resized(limits.sizes, outlook.tempting())
    if outlook.has_choice or is_met:
        wider = outlook.past_breakpoints(wider, _CHEAP_STATES * by_state)
    if not outlook.is_dear and outlook.has_choice and (room := _PROBING_STATES * by_state / wider.volume()) > 2:
        wider = wider.resized([size * room ** (1 / len(limits.axes)) for size in wider.sizes])
    is_new = (wider.sizes, wider.spilling) != (limits.sizes, limits.spilling)
    return wider if is_new and wider.volume() <= MOST_STATES * by_state else None
