"""How much of a measure in time lies beyond the automatic limits, and which limits to try next."""

from __future__ import annotations

import numpy as np

from sojourn._analysis.truncation import limits_of
from sojourn._analysis.truncation.limits import Limits
from sojourn._base.errors import ModelError
from sojourn._engine import Built, Floats, lower
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, as_expr, maximum, total, where

_GENTLEST, _BOLDEST = 1.15, 2.0  # Factors of growth for one limit.
_MOST_GROWTH = 6  # Of the number of states.
_TAIL_STATES = 10  # What lies beyond a limit is taken to weigh as much as this many states at it.
_CUT_OFF = 100  # In resolutions: the most that the last term of a series may hold.


def wider_limits(limits: Limits, excess: Floats, decay: Floats) -> Limits:
    """Return limits at which the time against each should be `excess` times less. If none must, all grow a bit."""
    sizes = np.maximum(limits.sizes, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        needed = 1 + 1.15 * np.log(excess) / (decay * sizes)
    factors = np.where(excess > 1, np.clip(needed, _GENTLEST, _BOLDEST), 1 if (excess > 1).any() else _GENTLEST)
    while (wider := limits.resized((sizes * factors).tolist())).volume() > _MOST_GROWTH * limits.volume():
        if factors.max() < 1.04:
            break
        factors = factors**0.8
    return wider


def tail_weight(built: Built, shares: Floats, values: Floats, resolution: float = 0.0) -> float:
    """Estimate how much of a mean lies beyond the automatic limits, from the part of it that lies at them.

    A tail whose probability is below `resolution` is not known, so it counts as if it lay there.
    """
    description = built.description
    if description.untruncated is None:
        return 0.0
    limits, timed = limits_of(description, description), built.mdp.timed_size
    at_edge = np.zeros(timed, dtype=bool)
    for quantity, size in zip(
        limits.quantities()[: len(limits.axes) + bool(limits.summed)], limits.sizes, strict=False
    ):
        heights = built.tabulate(maximum(quantity, 0), "a limit")[:timed].astype(np.int64)
        tails = np.bincount(heights, shares[:timed], size + 1)[::-1].cumsum()
        tails = tails[::-1] / (tails[-1] or 1)
        # A series that is cut off leaves the tail beyond some height empty.
        is_known = (tails >= resolution) & ((np.append(tails[1:], 0) > 0) | (tails >= _CUT_OFF * resolution))
        at_edge |= heights >= min(size, int(np.count_nonzero(is_known)))
    # The mass at the edge is missing from the other states' shares too.
    sizes = np.abs(values[:timed])
    mean = shares[:timed] @ sizes / (shares[:timed].sum() or 1)
    return _TAIL_STATES * float(shares[:timed][at_edge] @ (sizes[at_edge] + mean))


def pace_of(description: Description, event: str) -> Expr:
    """Return about how often an event can fire in each state. Like the next, it only serves to weigh a tail."""
    events = lower(description).events if description.has_plain_events else ()
    names = {name for name, _ in description.outcomes_named(event, None)}
    return total([_pace(each.rate, each.when) for each in events if each.name in names] or [as_expr(1)])


def costliness(description: Description) -> Expr:
    """Return about the most that each state can cost or earn per unit time."""
    if not description.has_plain_events or description.signals():
        return total([abs(cost) for cost in description.free.costs])
    model = lower(description)
    held = [abs(option.cost) for option in model.options if option.cost is not None]
    paid = [
        _pace(event.rate * abs(branch.cost), event.when)
        for event in model.events
        for branch in event.branches
        if branch.cost is not None
    ]
    return total(held + paid)


def _pace(rate: Expr, when: Expr | None) -> Expr:
    return rate if when is None else where(when, rate, 0)


def sizes_of(built: Built, proxy: Expr, shares: Floats) -> Floats:
    """Return such an expression's size where `shares` is not 0, or 1 if it is undefined, as a blocked rate may be."""
    try:
        return np.abs(built.tabulate(proxy, "a rate or cost", shares))
    except ModelError:
        return built.tabulate(as_expr(1), "one")
