"""A continuous distribution as plain arrays, far into both tails, so that it can be cut into bins again and again.

The density is a Legendre series on each of many panels. Pickles and saved results need no SciPy object for it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from sojourn._base.arrays import Floats, Mask
from sojourn._base.errors import ModelError
from sojourn._lang.signals.density import halved
from sojourn._lang.signals.laws import Law

TERMS = 16
LEAST_TAIL = 1e-26  # The engine's running sums of probabilities have about 32 digits.

_CHUNK = 2048  # Intervals that fit in the cache.
_TINY = 1e-300
_MOST_PANELS = 8192  # To halve at once. More than that is noise in SciPy's functions.
_SEEDS = np.concatenate([np.arange(1, 8) / 8, 2.0 ** -np.arange(4, 37, 8), 1 - 2.0 ** -np.arange(4, 37, 8)])

Mixture = Sequence[tuple[float, Law]]


@cache
def _gauss() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True, eq=False)
class Density:
    """The probability per unit of t, where t runs from -1 to 1 across each panel."""

    edges: Floats
    series: Floats  # By term and panel.
    is_open: tuple[bool, bool]  # Whether the distribution goes on below the first edge, and above the last.

    def quadrature(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Return Gauss's points and their probabilities, with a column for each interval. None may span two panels."""
        panel = np.searchsorted(self.edges[1:-1], left, side="right")
        nodes, weights = _gauss()
        width, along = np.diff(self.edges)[panel], (nodes[:, None] + 1) / 2 * (right - left)
        heights = 2 * (left - self.edges[panel] + along) / width - 1
        for part in (slice(first, first + _CHUNK) for first in range(0, len(left), _CHUNK)):
            heights[:, part] = np.polynomial.legendre.legval(
                heights[:, part], self.series[:, panel[part]], tensor=False
            )
        return left + along, np.maximum(heights, 0) * weights[:, None] * ((right - left) / width)

    def masses(self, points: Floats) -> Floats:
        """Return the probability from each point to the next. The points must include the panels' edges."""
        return np.asarray(self.quadrature(points[:-1], points[1:])[1].sum(axis=0))

    @cached_property
    def grid(self) -> Floats:
        """Points that divide the panels: about evenly in probability, and ever more finely in the tails."""
        masses = 2 * self.series[0]
        counts = 4096 * masses
        for beyond in running_sums(masses):
            tails = np.clip(beyond, LEAST_TAIL / 8, 1)
            counts = np.max([counts, 512 * np.abs(np.diff(tails**0.25)), 4 * np.abs(np.diff(np.log2(tails)))], axis=0)
        return subdivided(self.edges, np.ceil(counts).astype(int))


def subdivided(edges: Floats, counts: np.typing.NDArray[np.int64]) -> Floats:
    """Return the edges with each interval divided into its count of equal parts."""
    counts = np.maximum(counts, 1)
    owner = np.repeat(np.arange(len(counts)), counts)
    shares = (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]) / counts[owner]
    return np.unique(np.append(edges[owner] + np.diff(edges)[owner] * shares, edges[-1]))


def running_sums(terms: Floats) -> tuple[Floats, Floats]:
    """Return, for each edge of some intervals, the sum of their terms below it and the sum above it."""
    return np.append(0, np.cumsum(terms)), np.append(np.cumsum(terms[::-1])[::-1], 0)


def tails_at(masses: Floats) -> Floats:
    """Return, for each edge of some intervals, the probability on its lesser side."""
    return np.asarray(np.minimum(*running_sums(masses)))


def tabulated(parts: Mixture, subject: str) -> Density:
    """Return the density of a mixture."""
    edges = np.unique(np.concatenate([_first_edges(law) for _, law in parts]))
    if len(edges) < 2:
        raise ModelError(f"the distribution of {subject} is too narrow to tell from one number; give that as its value")
    found = None
    if all(law.pdf is not None for _, law in parts):
        with suppress(ArithmeticError, TypeError, ValueError):
            found = _resolved(lambda left, right: _from_density(parts, left, right), edges)
    # A density is accurate in the far tails, but its quadrature can miss a pole or a narrow peak.
    if found is None or not abs(2 * found[1][0].sum() - 1) < 1e-11:
        found = _resolved(lambda left, right: _from_distribution(parts, left, right), edges)
    edges, series = found
    if not abs((total := 2 * series[0].sum()) - 1) < 1e-6:
        raise ModelError(f"the probabilities of {subject} add up to {total:.9g}, not to 1")
    first, last = np.flatnonzero(series[0] > _TINY)[[0, -1]]
    edges, series = edges[first : last + 2], np.ascontiguousarray(series[:, first : last + 1] / total)
    below, above = running_sums(2 * series[0])
    inner = 0.9 * edges[[0, -1]] + 0.1 * np.interp(0.5, below, edges)
    # A density may stop short of the support that it declares. Then it does not fade out first.
    low = any(np.isinf(law.support[0]) for _, law in parts) and np.interp(inner[0], edges, below) < 1e-9
    high = any(np.isinf(law.support[1]) for _, law in parts) and np.interp(inner[1], edges, above) < 1e-9
    return Density(edges, series, (bool(low), bool(high)))


def _first_edges(law: Law) -> Floats:
    """Return some quantiles, and points that halve the way to a finite end or double the way towards infinity."""
    seeds = law.quantile(_SEEDS)
    seeds, median = seeds[np.isfinite(seeds)], seeds[3]
    found = [seeds, law.corners]
    for end, tail, side in zip(law.support, (law.cdf, law.sf), (-1, 1), strict=True):
        if np.isfinite(end):
            found.append(np.array([end]))
            points, height, least = end + (median - end) * 2.0 ** -np.arange(1000), tail, 1e-60
        else:
            points = median + side * max(np.ptp(seeds[:7]), np.spacing(abs(median))) * 2.0 ** np.arange(-2, 1000)
            points, height, least = points[np.abs(points) < 1 / _TINY], law.pdf or tail, _TINY
        reach = np.abs(points - median) >= np.max(side * (seeds - median))  # A gap nearer in is not the end.
        for chunk in np.split(np.arange(len(points)), [2, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256, 512]):
            try:
                ended = np.flatnonzero(~(height(points[chunk]) > least) & reach[chunk]) if chunk.size else chunk
            except (ArithmeticError, ValueError):  # The distribution was not written for such numbers.
                break
            found.append(points[chunk[: ended[0] + 1] if ended.size else chunk])
            if ended.size:
                break
    return np.concatenate(found)


def _from_density(parts: Mixture, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Return each panel's series, and the noise in it."""
    nodes, half = np.polynomial.legendre.leggauss(TERMS)[0], (right - left) / 2
    points = (left + np.outer(nodes + 1, half)).ravel()
    heights = sum(weight * np.nan_to_num(law.pdf(points), posinf=0) for weight, law in parts if law.pdf)
    series = np.linalg.inv(np.polynomial.legendre.legvander(nodes, TERMS - 1)) @ (
        np.reshape(heights, (TERMS, -1)) * half
    )
    return series, 1e-12 * _TINY * half


def _from_distribution(parts: Mixture, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Return the same from the distribution function, which gives each panel its exact probability."""
    nodes = -np.cos(np.linspace(0, np.pi, TERMS + 1))
    points = left + np.outer(nodes + 1, (right - left) / 2)
    points[-1] = right
    gained, noise = np.zeros_like(points), np.zeros_like(left)
    for weight, law in parts:
        heights = np.nan_to_num(law.cdf(points))
        if (is_upper := heights[0] > 0.5).any():
            heights[:, is_upper] = -np.nan_to_num(law.sf(points[:, is_upper]))
        is_complement = (heights * 2.0**53 % 1 == 0).all(axis=0) & heights.any(axis=0)  # Computed as 1 - cdf.
        gained += weight * (heights - heights[0])
        noise += weight * 1e-14 * np.where(is_complement, 1, np.abs(heights).max(axis=0))
    return np.polynomial.legendre.legder(np.linalg.inv(np.polynomial.legendre.legvander(nodes, TERMS)) @ gained), noise


def _resolved(expand: Callable[[Floats, Floats], tuple[Floats, Floats]], edges: Floats) -> tuple[Floats, Floats]:
    """Halve the panels until the last terms of their series vanish. Return the edges and the series."""

    def judged(left: Floats, right: Floats) -> tuple[Floats, Mask]:
        series, noise = expand(left, right)
        series[0] = np.maximum(series[0], 0)
        error, middle = np.abs(series[-2:]).sum(axis=0), (left + right) / 2
        rounding = 32 * np.spacing(np.abs(middle)) / (right - left)  # Of the points, as a share of the panel.
        series[1:, (error > 1e-3 * series[0]) | (rounding >= 1)] = 0
        return series, (error > (1e-10 + rounding) * series[0] + noise + _TINY) & (rounding < 1)

    lefts, series = halved(judged, edges, _MOST_PANELS)
    return np.append(lefts, edges[-1]), series
