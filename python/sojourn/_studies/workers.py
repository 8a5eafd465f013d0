"""One face for the places where scenarios run: this machine's cores, a Dask cluster, or a user's executor."""

from __future__ import annotations

import os
import threading
import time
from typing import TYPE_CHECKING, Any

from sojourn._studies.outcome import Outcome, Scenario, Study, run_batch

if TYPE_CHECKING:
    from concurrent.futures import Future

    Task = Future[tuple[list[Outcome], float]]

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# Assumed of an executor that does not tell its size: too many only makes its queue longer.
_UNKNOWN_SIZE = 512


class Workers:
    """An executor that belongs to the user, and is left running."""

    def __init__(self, executor: Any, study: Study) -> None:
        self._executor, self._study = executor, study

    def submit(self, scenarios: list[Scenario]) -> Task:
        task: Task = self._executor.submit(run_batch, self._study, scenarios)
        return task

    def cancel(self, task: Task) -> None:
        task.cancel()

    def size(self) -> int:
        """Return how many tasks can run at once."""
        return getattr(self._executor, "_max_workers", None) or _UNKNOWN_SIZE

    def restart(self) -> bool:
        """Replace the workers after one has died, and say whether that was possible."""
        return False

    def close(self) -> None:
        """End the workers, if they were started for this sweep."""


class _DaskWorkers(Workers):
    def __init__(self, client: Any, study: Study) -> None:
        super().__init__(client.get_executor(pure=False), study)  # A study may be random, so equal calls all run.
        self._client = client
        self._size, self._next_count = 0, 0.0

    def size(self) -> int:
        if time.monotonic() >= self._next_count:  # Workers come and go.
            # Twice the threads hides the network's delay, and a backlog makes an adaptive cluster grow.
            self._size = max(2 * sum(self._client.nthreads().values()), 8)
            self._next_count = time.monotonic() + 1
        return self._size


class _LocalWorkers(Workers):
    """Processes that share this machine's cores out among them."""

    def __init__(self, study: Study, scenarios: int) -> None:
        import loky

        cores = loky.cpu_count()
        self._processes = min(cores, scenarios)
        self._environment = dict.fromkeys(_THREAD_VARIABLES, str(cores // self._processes))
        self._environment["TQDM_DISABLE"] = "1"  # The bars of single solves would garble that of the sweep.
        super().__init__(self._start(), study)

    def _start(self) -> Any:
        import loky

        return loky.ProcessPoolExecutor(
            self._processes, initializer=_end_with_parent, initargs=(os.getpid(),), env=self._environment
        )

    def cancel(self, task: Task) -> None:
        """Leave it to `close`, which fails every pending task and would trip over a cancelled one."""

    def size(self) -> int:
        return int(self._processes)

    def restart(self) -> bool:
        self.close()
        self._executor = self._start()
        return True

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)


def workers_for(executor: Any, study: Study, scenarios: int) -> Workers:
    if executor is None:
        return _LocalWorkers(study, scenarios)
    if hasattr(executor, "get_executor"):
        return _DaskWorkers(executor, study)
    import loky

    # The wrapper lets the standard library's process pool ship a notebook's functions.
    return Workers(executor, loky.wrap_non_picklable_objects(study, keep_wrapper=False))


def _end_with_parent(parent: int) -> None:
    """Keep a worker from outliving a sweep that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
