"""Pictures of a number in each state: the values, and the long-run distribution."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from numpy.typing import NDArray

from sojourn._analysis.truncation_sensitivity import Distortion
from sojourn._base.arrays import Floats, Ints, Mask
from sojourn._engine import Solved
from sojourn._lang.objectives import Average
from sojourn._plots.canvas import PALETTE, add_legend, prepare
from sojourn._plots.section import Section, groups_of
from sojourn._plots.zone import find_zone

_LINE = PALETTE[5]
_MOST_CELLS = 2000  # Along an axis. Beyond that, neighbouring states share a cell.
_MOST_MARKERS = 60
_VALUE_CHANGE = 0.01  # A value is distorted if a wider truncation changes it by more than this share.
_DECADES = 8  # Of probability, on a scale of colour.
_SHARE = "long-run share of time"


def plot_values(
    solved: Solved,
    section: Section,
    values: Floats,
    distortion: Distortion,
    truncation: bool | None,
    ax: Axes | None,
) -> Axes:
    """Draw the section's values, leaving out those that are infinite."""
    relative = isinstance(solved.objective, Average)

    def costs(of: Solved, numbers: Ints) -> Floats:
        vector = of.solution.values
        return vector[numbers] - (vector[of.built.mdp.start] if relative else 0.0)

    def changes(wider: Solved, numbers: Ints) -> Mask:
        here = costs(solved, section.numbers)
        floor = _VALUE_CHANGE**2 * np.abs(here[np.isfinite(here)]).max(initial=0)  # For values that pass through 0.
        return ~np.isclose(here, costs(wider, numbers), rtol=_VALUE_CHANGE, atol=floor)

    zone = find_zone(distortion, section, truncation, changes)
    label = "relative value" if relative else "value"
    finite = np.where(np.isfinite(values), values, np.nan)
    weights, point = section.weights(), groups_of(section.points)
    weights = weights / np.bincount(point, weights)[point]
    zone = zone._replace(inside=np.bincount(point, weights * zone.inside)[point] > 0.5)
    ax = prepare(ax, section)
    if len(section.drawn) == 1:
        along, means = np.unique(section.points), np.bincount(point, weights * finite)
        ax.plot(along, means, color=_LINE, marker="o" if len(means) <= _MOST_MARKERS else "", ms=3)
        ax.set_ylabel(label)
    else:
        (sums, edges), (counts, _) = _cells(section, weights * finite), _cells(section, weights)
        _draw_map(ax, edges, sums / np.where(counts > 0, counts, np.nan), label)
    add_legend(ax, zone.draw(ax, section), below=True)
    return ax


def plot_distribution(section: Section, shares: Floats, ax: Axes | None) -> Axes:
    """Draw the section's shares of time, added up over the variables that are not drawn."""
    ax = prepare(ax, section)
    sums, edges = _cells(section, shares)
    if len(section.drawn) == 1:
        ax.stairs(sums, edges[0], fill=True, color=_LINE)
        ax.set_ylabel(_SHARE)
    else:
        most = float(sums.max()) or 1.0
        least = max(float(sums[sums > 0].min(initial=most / 10)), most / 10**_DECADES)
        _draw_map(ax, edges, np.where(sums >= least, sums, np.nan), _SHARE, norm=LogNorm(least, most))
    return ax


def _cells(section: Section, amounts: Floats) -> tuple[NDArray[Any], list[NDArray[Any]]]:
    """Return the sum of the amounts in each cell of a grid, and the cells' edges along each axis."""
    low, unit = section.points.min(axis=0), np.array(section.widths)
    steps = np.round((section.points - low) / unit).astype(np.int64)
    merged = 1 + steps.max(axis=0) // _MOST_CELLS
    shape = tuple(1 + steps.max(axis=0) // merged)
    sums = np.bincount(np.ravel_multi_index(tuple((steps // merged).T), shape), amounts, int(np.prod(shape)))
    sides = zip(low - unit / 2, unit * merged, shape, strict=True)
    return sums.reshape(shape), [start + width * np.arange(count + 1) for start, width, count in sides]


def _draw_map(ax: Axes, edges: list[NDArray[Any]], grid: Floats, label: str, **style: Any) -> None:
    x, y = edges
    image = ax.imshow(
        grid.T,
        "viridis",
        origin="lower",
        extent=(x[0], x[-1], y[0], y[-1]),
        aspect="auto",
        interpolation="none",
        **style,
    )
    ax.figure.colorbar(image, ax=ax, label=label)
