"""What all pictures share: axes, colours, regions of states, and text that is never read as markup."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from sojourn._base.errors import WrongType
from sojourn._plots.section import Section

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# Okabe and Ito's colours, which stay apart for the common kinds of colour blindness.
PALETTE = ("#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#F0E442", "#0072B2", "#D55E00")
DISTORTED: dict[str, Any] = {"facecolor": (1, 1, 1, 0.3), "edgecolor": "0.45", "hatch": "///", "zorder": 1.5}

Key = list[tuple[Artist, str]]  # The entries of a legend.

_CHARACTER = 5.6  # The usual width in a title, in points.
_RECTANGLES_IN_PATH = 10_000  # The renderer limits the size of one path.


def axes_for(ax: Axes | None, height: float = 4.0) -> Axes:
    """Return the axes, new unless given."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise WrongType(f"`ax` must be one Matplotlib Axes, not {ax!r:.100}")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def prepare(ax: Axes | None, section: Section, height: float = 4.0, *, first_axis: int = 0) -> Axes:
    """Return the axes, new unless given, with the section's variables along them."""
    ax = axes_for(ax, height)
    for side, (name, _), column, width in zip(
        "xy"[first_axis:], section.drawn, section.points.T, section.widths, strict=False
    ):
        set_axis(ax, side, name, column, width)
    ax.set_title(wrapped(section.caption, ax), fontsize="medium", wrap=True, **LITERAL)
    return ax


def set_axis(ax: Axes, side: str, name: str, middles: NDArray[Any], width: float) -> None:
    """Label the axis "x" or "y", and fit it to cells of this width."""
    axis = ax.xaxis if side == "x" else ax.yaxis
    axis.set_label_text(name, **LITERAL)
    axis.set_major_locator(MaxNLocator("auto", integer=width % 1 == 0, steps=[1, 2, 5, 10], min_n_ticks=1))
    ax.set(**{f"{side}lim": (middles.min() - width / 2, middles.max() + width / 2)})


def wrapped(caption: str, ax: Axes) -> str:
    """Break a title between its parts, so that it is no wider than the axes."""
    most, lines = size_in_points(ax)[0] / _CHARACTER, [""]
    for part in re.split(r"(?<=,) | (?=\()", caption):
        if lines[-1] and len(lines[-1]) + len(part) >= most:
            lines.append("")
        lines[-1] = f"{lines[-1]} {part}" if lines[-1] else part
    return "\n".join(lines)


def size_in_points(ax: Axes) -> tuple[float, float]:
    """Return the width and the height that the axes have before any layout."""
    return 72 * ax.bbox.width / ax.figure.dpi, 72 * ax.bbox.height / ax.figure.dpi


def panels_for(ax: object, count: int, columns: int) -> NDArray[Any]:
    """Return a flat array of so many axes, which are new unless given."""
    if ax is not None:
        given = np.array(ax, dtype=object).ravel()
        if len(given) != count or not all(isinstance(each, Axes) for each in given):
            raise WrongType(f"`by` asks for {count} panels, so `ax` must be that many Matplotlib Axes")
        return given
    from matplotlib import pyplot

    rows = -(-count // columns)
    size = (1.6 + 2.9 * columns, 0.3 + 2.9 * rows)
    every = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1].ravel()
    for spare in every[count:]:
        spare.remove()
    return np.asarray(every[:count])


def colours(count: int) -> list[Any]:
    """Return that many colours. Too many for the palette are spread along a scale of lightness."""
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return [tuple(colour) for colour in mpl.colormaps["viridis"](np.linspace(0.1, 1, count))]


def fill(ax: Axes, x: NDArray[Any], y: NDArray[Any], size: Sequence[float], **style: Any) -> Patch:
    """Fill a cell of this width and height around each of the points, and return a sample for the legend."""
    (width, height), order = size, np.lexsort((x, y))
    x, y = x[order], y[order]
    first = np.flatnonzero(np.append(True, (np.diff(x) > 1.5 * width) | (np.diff(y) != 0)))
    left, right = x[first] - width / 2, x[np.append(first[1:], len(x)) - 1] + width / 2
    return fill_boxes(ax, (left, right), (y[first] - height / 2, y[first] + height / 2), **style)


def fill_boxes(ax: Axes, across: Sequence[NDArray[Any]], up: Sequence[NDArray[Any]], **style: Any) -> Patch:
    """Fill rectangles, given their lower and upper edges along each axis, and return a sample for the legend."""
    (left, right), (bottom, top) = across, up
    corners = np.stack([left, bottom, right, bottom, right, top, left, top], axis=1).reshape(-1, 4, 2)
    parts = np.array_split(corners, 1 + len(corners) // _RECTANGLES_IN_PATH)
    paths = [Path.make_compound_path_from_polys(part) for part in parts]
    style = {"linewidth": 0, **style}
    ax.add_collection(PathCollection(paths, rasterized=len(paths) > 1, **style), autolim=False)
    return Patch(**{name: value for name, value in style.items() if name != "transform"})


def add_legend(ax: Axes, key: Sequence[tuple[Artist, str]], title: str | None = None, *, below: bool = False) -> None:
    """Put a legend outside the data."""
    if not key:
        return
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
    if below:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 3.5}
    # The labels are set afterwards, since Matplotlib drops one that starts with an underscore.
    legend = ax.legend([sample for sample, _ in key], ["-"] * len(key), frameon=False, alignment="left", **place)
    for text, (_, label) in zip(legend.get_texts(), key, strict=True):
        text.set(text=label, **LITERAL)
    if title:
        legend.set_title(title)
        legend.get_title().set(**LITERAL)
