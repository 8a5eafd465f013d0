"""Reading a policy whose decisions see a signal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from sojourn._analysis.truncation_sensitivity import Distortion
from sojourn._api.tables import frame_of, lines_that_return, named_column
from sojourn._base.arrays import Floats, Ints
from sojourn._base.errors import ModelError
from sojourn._engine import Built, Solved, stretches_of
from sojourn._lang.description import Description
from sojourn._lang.signals import Signal, signal_value

if TYPE_CHECKING:
    import pandas as pd


def signals_apart(description: Description, given: Mapping[str, object]) -> tuple[dict[str, object], dict[str, float]]:
    """Return the values that are given for variables, and by decision the one that is given for its signal."""
    names = description.signal_names()
    values = {name: signal_value(given[name], name, f"the signal {name!r}") for name in names if name in given}
    signals = description.signals() if values else {}
    seen = {decision: values[signal.name] for decision, signal in signals.items() if signal.name in values}
    return {name: value for name, value in given.items() if name not in values}, seen


def shares_after_signal(solved: Solved, decision: str, number: int, seen: float | None) -> list[tuple[int, float]]:
    """Return the choices of an optimised decision in one state, with their probabilities, unless a value is `seen`."""
    stretches = stretches_of(solved, decision, np.array([number], dtype=np.int32))
    if seen is not None:
        return [(place, 1.0) for place in stretches.alternative[stretches.limit > seen][:1]]
    totals = np.bincount(stretches.alternative, stretches.probability)
    return [(place, float(totals[place])) for place in np.unique(stretches.alternative)]


def signal_thresholds(
    solved: Solved, built: Built, decision: str, along: object, distortion: Distortion, tie: float
) -> pd.DataFrame:
    """Return a row for each change of choice along a decision's signal, in each of the states that `built` lists.

    A state is distorted if wider limits move its mean choice by more than `tie`.
    """
    description = built.description
    signal, names = description.signals()[decision], description.alternatives()[decision]
    if not isinstance(name := along.name if isinstance(along, Signal) else along, str) or name != signal.name:
        raise ModelError(f"the thresholds of {decision!r} are limits on its signal: write along={signal.name!r}")

    def mean_choice(of: Solved, numbers: Ints) -> Floats:
        found = stretches_of(of, decision, numbers)
        return np.bincount(found.row, found.probability * found.alternative, len(numbers)).astype(float)

    distorted = distortion.distorted(
        built.order, lambda wider, numbers: abs(mean_choice(wider, numbers) - mean_choice(solved, built.order)) > tie
    )
    stretches = stretches_of(solved, decision, built.order)
    rows, taken = stretches.row, stretches.alternative
    before = np.flatnonzero(rows[1:] == rows[:-1])
    broken = lines_that_return(rows[taken >= 0].astype(np.int64), taken[taken >= 0], len(names))
    return frame_of(
        [
            *zip((each.name for each in description.variables), built.declared_states[rows[before]].T, strict=True),
            (signal.name, stretches.limit[before]),
            ("before", named_column(taken[before], names)),
            ("after", named_column(taken[before + 1], names)),
            ("forced", np.zeros(len(before), dtype=bool)),
            ("threshold_form", ~np.isin(rows[before], broken)),
            ("distorted", distorted[rows[before]]),
        ]
    )
