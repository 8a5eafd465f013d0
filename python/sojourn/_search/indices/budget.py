"""Sharing out the time. Work is counted in events, so that a search which is not short of time repeats exactly."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from sojourn._engine import Context

_QUIET = -math.inf, math.inf


class OutOfTime(Exception):
    """A simulation was stopped at its deadline."""


class Clock:
    def __init__(self, seconds: float, threads: int, show: Callable[[str, float, float, float], None]) -> None:
        self._began, self.seconds, self.threads, self._show = time.monotonic(), seconds, threads, show
        self._task, self._done = "starting", 0.0

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    def until(self, share: float) -> float:
        """Return the seconds that are left until this share of the time has passed."""
        return share * self.seconds - self.elapsed

    def report(self, task: str, done: float) -> None:
        self._task, self._done = task, done
        self._show(task, max(done, self.elapsed / self.seconds if self.seconds else 0), *_QUIET)

    def context(self, seconds: float = math.inf, *, abort: bool = False) -> Context:
        """Return a context for so many seconds. With `abort`, work that outlasts them raises `OutOfTime`."""
        deadline = self.elapsed + seconds if abort else math.inf

        def watch(*_: object) -> None:
            if self.elapsed > deadline:
                raise OutOfTime
            self.report(self._task, self._done)

        return Context(self.threads, max(seconds, 0), watch)
