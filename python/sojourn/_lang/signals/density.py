"""A distribution function from a density, as a polynomial on each of many panels.

For some distributions SciPy runs a quadrature for every value of the distribution function, and bins need 100,000.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sojourn._base.arrays import Floats, Mask

_NODES = 16
_MOST_HALVINGS = 50
_MOST_PANELS = 4096  # To halve at once. More than that is noise in the density.


class IntegratedDensity:
    def __init__(self, density: Callable[[Floats], Floats], support: Floats, quartiles: Floats) -> None:
        """The first panels double in width away from the median, and from each finite end."""
        reach = (quartiles[2] - quartiles[0]) * 2.0 ** np.arange(-4, 65)
        inward = np.outer(2.0 ** -np.arange(60), quartiles[1] - support) + support
        edges = np.concatenate([support, quartiles[1] - reach, quartiles[1] + reach, inward.ravel()])
        edges = np.unique(edges[np.isfinite(edges) & (edges >= support[0]) & (edges <= support[1])])
        left, series = _panels(density, edges)
        self.edges: Floats = np.append(left, edges[-1])
        self._series = np.polynomial.legendre.legint(series, lbnd=-1) * np.diff(self.edges) / 2
        self._below = np.append(0, np.cumsum(series[0] * np.diff(self.edges)))
        self.mass = float(self._below[-1])

    def cdf(self, points: Floats) -> Floats:
        """Return the probability up to each point."""
        points = np.clip(points, self.edges[0], self.edges[-1])
        panel = np.searchsorted(self.edges[1:-1], points, side="right")
        within = 2 * (points - self.edges[panel]) / np.diff(self.edges)[panel] - 1
        gained = np.polynomial.legendre.legval(within, self._series[:, panel], tensor=False)
        return np.asarray(np.clip(self._below[panel] + gained, self._below[panel], self._below[panel + 1]) / self.mass)


def _panels(density: Callable[[Floats], Floats], edges: Floats) -> tuple[Floats, Floats]:
    """Return each panel's left edge, ascending, and a column with the Legendre series of the density there."""
    nodes = np.polynomial.legendre.leggauss(_NODES)[0]
    to_series = np.linalg.inv(np.polynomial.legendre.legvander(nodes, _NODES - 1))

    def expand(left: Floats, right: Floats) -> tuple[Floats, Mask]:
        middle, width = (left + right) / 2, right - left
        heights = density((middle + np.outer(nodes, width / 2)).ravel()).reshape(_NODES, -1)
        series = to_series @ np.nan_to_num(heights, posinf=0)
        is_rough = np.abs(series[-2:]).sum(axis=0) * width > 1e-13 * series[0] * width + 1e-17
        return series, is_rough & (left < middle) & (middle < right)

    return halved(expand, edges, _MOST_PANELS)


def halved(expand: Callable[[Floats, Floats], tuple[Floats, Mask]], edges: Floats, most: int) -> tuple[Floats, Floats]:
    """Halve the panels that `expand` flags, unless there are more than `most`. Return their left edges and series."""
    left, right = edges[:-1], edges[1:]
    lefts, columns = [], []
    for depth in range(_MOST_HALVINGS + 1):
        series, again = expand(left, right)
        again &= depth < _MOST_HALVINGS and again.sum() <= most
        lefts.append(left[~again])
        columns.append(series[:, ~again])
        if not again.any():
            break
        middle = (left[again] + right[again]) / 2
        left, right = np.append(left[again], middle), np.append(middle, right[again])
    order = np.argsort(left := np.concatenate(lefts))
    return left[order], np.hstack(columns)[:, order]
