"""What runs inside one of this machine's workers, which may serve several sweeps in turn."""

from __future__ import annotations

import gc
import importlib
import os
import pickle
import random
import signal
import sys
import threading
import time
from types import ModuleType
from typing import NamedTuple

from sojourn._studies.outcome import Outcome, Study, run_batch

_resident: _Resident


class Traces(NamedTuple):
    """What a worker has gathered since its last batch, and a new one would not have."""

    modules: list[str]  # Their files.
    has_threads: bool


def move_in(parent: int, path: list[str]) -> None:
    """Prepare a new worker."""
    global _resident
    sys.path[:] = path
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches idle workers too. The sweep ends the busy ones.
    if os.name == "posix":
        threading.Thread(target=_end_with_parent, args=(parent,), daemon=True).start()
    gc.freeze()  # Spares each collection, and the one that loky forces, a walk through all the modules.
    _resident = _Resident()


def serve(sweep: int, study: bytes, scenarios: bytes) -> tuple[list[Outcome], float, Traces]:
    """Run a batch. The arguments are unpickled here because loky takes a failure of its own to do so for a crash."""
    outcomes, seconds = run_batch(_resident.study_of(sweep, study), pickle.loads(scenarios))
    return outcomes, seconds, _resident.traces()


class _Resident:
    def __init__(self) -> None:
        self._folder, self._environment, self._path = os.getcwd(), dict(os.environ), list(sys.path)
        self._threads = threading.active_count()
        self._reported: set[str] = set()
        self._studies: dict[int, Study] = {}  # That of the latest sweep.

    def study_of(self, sweep: int, pickled: bytes) -> Study:
        if sweep not in self._studies:
            if self._studies:
                self._tidy()
            self._studies = {sweep: pickle.loads(pickled)}
        return self._studies[sweep]

    def traces(self) -> Traces:
        files = []
        if len(sys.modules) != len(self._reported):
            modules = sys.modules.copy()
            files = [_file_of(modules[name]) for name in modules.keys() - self._reported]
            self._reported = set(modules)
        return Traces([file for file in files if file], threading.active_count() > self._threads)

    def _tidy(self) -> None:
        """Undo what the last study may have done to the process."""
        os.chdir(self._folder)
        if os.environ != self._environment:
            os.environ.clear()
            os.environ.update(self._environment)
        sys.path[:] = self._path
        importlib.invalidate_caches()
        random.seed()
        if numpy_random := sys.modules.get("numpy.random"):
            numpy_random.seed()


def _file_of(module: object) -> str | None:
    """Look without waking a module that loads lazily."""
    return object.__getattribute__(module, "__dict__").get("__file__") if issubclass(type(module), ModuleType) else None


def _end_with_parent(parent: int) -> None:
    """Keep a worker from outliving a sweep that is killed."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
