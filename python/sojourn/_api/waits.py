"""Waiting times, exact or simulated."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sojourn._analysis.constraints.language import NOT_A_CONSTRAINT
from sojourn._analysis.network import Span, WiderWaits
from sojourn._analysis.network.tagged import SERVED
from sojourn._base.errors import ModelError, WrongType, real_number
from sojourn._lang.description import Description
from sojourn._lang.network import queue_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Wait:
    """The time from joining a queue until service first starts, or the customer gives up or is displaced."""

    def __init__(self, queue: str, find: Callable[[], WiderWaits]) -> None:
        self._queue, self._find = queue, find

    @cached_property
    def _exact(self) -> WiderWaits:
        return self._find()

    @property
    def mean(self) -> float:
        """The mean over all who join."""
        return self._exact.totals[0]

    @property
    def abandoned(self) -> float:
        """The share of those who join who give up before their service starts."""
        return self._exact.totals[1]

    def quantile(self, q: float) -> float:
        """Return the least time that the wait is at or below with probability `q`. For 1 it is often infinite."""
        return self._exact.quantile(checked_level(q))

    def served_within(self, t: float) -> float:
        """Return the share of those who join whose service starts within the time `t`."""
        return min(float(self._exact.endings(checked_wait(t))[SERVED]), 1.0)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the share who are served within each time, and return the Matplotlib axes."""
        from sojourn._plots import plot_waits

        def shares(times: list[float]) -> list[tuple[float, float]]:
            curve = self._exact.within(1).curve(times[-1], times)
            return [(each[SERVED], each.sum()) for each in map(curve, times)]

        return plot_waits(self._queue, self, shares, ax)

    def __reduce__(self) -> tuple[Any, ...]:
        return Wait, (self._queue, self._find)

    def __le__(self, other: object) -> Any:
        raise WrongType(NOT_A_CONSTRAINT)

    __ge__ = __lt__ = __gt__ = __le__

    def __repr__(self) -> str:
        return f"<wait in {self._queue!r}: mean {self.mean:.6g}, {self.abandoned:.2%} give up>"


def checked_level(q: float) -> float:
    """Return the level of a quantile."""
    if not 0 <= (level := real_number(q, "q")) <= 1:
        raise ModelError(f"q must be from 0 to 1, as 0.9 is, not {q}")
    if 1 - 1e-9 <= level < 1:
        raise ModelError(f"q is {q}, but so small a share of the waits is lost in rounding; stay below 1 - 1e-9")
    return level


def checked_wait(t: float) -> float:
    """Return the argument of `served_within`."""
    if (time := real_number(t, "the time")) < 0:
        raise ModelError(f"the time cannot be negative, but is {t}")
    return min(time, 1e200)


def asked(
    written: Description | None, queue: object, arriving: object, period: float | None
) -> tuple[str, Span | None]:
    """Return the arguments of `wait`. `period` is that of the schedules, if there are any."""
    if written is None or written.layout is None:
        raise ModelError(
            "only an sj.Network knows its customers' waits; for their mean, use Little's law: .mean / .rate"
        )
    name = queue_name(written, queue, "the argument of wait")
    if arriving is None:
        return name, None
    if not isinstance(arriving, tuple | list) or len(arriving) != 2:
        raise WrongType(f"arriving must be a pair of times of the cycle, such as (14, 15), not {arriving!r:.100}")
    begin, end = (real_number(each, "each time of `arriving`") for each in arriving)
    if period is None:
        raise ModelError("the network has no schedule, and so no cycle; leave `arriving` out")
    length = end - begin if end > begin else end - begin + period
    if not (0 <= begin <= period and 0 <= end < math.inf and 0 < length <= period) or begin == end:
        raise ModelError(f"arriving must be two different times of the cycle, from 0 to {period:g}, not {arriving}")
    return name, Span(begin % period, length)
