"""A policy as DataFrames. States come in declared order, and alternatives as places in a list of names, or -1."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sojourn._base.arrays import Floats, Ints, Mask

if TYPE_CHECKING:
    import pandas as pd


def policy_table(
    variables: Sequence[str],
    states: NDArray[np.int64],
    names: Mapping[str, Sequence[str | int]],
    taken: Ints,
    margins: Mapping[str, Floats],
) -> pd.DataFrame:
    """Return a row for each state, with a column for each variable, decision and margin."""
    columns: list[tuple[str, Any]] = list(zip(variables, states.T, strict=True))
    columns += [(decision, named_column(taken[:, place], names[decision])) for place, decision in enumerate(names)]
    columns += [(f"{decision} margin", amounts) for decision, amounts in margins.items()]
    return frame_of(columns)


def switching_points(
    variables: Sequence[str],
    states: NDArray[np.int64],
    along: int,
    names: Sequence[str | int],
    taken: Ints,
    contested: Mask,
    distorted: Mask,
) -> pd.DataFrame:
    """Return a row for each change of alternative on each line of states in which only the variable `along` varies."""
    others = [place for place in range(len(variables)) if place != along]
    rows = np.flatnonzero(taken >= 0)
    if along < len(others):  # The sort is stable, so each line stays in ascending order.
        rows = rows[np.lexsort([states[rows, place] for place in reversed(others)])]
    starts_line = np.zeros(len(rows), dtype=bool)
    for place in others:
        starts_line[1:] |= np.diff(states[rows, place]) != 0
    line, taken, contested, distorted = np.cumsum(starts_line), taken[rows], contested[rows], distorted[rows]

    after = np.flatnonzero(~starts_line[1:] & (taken[1:] != taken[:-1])) + 1
    telling = contested & ~distorted
    broken = lines_that_return(line[telling], taken[telling], len(names))
    columns: list[tuple[str, Any]] = [(variables[place], states[rows[after], place]) for place in [*others, along]]
    columns += [
        ("before", named_column(taken[after - 1], names)),
        ("after", named_column(taken[after], names)),
        ("forced", ~(contested[after - 1] & contested[after])),
        ("threshold_form", ~np.isin(line[after], broken)),
        ("distorted", distorted[after - 1] | distorted[after]),
    ]
    return frame_of(columns)


def lines_that_return(line: NDArray[np.int64], taken: Ints, alternatives: int) -> NDArray[np.int64]:
    """Return the lines on which some alternative is left and later taken again."""
    keys = line * alternatives + taken
    stretches, counts = np.unique(keys[np.diff(keys, prepend=-1) != 0], return_counts=True)
    return np.asarray(stretches[counts > 1] // max(alternatives, 1))


def named_column(taken: Ints, names: Sequence[str | int]) -> Any:
    """Return the alternatives at these places, which are missing at -1."""
    import pandas as pd

    if names and isinstance(names[0], int):  # Amounts are numbers to compute with.
        return pd.arrays.IntegerArray(np.array(names, dtype=np.int64)[taken], taken < 0)
    return pd.Categorical.from_codes(taken, categories=list(names))


def frame_of(columns: list[tuple[str, Any]]) -> pd.DataFrame:
    """A column whose name is taken, as when a control is named like a variable, gets a trailing underscore."""
    import pandas as pd

    by_name: dict[str, Any] = {}
    for name, column in columns:
        while name in by_name:
            name += "_"
        by_name[name] = column
    return pd.DataFrame(by_name)
