"""Figures 6 to 9, and the gains against the load that the paper does not print."""

from __future__ import annotations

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
    """Figures 6 and 7. `axes` maps what each panel varies to its label."""
    figure, panels = new_figure(len(axes))
    for ax, (varied, label) in zip(panels, axes.items(), strict=True):
        _draw_gains(ax, points[points["varied"] == varied], label)
    top = max(ax.get_ylim()[1] for ax in panels)
    for ax in panels:
        ax.set_ylim(top=top)
    return figure


def load(points: pd.DataFrame, published: dict[str, float]) -> Figure:
    figure, (ax,) = new_figure(width=7.5)
    for number, (measure, gain) in enumerate(published.items()):
        ax.axhline(gain, color=line(number)["color"], linestyle="--", linewidth=1, label=f"{NAMES[measure]}, printed")
    _draw_gains(ax, points, "arrivals an hour")
    return figure


def designs(points: pd.DataFrame) -> Figure:
    """Figure 8, with the adverse events beside the length of stay."""
    points = points[points["varied"] == "design"]
    figure, (ax,) = new_figure(width=7.5)
    places = np.arange(len(points))
    for number, (measure, name) in enumerate(NAMES.items()):
        reach = _ERRORS_IN_95_PERCENT * points[f"{measure}_gain_se"]
        shade = line(number)["color"]
        bars = ax.barh(places + 0.4 * number - 0.2, points[f"{measure}_gain_pct"], 0.38, xerr=reach, color=shade)
        bars.set_label(name)
        ax.bar_label(bars, fmt="%.1f", padding=3)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_yticks(places, points["x"])
    ax.invert_yaxis()
    ax.margins(x=0.12)
    ax.set(xlabel=_GAIN)
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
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
