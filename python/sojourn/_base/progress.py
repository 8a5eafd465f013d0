"""The progress bar of a long solve."""

from __future__ import annotations

import math
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

_QUIET_SECONDS = 0.5


class ProgressBar:
    """Shows how far the bounds have closed.

    With `show=None` it appears only on a terminal or in a notebook, once the work has proved to be slow.
    `reported` turns a cost into the sign that the user sees.
    """

    def __init__(self, show: bool | None, reported: Callable[[float], float]) -> None:
        self._show = show
        self._reported = reported
        self._due = time.monotonic() + _QUIET_SECONDS
        self._bar = _open_bar(leave=True) if show else None

    def update(self, task: str, fraction: float, lower: float, upper: float) -> None:
        """Show the share of the task that is done, and the bounds on the cost."""
        if self._show is None and time.monotonic() >= self._due:
            self._show = is_watched()
            self._bar = _open_bar(leave=False) if self._show else None
        if self._bar is None:
            return
        low, high = sorted(map(self._reported, (lower, upper)))
        self._bar.n = min(fraction, 1.0) if fraction > 0 else 0.0
        self._bar.set_description_str(task, refresh=False)
        self._bar.set_postfix_str(f"between {low:.8g} and {high:.8g}" if math.isfinite(high - low) else "")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def is_watched() -> bool:
    """Whether output goes to a terminal or a notebook."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    is_terminal = getattr(sys.stderr, "isatty", None)
    return hasattr(shell, "kernel") or bool(is_terminal and is_terminal())


def _open_bar(*, leave: bool) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # In a notebook without widgets tqdm complains, then draws text, which serves.
        from tqdm.auto import tqdm

    return tqdm(total=1.0, desc="building", leave=leave, bar_format="{l_bar}{bar}| {elapsed}{postfix}")
