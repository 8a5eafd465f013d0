"""This machine's worker processes. Starting them can take longer than a small sweep, so they wait for the next one.

They serve it only if new ones would do the same. That rules out any that have imported a module of the user's own,
which may hold what it read or worked out, even if its file has not changed.
"""

from __future__ import annotations

import multiprocessing
import os
import sys
import threading
from typing import Any

import loky

from sojourn._studies.installed import PACKAGE_FOLDERS, is_installed
from sojourn._studies.resident import Traces, move_in

_IDLE_SECONDS = 60
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

_waiting: dict[Pool, threading.Timer] = {}  # Whoever pops a pool owns it.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_waiting.clear)


class Pool:
    """Processes with some threads each, which serve one sweep at a time."""

    def __init__(self, processes: int, threads: int) -> None:
        self.is_reusable = multiprocessing.parent_process() is None  # A child process cannot exit before its own.
        self._setting = _setting(processes, threads)
        self._stamps = {folder: _stamp(folder) for folder in map(str, sys.path) if folder.endswith(PACKAGE_FOLDERS)}
        environment = dict.fromkeys(_THREAD_VARIABLES, str(threads))
        environment["TQDM_DISABLE"] = "1"  # The bars of single solves would garble that of the sweep.
        self.executor: Any = loky.ProcessPoolExecutor(
            processes, initializer=move_in, initargs=(os.getpid(), list(sys.path)), env=environment
        )

    @classmethod
    def take(cls, processes: int, threads: int) -> Pool:
        """Return a pool that is waiting, if it is as good as new, and otherwise a new one."""
        for pool in list(_waiting):
            if pool._claim():
                if pool._setting == _setting(processes, threads) and pool._is_up_to_date():
                    return pool
                pool.end()
        return cls(processes, threads)

    def note(self, traces: Traces) -> None:
        self.is_reusable &= not traces.has_threads and all(map(is_installed, traces.modules))
        if self.is_reusable:
            self._stamps.update({file: _stamp(file) for file in traces.modules if file not in self._stamps})

    def release(self) -> None:
        """Leave the workers, which must be idle, to wait for another sweep if they are fit for one."""
        if not self.is_reusable:
            self.end()
            return
        timer = threading.Timer(_IDLE_SECONDS, self._expire)
        timer.daemon = True
        _waiting[self] = timer
        timer.start()

    def end(self) -> None:
        self.is_reusable = False
        self.executor.shutdown(kill_workers=True)

    def _claim(self) -> bool:
        if timer := _waiting.pop(self, None):
            timer.cancel()
        return timer is not None

    def _expire(self) -> None:
        if self._claim():
            self.end()

    def _is_up_to_date(self) -> bool:
        return all(_stamp(path) == stamp for path, stamp in self._stamps.items())


def _setting(processes: int, threads: int) -> tuple[object, ...]:
    """Return what a new worker would inherit."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    streams = [_identity(descriptor) for descriptor in (1, 2)]
    return processes, threads, cores, streams, os.getcwd(), dict(os.environ), list(sys.path), list(sys.argv)


def _stamp(path: str) -> tuple[int, ...] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_ctime_ns, status.st_size


def _identity(descriptor: int) -> tuple[int, int] | None:
    try:
        status = os.fstat(descriptor)
    except OSError:
        return None
    return status.st_dev, status.st_ino
