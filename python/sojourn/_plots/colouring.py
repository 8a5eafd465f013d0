"""The colours of a policy's alternatives, which all panels of one picture share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from sojourn._base.arrays import Ints
from sojourn._plots.canvas import LITERAL, Key, add_legend, colours
from sojourn._plots.section import groups_of

Labels: TypeAlias = Mapping[str, Sequence[str | int]]  # By decision, its alternatives. Amounts are integers.

MOST_LABELS = 14
_NO_DECISION = "0.88"


class Colouring:
    """A colour for each combination of alternatives in `taken`; for one amount, its place on a scale."""

    def __init__(self, names: Labels, taken: Ints) -> None:
        self._names, self._key = names, dict[tuple[int, ...], Any]()
        combinations = taken[np.unique(groups_of(taken), return_index=True)[1]]
        arises = np.asarray((combinations >= 0).any(axis=1))
        first = next(iter(names.values()))
        self.amounts = np.array(first) if len(names) == 1 and first and isinstance(first[0], int) else None
        self._scale = None
        if self.amounts is not None:
            self._scale = _scale_for(self.amounts[combinations[arises, 0]])
            places, shades = combinations[:, 0], list(map(tuple, self._scale.to_rgba(self.amounts)))
        elif len(names) == 1 and len(first) <= MOST_LABELS:  # An alternative has the same colour in every picture.
            places, shades = combinations[:, 0], colours(len(first))
        else:
            places, shades = np.cumsum(arises, dtype=np.int32) - 1, colours(int(arises.sum()))
        rows = zip(combinations.tolist(), places, arises, strict=True)
        self.shades = {tuple(row): shades[place] if arising else _NO_DECISION for row, place, arising in rows}

    def paint(self, taken: Ints, paint: Callable[..., Patch]) -> None:
        """Colour each region of one panel, by `paint(rows of taken, facecolor=...)`."""
        region = groups_of(taken)
        for number, first in enumerate(np.unique(region, return_index=True)[1]):
            combination = tuple(taken[first].tolist())
            self._key[combination] = paint(region == number, facecolor=self.shades[combination])

    def explain(self, axes: Sequence[Axes], marks: Key, legend_on: Axes) -> None:
        """Add one legend or colour bar for all the panels."""
        title, scale = " / ".join(self._names), self._scale
        key: Key = [(self._key[row], self._label(row)) for row in self.shades if row in self._key]
        if scale is not None and key:
            bar = axes[0].figure.colorbar(scale, ax=list(axes), ticks=MaxNLocator(integer=True, min_n_ticks=1))
            bar.set_label(title, **LITERAL)
            key, marks = [], [(sample, "no decision") for row, sample in self._key.items() if row[0] < 0] + marks
        elif len(key) > MOST_LABELS:
            scale = ScalarMappable(Normalize(-0.5, len(key) - 0.5), ListedColormap(list(self.shades.values())))
            bar, ticks = axes[0].figure.colorbar(scale, ax=list(axes)), some_of(len(key))
            bar.set_ticks(ticks, labels=[key[tick][1] for tick in ticks], **LITERAL)
            bar.set_label(title, **LITERAL)
            key = []
        add_legend(legend_on if key else axes[-1], key + marks, title if key else None, below=not key)

    def _label(self, row: tuple[int, ...]) -> str:
        pairs = zip(self._names.values(), row, strict=True)
        names = ["–" if place < 0 else str(each[place]) for each, place in pairs]
        return " / ".join(names) if max(row) >= 0 else "no decision"


def _scale_for(amounts: NDArray[np.int64]) -> ScalarMappable:
    """Amounts of both signs get a scale that is palest at 0."""
    low, high = (int(amounts.min()), int(amounts.max())) if len(amounts) else (0, 0)
    count = min(high - low + 1, 256)
    if low < 0 < high:
        shades = mpl.colormaps["RdBu_r"](0.5 + 0.45 * np.linspace(low, high, count) / max(-low, high))
    else:
        shades = mpl.colormaps["YlGnBu"](np.linspace(0.03, 0.9, count))
    return ScalarMappable(Normalize(low - 0.5, high + 0.5), ListedColormap(shades))


def some_of(count: int) -> list[int]:
    """Return as many evenly spaced places below `count` as can be labelled."""
    return list(range(0, count, 1 + max(count - 1, 0) // MOST_LABELS))
