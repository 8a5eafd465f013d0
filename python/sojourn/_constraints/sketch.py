"""A much smaller model, on which prices come out nearly the same."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sojourn._constraints.master import Floats
from sojourn._description import Description, Limit
from sojourn._engine import Built
from sojourn._expr import total

_FEWEST_STATES = 10_000  # Below this, every solve is quick.
_LARGEST_SHARE = 0.4
_NEGLIGIBLE = 1e-9  # A share of the time in one state.


def sketch(built: Built, shares: Floats) -> Description | None:
    """Return the model cut down to where a policy spends its time, or None if that would save little."""
    description = built.description
    if built.mdp.size < _FEWEST_STATES or description.arrays is not None:
        return None
    states, variables = built.declared_states, description.variables
    kept = shares > _NEGLIGIBLE
    kept |= (states == [variable.start for variable in variables]).all(axis=1)
    inside = np.ones(len(states), dtype=bool)
    limits = list(description.limits)
    for quantity, values in (*zip(variables, states.T, strict=True), (total([*variables]), states.sum(axis=1))):
        least, most = int(values[kept].min()), int(values[kept].max())
        inside &= (least <= values) & (values <= most)
        limits += [Limit(quantity >= least, artificial=True), Limit(quantity <= most, artificial=True)]
    return replace(description, limits=limits) if inside.mean() <= _LARGEST_SHARE else None
