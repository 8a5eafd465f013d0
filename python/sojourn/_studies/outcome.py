"""Running scenarios and recording how they ended. This is the part of a sweep that runs in its workers."""

from __future__ import annotations

import numbers
import pickle
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Study: TypeAlias = Callable[..., Mapping[str, Any]]
Scenario: TypeAlias = dict[str, Any]

ERROR_COLUMN = "error"


class Outcome(NamedTuple):
    outputs: dict[str, bool | int | float | str | None]
    error: str | None = None
    final: bool = True  # False if the machine is to blame, so that another run may succeed.


def failure(error: BaseException, *, final: bool) -> Outcome:
    message = f"{type(error).__name__}: {error}".removesuffix(": ")
    if isinstance(error, pickle.PicklingError) and error.__cause__:  # Only its traceback names the object to blame.
        message += " " + str(error.__cause__).strip('"\n').rpartition("\n")[2]
    return Outcome({}, message, final)


def run_batch(study: Study, scenarios: list[Scenario]) -> tuple[list[Outcome], float]:
    """Return the outcomes, and the seconds that they took."""
    start = time.perf_counter()
    return [_run(study, scenario) for scenario in scenarios], time.perf_counter() - start


def _run(study: Study, scenario: Scenario) -> Outcome:
    try:
        return Outcome(_plain_outputs(study(**scenario), scenario))
    except (Exception, SystemExit) as error:
        return failure(error, final=not isinstance(error, MemoryError | OSError | ImportError))


def _plain_outputs(returned: Any, scenario: Scenario) -> dict[str, Any]:
    if type(returned).__name__ == "Series":  # Known by name, since a worker need not import pandas.
        returned = dict(returned)
    if not isinstance(returned, Mapping):
        raise TypeError(f"the study must return a dict of numbers, not {returned!r:.100}")
    echoed = {name for name in scenario if name in returned and returned[name] is scenario[name]}
    outputs = {str(name): _plain(name, value) for name, value in returned.items() if name not in echoed}
    for name, value in outputs.items():
        if name == ERROR_COLUMN or (name in scenario and value != scenario[name]):
            raise ValueError(f"the study returned {name!r}, but the table has a column of that name already")
    return outputs


def _plain(name: object, value: object) -> object:
    """Return the value as a type that a checkpoint gives back unchanged."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    raise TypeError(f"the study returned a {type(value).__name__} for {name!r}, where a number or text is needed")
