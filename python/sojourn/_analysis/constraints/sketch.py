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
_MOST_TIME_OUTSIDE = 0.01


def sketch(built: Built, shares: Floats) -> Description | None:
    """Return the model cut down to its emptier states, or None unless a policy spends nearly all its time there.

    The cut is on the sum of the variables: given a tight limit on one queue, a policy would fill it to lose arrivals.
    """
    description = built.description
    if built.mdp.size < _FEWEST_STATES or description.arrays is not None or built.lowered.stages:
        return None
    sums = built.declared_states.sum(axis=1)
    most = int(np.quantile(sums, _SHARE_OF_STATES))
    if shares[sums > most].sum() > _MOST_TIME_OUTSIDE or sum(each.start for each in description.variables) > most:
        return None
    cut = Limit(total([*description.variables]) <= most, artificial=True)
    return replace(description, limits=[*description.limits, cut])
