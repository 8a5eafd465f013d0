"""The engine's settings for threads, which a sweep adjusts for its workers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from sojourn import _core


@contextmanager
def at_most_threads(threads: int) -> Iterator[None]:
    """Lower the default number of threads, for solves on the calling thread only."""
    before = _core.cap_default_threads(threads)
    _core.cap_default_threads(min(before, threads))
    try:
        yield
    finally:
        _core.cap_default_threads(before)


def default_threads() -> int:
    """Return how many threads a solve on the calling thread may use."""
    return _core.Context(0, 0, None).threads


def bound_cores() -> set[int]:
    """Return the cores to which OpenMP binds its threads: none, unless OMP_PROC_BIND or OMP_PLACES is set."""
    return set(_core.bound_processors())


def cpu_quota() -> float:
    """Return the tightest CPU quota of this process's control groups, in cores. It is infinite if there is none."""
    return _core.cpu_quota()
