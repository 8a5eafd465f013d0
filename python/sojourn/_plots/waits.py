"""The distribution of a wait."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from sojourn._plots.canvas import LITERAL, PALETTE, Key, add_legend, axes_for

_DRAWN_UP_TO = 0.99  # The quantile at which a picture ends.
_STEPS = 36


def plot_waits(
    queue: str, wait: Any, shares: Callable[[list[float]], list[tuple[float, float]]], ax: Axes | None
) -> Axes:
    """Draw a wait, exact or simulated. `shares` gives, by time, those who are served and who no longer wait."""
    end = float(wait.quantile(_DRAWN_UP_TO)) or float(wait.mean) / (1 - _DRAWN_UP_TO) or 1
    times = [end * (step / _STEPS) ** 1.5 for step in range(_STEPS + 1)]  # Closest where the curve is steepest.
    served, ended = np.transpose(shares(times))
    ax = axes_for(ax)
    key: Key = [(ax.plot(times, served, color=PALETTE[5])[0], "service has started")]
    if not np.allclose(served, ended, rtol=0, atol=1e-6):
        key.append((ax.plot(times, ended, color=PALETTE[1], linestyle="--")[0], "no longer waiting"))
    ax.set_xlabel(f"time since joining {queue}", **LITERAL)
    ax.set_ylabel("share of those who join")
    ax.set_ylim(0, 1.02)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    add_legend(ax, key, below=True)
    return ax
