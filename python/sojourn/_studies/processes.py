"""This machine's worker processes: a loky pool that lasts for one sweep."""

from __future__ import annotations

import gc
import math
import os
import shutil
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Any

import loky

from sojourn._base import system
from sojourn._engine.threads import bound_cores, cpu_quota
from sojourn._studies.rows import Batch, run_pickled

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def unbound() -> AbstractContextManager[None]:
    """Give this thread all its cores back. OMP_PROC_BIND ties it to one, which its workers would inherit."""
    return system.on_cores(bound_cores())


def usable_cores() -> int:
    # loky reads only the topmost control group, and so misses the quotas of systemd and of batch schedulers.
    with unbound():
        return math.ceil(min(float(loky.cpu_count()), cpu_quota()))


def new_pool(processes: int, threads: int) -> Any:
    if loky.backend.utils.psutil is None and not any(map(shutil.which, ["pgrep", "taskkill"])):
        loky.process_executor.kill_process_tree = _kill  # loky's own needs one of those, and hangs without.
    environment = dict.fromkeys(_THREAD_VARIABLES, str(threads))
    environment["OMP_PROC_BIND"] = "false"  # Every worker would bind itself to the same first core.
    environment["TQDM_DISABLE"] = "1"  # The bars of single solves would garble that of the sweep.
    return loky.ProcessPoolExecutor(
        processes, initializer=_start_worker, initargs=(os.getpid(), list(sys.path)), env=environment
    )


def submit_to(pool: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    """Return the future of a call. Ctrl-C waits meanwhile, because a pool that is half started cannot be ended."""
    handler, held = signal.getsignal(signal.SIGINT), []
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        return pool.submit(function, *arguments)
    signal.signal(signal.SIGINT, lambda *interruption: held.append(interruption))
    try:
        return pool.submit(function, *arguments)
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])


def end_pool(pool: Any) -> None:
    """Kill the workers, and wait for the thread that fed them, as loky does not.

    Left running, that thread frees the pool's semaphores. A program that exits meanwhile stops it halfway, and
    loky then reports a leak.
    """
    calls = pool._call_queue
    pool.shutdown(kill_workers=True)  # A study may have left a thread running.
    if calls is not None and calls._thread is not None:
        calls._buffer.clear()  # What is still unsent may be large.
        calls._finalize_close(calls._buffer, calls._notempty)  # Tells the thread to end.
        system.wait_for_writer(calls._thread, calls._reader)


def serve(study: bytes, scenarios: bytes, threads: int) -> Batch:
    """Run a batch. The arguments are unpickled here because loky takes a failure of its own to do so for a crash."""
    batch = run_pickled(study, scenarios, threads, is_alone=True)
    with suppress(OSError, ValueError, AttributeError):  # The worker is killed in the end, with what it has buffered.
        sys.stdout.flush()
    return batch


def _kill(process: Any) -> None:
    if process.is_alive():
        system.kill(process.pid)
    process.join()


def _start_worker(parent: int, path: list[str]) -> None:
    sys.path[:] = path
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches the workers too, but the sweep ends them itself.
    threading.Thread(target=_end_with_parent, args=(parent,), daemon=True).start()
    gc.freeze()  # Spares each collection, and the one that loky forces, a walk through all the modules.


def _end_with_parent(parent: int) -> None:
    """Keep a worker from outliving a sweep that is killed."""
    system.wait_for_parent(parent)
    os._exit(1)
