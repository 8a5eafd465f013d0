"""A much smaller model, on which prices come out nearly the same."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sojourn._base.arrays import Floats
from sojourn._engine import Built
from sojourn._lang.description import Description, Limit
from sojourn._lang.expr import total

_FEWEST_STATES = 10_000  # Below this, every solve is quick.
_SHARE_OF_STATES = 0.125
_RIM, _MOST_TIME_IN_RIM = 0.2, 0.02  # The rim is this share of the sums, at their upper end.


def sketch(built: Built) -> Description | None:
    """Return the model cut down to its emptier states, or None if that would not help.

    The cut is on the sum of the variables: given a tight limit on one queue, a policy would fill it to lose arrivals.
    """
    description = built.description
    if built.mdp.size < _FEWEST_STATES or description.arrays is not None or built.lowered.stages:
        return None
    sums = built.declared_states.sum(axis=1)
    most = int(np.quantile(sums, _SHARE_OF_STATES))
    if sum(each.start for each in description.variables) > most:
        return None
    cut = Limit(total([*description.variables]) <= most, artificial=True)
    return replace(description, limits=[*description.limits, cut])


def is_roomy(sketched: Built, shares: Floats) -> bool:
    """Return whether a policy with these shares of time, in declared order, seldom comes near the sketch's cut."""
    sums = sketched.declared_states.sum(axis=1)
    return bool(shares[sums >= sums.max() - _RIM * np.ptp(sums)].sum() <= _MOST_TIME_IN_RIM)
