"""One interface to the places where scenarios run: this machine's cores, a Dask cluster, or a user's executor."""

from __future__ import annotations

import importlib
import io
import pickle
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import closing, contextmanager, suppress
from functools import cached_property, partial
from types import FunctionType
from typing import Any, TypeAlias

import cloudpickle

from sojourn._base.errors import ModelError
from sojourn._studies.processes import end_pool, new_pool, serve, submit_to, unbound, usable_cores
from sojourn._studies.rows import Batch, Scenario, Study, run_in_place, run_pickled

Task: TypeAlias = "Future[Batch]"

# Assumed of an executor that does not tell its size: too many only makes its queue longer.
_UNKNOWN_SIZE = 512
_FEWEST_DASK_TASKS = 8


class Workers:
    """An executor that belongs to the user, and is left running."""

    def __init__(self, executor: Any, study: Study, threads: int) -> None:
        self._executor, self._study, self._threads = executor, study, threads

    @cached_property
    def _pickled_study(self) -> bytes:
        return _pickled(self._study)

    def submit(self, scenarios: list[Scenario]) -> Task:
        task: Task = self._executor.submit(_Job(self, scenarios))
        return task

    def cancel(self, task: Task) -> None:
        task.cancel()

    def size(self) -> int:
        """Return how many tasks can run at once."""
        return _size_of(self._executor)

    def is_gone(self) -> bool:
        """Return whether the connection to the workers is lost for good, so that no task will end."""
        return False

    def restart(self) -> bool:
        """Replace the workers after one has died, and say whether that was possible."""
        return False


class _Job:
    """A batch for an executor of any kind. It runs in place unless the executor pickles it."""

    def __init__(self, workers: Workers, scenarios: list[Scenario]) -> None:
        self._workers, self._scenarios = workers, scenarios

    def __call__(self) -> Batch:
        return run_in_place(self._workers._study, self._scenarios, self._workers._threads)

    def __reduce__(self) -> tuple[Any, ...]:
        workers = self._workers
        return partial, (run_pickled, workers._pickled_study, _pickled(self._scenarios), workers._threads, False)


class _DaskWorkers(Workers):
    def __init__(self, client: Any, study: Study) -> None:
        # A study may be random, so equal calls all run. Dask runs a task on each core, so each has one thread.
        super().__init__(client.get_executor(pure=False), study, threads=1)
        self._client = client
        self._size, self._next_count = _FEWEST_DASK_TASKS, 0.0

    def submit(self, scenarios: list[Scenario]) -> Task:
        # A Dask worker that cannot import what it is sent drops its connection, and the task never ends. So it gets
        # only bytes and this function, which travels by value, and a missing module is an ordinary error.
        def unpack_and_run(job: bytes) -> Any:
            return pickle.loads(job)()

        job = _pickled(_Job(self, scenarios))
        try:
            task: Task = self._executor.submit(unpack_and_run, job)
        except Exception as error:  # Dask has several errors for a client that is closing.
            raise ConnectionError(f"the Dask scheduler took no more work: {error}") from error
        return task

    def size(self) -> int:
        if time.monotonic() >= self._next_count:  # Workers come and go.
            # Twice the threads hides the network's delay, and a backlog makes an adaptive cluster grow.
            with suppress(Exception):  # If the scheduler has gone, `is_gone` will say so.
                self._size = max(2 * sum(self._client.nthreads().values()), _FEWEST_DASK_TASKS)
            self._next_count = time.monotonic() + 1
        return self._size

    def is_gone(self) -> bool:
        return self._client.status in ("closing", "closed")

    def cancel(self, task: Task) -> None:
        if not self.is_gone():
            task.cancel()


class _LocalWorkers(Workers):
    """Processes that share this machine's cores out among them."""

    def __init__(self, study: Study, scenarios: int) -> None:
        cores = usable_cores()
        self._processes = min(cores, scenarios)
        threads = cores // self._processes
        super().__init__(new_pool(self._processes, threads), study, threads)

    def submit(self, scenarios: list[Scenario]) -> Task:
        task: Task = submit_to(self._executor, serve, self._pickled_study, _pickled(scenarios), self._threads)
        return task

    def cancel(self, task: Task) -> None:
        """Leave it to `close`, which fails every pending task and would trip over a cancelled one."""

    def restart(self) -> bool:
        self.close()
        self._executor = new_pool(self._processes, self._threads)
        try:
            submit_to(self._executor, int).result()
        except BrokenExecutor:
            raise ModelError(
                "the worker processes cannot start; they may have printed why. One cause is a file in the working "
                "directory that hides a module of Python's, as queue.py or random.py does: rename it."
            ) from None
        return True

    def close(self) -> None:
        end_pool(self._executor)


@contextmanager
def workers_for(executor: Any, study: Study, scenarios: int) -> Iterator[Workers]:
    with unbound():  # Pools start their workers as tasks are submitted.
        if executor is None:
            with closing(_LocalWorkers(study, scenarios)) as workers:
                yield workers
        elif hasattr(executor, "get_executor"):
            yield _DaskWorkers(executor, study)
        else:
            yield Workers(executor, study, max(1, usable_cores() // min(_size_of(executor), scenarios)))


def _size_of(executor: Any) -> int:
    return getattr(executor, "_max_workers", None) or _UNKNOWN_SIZE


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, FunctionType):
            try:
                value.__annotations__  # noqa: B018
            except NameError:  # Python 3.14 evaluates them only now, and a name may exist only for type checkers.
                library = importlib.import_module("annotationlib")
                value.__annotations__ = library.get_annotations(value, format=library.Format.STRING)
        elif type(value).__module__ == "annotationlib" and hasattr(value, "__forward_arg__"):
            return str, (value.__forward_arg__,)  # Such a name in a dataclass would bring all its module's globals.
        return super().reducer_override(value)


def _pickled(value: object) -> bytes:
    content = io.BytesIO()
    try:
        _Pickler(content).dump(value)
    except Exception as error:  # An object's own way to pickle can raise anything.
        raise pickle.PicklingError(f"the study or its inputs cannot be sent to the workers: {error}") from None
    return content.getvalue()
