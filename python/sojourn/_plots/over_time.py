"""Pictures with the time along the horizontal axis."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from sojourn._analysis.time import history_of
from sojourn._base.arrays import Mask
from sojourn._base.errors import ModelError
from sojourn._engine import Floats, TimedSolved
from sojourn._lang.expr import Expr, brief
from sojourn._plots.canvas import LITERAL, PALETTE, Key, add_legend, axes_for, fill_boxes, prepare
from sojourn._plots.colouring import Colouring, Labels
from sojourn._plots.section import Section

BAND_LEVELS = (0.05, 0.25, 0.75, 0.95)
_LINE, _BAND = PALETTE[5], PALETTE[0]


def plot_transient(times: Floats, expr: Expr, mean: Floats, bands: Floats | None, clock: str, ax: Axes | None) -> Axes:
    """Draw a mean, and behind it the quantiles at `BAND_LEVELS` if there are any."""
    ax = axes_for(ax)
    key: Key = [(ax.plot(times, mean, color=_LINE, marker="o" if len(times) == 1 else None, zorder=3)[0], "mean")]
    for low, high, alpha in () if bands is None else ((1, 2, 0.55), (0, 3, 0.25)):
        assert bands is not None
        band = ax.fill_between(times, bands[low], bands[high], color=_BAND, alpha=alpha, linewidth=0)
        key.append((band, f"{BAND_LEVELS[low]:.0%} to {BAND_LEVELS[high]:.0%}"))
    ax.set_ylabel(f"probability of {brief(expr)}" if bands is None else brief(expr), **LITERAL)
    _time_axis(ax, times[0], times[-1], clock)
    add_legend(ax, [] if bands is None else key)
    return ax


def plot_over_time(
    solved: TimedSolved,
    variable: Any,
    at: Mapping[Any, Any] | None,
    labels: Labels,
    decisions: list[int],
    times: Callable[[], Floats],
    ax: Axes | None,
) -> Axes:
    """Give each value of a variable a strip, which changes its colour when the policy does."""
    stages, grid = {solved.built.lowered.stage_of[place] for place in decisions}, solved.course.policy.grid
    if len(stages) > 1:
        raise ModelError("the decisions are made in different stages, so draw one at a time with decision=")
    built = solved.built.at_stage(stages.pop())
    every = list(labels.items())
    names = dict(every[place] for place in decisions)
    for ruled in names.keys() & built.description.rules.keys():
        raise ModelError(
            f"{ruled!r} follows a rule; draw another with decision=, or one moment with policy.at(time=...)"
        )
    states, changes, taken = history_of(solved.built, solved.declared_policy(), decisions)
    choices = np.full((built.mdp.size, len(decisions)), -1, dtype=np.int32)
    np.maximum.at(choices, built.order[states], taken)
    variable = next(iter(Section.free_variables(built, at)), None) if variable is None else variable
    section = Section(built, variable, None, at, times, shows=lambda numbers: choices[numbers])
    if section.has_shared_points:
        raise ModelError("against the time, each point must be one state; hold more variables with at={...}")
    starts = np.zeros(1) if grid is None else grid._starts
    begins = starts[changes]
    ends = np.where(np.append(changes[1:], 0) > 0, np.append(begins[1:], 0), solved.length)
    heights = np.full(len(built.order), np.nan)
    heights[section.of(np.arange(len(heights)))] = section.points[:, 0]
    shown = ~np.isnan(heights[states])
    begins, ends, middles = begins[shown], ends[shown], heights[states[shown]]
    axes, half = prepare(ax, section, first_axis=1), section.widths[0] / 2

    def paint(rows: Mask, **style: Any) -> Patch:
        return fill_boxes(axes, (begins[rows], ends[rows]), (middles[rows] - half, middles[rows] + half), **style)

    colouring = Colouring(names, taken[shown])
    colouring.paint(taken[shown], paint)
    _time_axis(axes, 0, solved.length, built.description.clock)
    colouring.explain([axes], [], axes)
    return axes


def _time_axis(ax: Axes, begin: float, end: float, clock: str) -> None:
    ax.set_xlabel("step" if clock == "steps" else "time")
    ax.xaxis.set_major_locator(
        MaxNLocator("auto", steps=[1, 2, 3, 5, 6, 10] if end % 6 == 0 else [1, 2, 5, 10], integer=clock == "steps")
    )
    if begin < end:
        ax.set_xlim(begin, end)
