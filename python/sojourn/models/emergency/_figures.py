"""Figures 6 to 9, and the gains against the load that the paper does not print."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from sojourn.models._shared.figures import line, new_figure

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NAMES = {"roae": "adverse events", "los": "length of stay"}
_ERRORS_IN_95_PERCENT = 1.96
_GAIN = "gain over urgency priority, %"


def gains_against(points: pd.DataFrame, axes: dict[str, str]) -> Figure:
    """Figures 6 and 7, with a row for each department. `axes` maps what each column varies to its label."""
    figure, panels = new_figure(len(axes), 2)
    for ax, (department, varied) in zip(panels, product(points["department"].unique(), axes), strict=True):
        _draw_gains(ax, points[(points["department"] == department) & (points["varied"] == varied)], axes[varied])
        ax.set_title(f"The {department} department")
    limits = [limit for ax in panels for limit in ax.get_ylim()]
    for ax in panels:
        ax.set_ylim(min(limits), max(limits))
    return figure


def load(points: pd.DataFrame, published: dict[str, float]) -> Figure:
    figure, (ax,) = new_figure(width=7.5)
    for number, (measure, gain) in enumerate(published.items()):
        ax.axhline(gain, color=line(number)["color"], linestyle="--", linewidth=1, label=f"{NAMES[measure]}, printed")
    _draw_gains(ax, points, "arrivals an hour")
    return figure


def designs(points: pd.DataFrame) -> Figure:
    """Figure 8, with the adverse events beside the length of stay."""
    figure, panels = new_figure(2)
    panels[1].sharex(panels[0])
    for ax, (department, rows) in zip(panels, points[points["varied"] == "design"].groupby("department"), strict=True):
        places = np.arange(len(rows))
        for number, (measure, name) in enumerate(NAMES.items()):
            reach, shade = _ERRORS_IN_95_PERCENT * rows[f"{measure}_gain_se"], line(number)["color"]
            bars = ax.barh(places + 0.4 * number - 0.2, rows[f"{measure}_gain_pct"], 0.38, xerr=reach, color=shade)
            bars.set_label(name if ax is panels[0] else None)
            ax.bar_label(bars, fmt="%.1f", padding=3)
        ax.axvline(0, color="black", linewidth=0.8)
        ax.set_yticks(places, rows["x"] if ax is panels[0] else [""] * len(rows))
        ax.invert_yaxis()
        ax.margins(x=0.15)
        ax.set(xlabel=_GAIN, title=f"The {department} department")
    figure.legend(loc="outside lower right", ncols=2, frameon=False)
    return figure


def two_streams(table: pd.DataFrame) -> Figure:
    """Figure 9."""
    figure, (ax,) = new_figure(width=7.5)
    for number, (delta, curve) in enumerate(table.groupby("delta")):
        ax.plot(curve["theta_U"], curve["benefit_pct"], label=f"δ = {delta:g}", **line(number))
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(xlabel=r"risk ratio, $\theta'_U\,/\,\theta'_N$", ylabel="complexity over urgency streaming, gain in %")
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _draw_gains(ax: Axes, points: pd.DataFrame, label: str) -> None:
    x = points["x"].astype(float)
    for number, (measure, name) in enumerate(NAMES.items()):
        reach = _ERRORS_IN_95_PERCENT * points[f"{measure}_gain_se"]
        ax.errorbar(x, points[f"{measure}_gain_pct"], reach, capsize=2, label=name, **line(number))
    ax.set(xlabel=label, ylabel=_GAIN, xticks=x)
    ax.set_ylim(bottom=min(0, ax.get_ylim()[0]))
    ax.legend(frameon=False)
