"""One time limit for all the work behind an answer, however many solves and searches that takes.

    known = {}
    with suppress(OutOfTime), time_limit(max_seconds):
        known["optimal"] = in_time(sj.solve, m)
        for name, policy in heuristics(parameters).items():
            known[name] = in_time(sj.evaluate, m, policy)

Functions further down need no argument for the limit: they solve through `in_time`, and call `check_time` in long
loops. Outside a `time_limit` both have no effect. Work that heeds neither is interrupted a second late, if it is on the
main thread.
"""

from __future__ import annotations

import math
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from types import FrameType
from typing import Any, TypeVar

import sojourn as sj
from sojourn._base.errors import allowed_seconds
from sojourn._base.system import alarm

_Outcome = TypeVar("_Outcome")
_RAN_OUT = "max_seconds ran out"
_GRACE = 1.0  # Seconds for a solve that stopped on time to return its bounds.
_RETRY = 0.2
_LONGEST_ALARM = 1e8  # Some systems refuse more seconds than this.
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(sj.NotConverged):
    """The time limit has passed. `.result` is the unfinished solve, whose bounds hold, or `None`."""


class _Overdue(BaseException):
    """The alarm. Like Ctrl-C, it passes through code that catches `Exception`."""


@contextmanager
def time_limit(max_seconds: float | None) -> Iterator[None]:
    """Limit the block to `max_seconds`, or to what an enclosing limit leaves. It may raise `OutOfTime`."""
    seconds = allowed_seconds(max_seconds)
    token = _deadline.set(min(_deadline.get(), time.monotonic() + seconds))
    try:
        with _alarm(seconds + _GRACE):
            yield
    except _Overdue:
        raise OutOfTime(_RAN_OUT) from None
    finally:
        _deadline.reset(token)


def seconds_left() -> float | None:
    """Return what is left of the limit, as a value for `max_seconds`: `None` if there is no limit."""
    left = _deadline.get() - time.monotonic()
    return max(left, 0.0) if left < math.inf else None


def check_time() -> None:
    """Raise `OutOfTime` if the limit has passed."""
    if seconds_left() == 0:
        raise OutOfTime(_RAN_OUT)


def in_time(work: Callable[..., _Outcome], *arguments: Any, **settings: Any) -> _Outcome:
    """Call a function that takes `max_seconds`, such as `sj.solve`. Raise `OutOfTime` unless it finishes in time."""
    if seconds_left() is None:
        return work(*arguments, **settings)
    check_time()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "not converged", RuntimeWarning)
            outcome = work(*arguments, **settings, max_seconds=seconds_left())
    except sj.NotConverged as error:
        if seconds_left():
            raise
        raise OutOfTime(_RAN_OUT, error.result) from None
    # Automatic limits that have not settled leave `converged` true, so the clock decides too.
    if seconds_left() == 0 or not getattr(outcome, "converged", True):
        raise OutOfTime(_RAN_OUT, outcome)
    return outcome


def _alarm(seconds: float) -> AbstractContextManager[None]:
    is_possible = seconds < _LONGEST_ALARM and threading.current_thread() is threading.main_thread()
    return alarm(seconds, _RETRY, _interrupt) if is_possible else nullcontext()


def _interrupt(_: int, frame: FrameType | None) -> None:
    # An import that is cut off can leave its module unusable, so wait for the next alarm.
    if not any("importlib._bootstrap" in each.f_code.co_filename for each, _ in traceback.walk_stack(frame)):
        raise _Overdue
