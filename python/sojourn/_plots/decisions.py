"""The picture of a policy."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from sojourn._base.arrays import Mask
from sojourn._base.errors import ModelError, WrongType
from sojourn._plots.canvas import (
    DISTORTED,
    LITERAL,
    Key,
    add_legend,
    colours,
    fill,
    fill_boxes,
    panels_for,
    prepare,
    size_in_points,
)
from sojourn._plots.colouring import MOST_LABELS, Colouring, Labels, some_of
from sojourn._plots.panel import Panel
from sojourn._plots.section import as_settings

_TIED: dict[str, Any] = {"facecolor": (1, 1, 1, 0.6), "edgecolor": "0.3", "hatch": ".....", "zorder": 2}
_TIED_AMOUNT = _TIED | {"facecolor": "none", "edgecolor": "0.55"}  # A paler colour would read as another amount.
_BAR_HEIGHT = 0.7
_MOST_PANELS, _MOST_COLUMNS = 36, 4
_SMALLEST_FONT, _LARGEST_FONT = 5, 9


def plot_policy(
    names: Labels, panel_at: Callable[[Mapping[Any, Any]], Panel], at: object, by: object, ax: Any
) -> Axes | NDArray[Any]:
    """Draw the decisions in `names`, in a panel for each combination of the values in `by`."""
    settings, columns = _settings(as_settings(at), as_settings(by, "by", "[0, 5, 10]"))
    panels = [panel_at(each) for each in settings]
    colouring = Colouring(names, np.concatenate([panel.steps.taken for panel in panels]))
    axes = list(panels_for(ax, len(panels), columns)) if by else [ax]
    key, marks = dict[str, Any](), dict[str, Any]()
    for place, panel in enumerate(panels):
        if panel.sight.drawn is not None:
            axes[place], own = _draw_along_signal(axes[place], panel, colouring)
        elif len(panel.sight.section.drawn) == 2:
            axes[place], own = _draw_regions(axes[place], panel, colouring)
        else:
            axes[place], own = _draw_bars(axes[place], panel, names, colouring, key)
        marks |= {label: sample for sample, label in own}
    if by:
        for limits in ("xlim", "ylim"):
            ends = np.array([getattr(each, f"get_{limits}")() for each in axes])
            for each in axes:
                each.set(**{limits: (ends.min(), ends.max())})
    legend: Key = [(sample, label) for label, sample in marks.items()]
    if key and len(key) <= MOST_LABELS:
        add_legend(axes[columns - 1], [(sample, label) for label, sample in key.items()] + legend, " / ".join(names))
    else:
        colouring.explain(axes, legend, axes[columns - 1])
    for each, panel in zip(axes, panels, strict=True):
        _write_amounts(each, panel, colouring)
    return np.array(axes, dtype=object) if by else axes[0]


def _settings(at: Mapping[Any, Any], by: Mapping[Any, Any]) -> tuple[list[Mapping[Any, Any]], int]:
    """Return each panel's `at`, and the number of panels in a row."""
    held, lists = {getattr(key, "name", key) for key in at}, []
    for key, values in by.items():
        name = getattr(key, "name", key)
        is_listed = isinstance(values, Iterable) and not isinstance(values, str)
        lists.append(list(itertools.islice(values, _MOST_PANELS + 1)) if is_listed else [])
        if not lists[-1]:
            raise WrongType(f"`by` needs a list of values for {name!r}, such as [0, 5, 10], not {values!r:.100}")
        if name in held:
            raise ModelError(f"{name!r} is in both `at` and `by`; leave it out of one")
    combinations = list(itertools.islice(itertools.product(*lists), _MOST_PANELS + 1))
    if (count := len(combinations)) > _MOST_PANELS:
        raise ModelError(f"`by` asks for more than {_MOST_PANELS} panels; list fewer values")
    columns = len(lists[-1]) if len(lists) > 1 else -(-count // -(-count // _MOST_COLUMNS))
    return [{**at, **dict(zip(by, values, strict=True))} for values in combinations], columns


def _draw_regions(ax: Axes | None, panel: Panel, colouring: Colouring) -> tuple[Axes, Key]:
    """Return the axes, and the key to the marks."""
    section = panel.sight.section
    axes, (x, y), near = prepare(ax, section), section.points.T, panel.tied.any(axis=1)
    colouring.paint(panel.steps.taken, lambda rows, **style: fill(axes, x[rows], y[rows], section.widths, **style))
    return axes, _draw_ties(axes, x[near], y[near], section.widths, colouring) + panel.zone.draw(axes, section)


def _write_amounts(ax: Axes, panel: Panel, colouring: Colouring) -> None:
    """Put its amount in each cell, if the cells are large enough."""
    section, taken = panel.sight.section, panel.steps.taken[:, 0]
    if colouring.amounts is None or len(section.drawn) != 2 or not (taken >= 0).any():
        return
    spans = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    width, height = np.array(size_in_points(ax)) * section.widths / spans
    digits = max(len(str(amount)) for amount in colouring.amounts[np.unique(taken[taken >= 0])])
    if (size := min(_LARGEST_FONT, 0.75 * height, width / (0.65 * digits + 0.25))) < _SMALLEST_FONT:
        return
    for (x, y), place in zip(section.points[taken >= 0], taken[taken >= 0].tolist(), strict=True):
        is_dark = np.dot(to_rgb(colouring.shades[place,]), (0.3, 0.59, 0.11)) < 0.5
        text = str(colouring.amounts[place])
        ax.text(
            x, y, text, c="white" if is_dark else "black", size=size, ha="center", va="center_baseline", in_layout=False
        )


def _draw_along_signal(ax: Axes | None, panel: Panel, colouring: Colouring) -> tuple[Axes, Key]:
    """Give each state a strip, which changes its colour at the limits."""
    sight, steps, tied, zone = panel
    section = sight.section
    axes = prepare(ax, section, 4.0 if section.drawn else 1.7, first_axis=0 if sight.is_upright else 1)
    (axes.set_ylabel if sight.is_upright else axes.set_xlabel)(str(sight.drawn), **LITERAL)
    (axes.set_ylim if sight.is_upright else axes.set_xlim)(*sight.span)
    if not section.drawn:
        axes.set(ylim=(-0.5, 0.5), yticks=[])
    begins, ends = sight.extents(steps)
    shown = begins < ends
    rows, along = steps.row[shown], np.array([begins, ends])[:, shown]
    strips = section.points.sum(axis=1)[rows] + np.array([[-0.5], [0.5]]) * (section.widths or 1)

    def paint(members: Mask, **style: Any) -> Patch:
        sides = (strips, along) if sight.is_upright else (along, strips)
        return fill_boxes(axes, *(list(side[:, members]) for side in sides), **style)

    colouring.paint(steps.taken[shown], paint)
    marked = [(np.asarray(tied.any(axis=1))[rows], _TIED, "near tie"), (zone.inside[rows], DISTORTED, zone.label)]
    return axes, [(paint(members, **style), label) for members, style, label in marked if members.any()]


def _draw_bars(
    ax: Axes | None, panel: Panel, names: Labels, colouring: Colouring, key: dict[str, Any]
) -> tuple[Axes, Key]:
    """Give each alternative a row, with a bar where it is taken, and add those to `key`. An amount's row is itself."""
    section, taken, tied = panel.sight.section, panel.steps.taken, panel.tied
    labels = [f"{decision}: " * (len(names) > 1) + str(name) for decision, each in names.items() for name in each]
    axes = prepare(ax, section, height=min(4.0, 1.3 + 0.4 * len(labels)))
    x, size = np.broadcast_to(section.points, taken.shape), (section.widths[0], _BAR_HEIGHT)
    if colouring.amounts is not None:
        rows, arises = colouring.amounts[taken], taken[:, 0] >= 0
        low, high = (rows[arises].min(), rows[arises].max()) if arises.any() else (0, 0)
        size = size[0], max(_BAR_HEIGHT, (high - low) / 50)
        along, heights = x[arises, 0], rows[arises, 0]
        outline = {"edgecolor": "0.4", "linewidth": 0.5}
        colouring.paint(
            taken[arises], lambda own, **style: fill(axes, along[own], heights[own], size, **outline, **style)
        )
        axes.set_ylabel(next(iter(names)), **LITERAL)
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        axes.set_ylim(low - size[1], high + size[1])
    else:
        rows, shades = taken + np.cumsum([0, *map(len, names.values())])[:-1], colours(len(labels))
        for row in np.unique(rows[taken >= 0]):
            members = (rows == row) & (taken >= 0)
            key[labels[row]] = fill(axes, x[members], rows[members], size, facecolor=shades[row])
        ticks = some_of(len(labels))
        axes.set_yticks(ticks, [labels[tick] for tick in ticks], **LITERAL)
        axes.set_ylim(-0.6, len(labels) - 0.4)
    return axes, _draw_ties(axes, x[tied], rows[tied], size, colouring) + panel.zone.draw(axes, section)


def _draw_ties(ax: Axes, x: NDArray[Any], y: NDArray[Any], size: Any, colouring: Colouring) -> Key:
    style = _TIED if colouring.amounts is None else _TIED_AMOUNT
    return [(fill(ax, x, y, size, **style), "near tie")] if len(x) else []
