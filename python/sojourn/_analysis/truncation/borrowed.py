"""The automatic limits that a solved policy brings along to a model, which may be a busier one than its own."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sojourn._analysis.truncation.error_estimate import can_follow_moves
from sojourn._analysis.truncation.limits import Axis, Limits
from sojourn._analysis.truncation.report import Growth, half_width
from sojourn._analysis.truncation.trials import Trials
from sojourn._engine import Solved, lower
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, Variable, total
from sojourn._lang.objectives import ReachEver

BEYOND_THE_POLICY = (
    "the solved policy covers only the states within its own automatic limits, and this model presses against them. "
    "Say what to do beyond them with policy.otherwise({decision: rule})."
)
# In tolerances. A rough estimate is far too high, and the policy's limits were chosen to just meet it.
_ROUGH_SLACK = 10
_ZERO_EFFECT = 1e-13  # What the limits may do to an answer of zero.


def limits_of(home: Description, description: Description) -> Limits:
    """Return the automatic limits of `home`, on the variables of `description` that have the same names."""
    assert home.untruncated is not None
    conditions = [limit.condition for limit in home.limits[len(home.untruncated.limits) :]]
    axes, sizes = [], []
    for condition in conditions:
        held, end = condition._operands
        if isinstance(held, Variable):
            axes.append(Axis(description.variable(held.name), 1 if condition._op == "less_equal" else -1))
            sizes.append(axes[-1].sign * (end._value - axes[-1].origin))
    spilling, keeping = (
        frozenset(place for place, axis in enumerate(axes) if axis.sign > 0 and axis.variable.name in names)
        for names in (home.spilling, home.keeping)
    )
    has_sum = len(conditions) > len(axes)
    limits = Limits(tuple(axes), (), spilling, keeping, is_box=not has_sum, sums_two=has_sum)
    joint = conditions[-1]._operands[1]._value - sum(axes[place].origin for place in limits.summed)
    return limits.resized([*sizes, max(joint, 0)])


def at_a_limit(truncated: Description) -> Expr:
    """Return the condition that a state lies at one of the automatic limits that might block an event."""
    if not can_follow_moves(truncated):
        return truncated.at_automatic_limit()
    limits = limits_of(truncated, truncated)
    rising = {index for event in lower(truncated).events for index in event.raised}
    places = [place for place, axis in enumerate(limits.axes) if axis.sign < 0 or axis.column in rising]
    places = [place for place in places if place not in limits.spilling]
    if places and limits.summed:
        places.append(-1)
    quantities = limits.quantities()
    return total([quantities[place] >= limits.sizes[place] for place in places]) > 0


def appraise(truncated: Description, solved: Solved, growth: Growth | None, trials: Trials) -> Growth | None:
    """Add the effect of any borrowed limits to the report. Beyond the tolerance, the answer has not converged."""
    if (written := truncated.untruncated) is None:
        return growth
    growth = replace(growth, bounds=None) if growth else Growth(0.0, None, solved.built.build_seconds)
    if not solved.solution.converged:
        return replace(growth, error=math.inf)
    limits = limits_of(truncated, truncated)
    if (estimate := trials.estimate(written, limits, solved)) is not None:
        growth, effect = replace(growth, boundary_mass=estimate.boundary_mass), float(estimate.effect.sum())
        if estimate.exits is not None:
            tol, free = solved.tol, list(limits.spilling)
        else:
            tol = _ROUGH_SLACK * solved.tol
            may_overflow = limits.spilling or isinstance(solved.objective, ReachEver)
            free = trials.outlook(replace(written, rules={})).overflowing(limits) if may_overflow else []
        mass = np.delete(estimate.mass, free).sum()
        if mass <= tol and effect <= (tol * abs(solved.solution.headline) or _ZERO_EFFECT):
            return replace(growth, error=growth.error + effect + half_width(solved))
    solved.solution.converged = False
    return replace(growth, error=math.inf, complaint=BEYOND_THE_POLICY)
