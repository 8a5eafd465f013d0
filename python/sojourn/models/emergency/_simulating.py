"""Simulating the department, and searching for the best way to split it into streams."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import sojourn as sj
from sojourn._engine.threads import default_threads
from sojourn.models._shared.deadline import check_time
from sojourn.models._shared.parameters import Checked, checked_list, count, one_of
from sojourn.models.emergency._department import Department, check_department, is_streamed, most_physicians, within
from sojourn.models.emergency._performance import Gains, Performance
from sojourn.models.emergency._simulator import Overflowing
from sojourn.models.emergency._simulator import simulate as run_replications
from sojourn.models.emergency._translation import loads, translate

if TYPE_CHECKING:
    import pandas as pd

WEEK = 168.0

_Found = TypeVar("_Found")


@dataclass(frozen=True)
class _Experiment(Checked):
    replications: int = count(1, "", most=10**6)
    seed: int = count(0, "", least=0, most=2**64 - 1)
    hours: float = within(1e-3, 1e9)(WEEK, "")
    warmup_hours: float = within(0, 1e9)(WEEK, "")
    threads: int | None = count(None, "", most=1024)
    goal: str = one_of("stay_minutes", "", among=Gains._fields)


class Split(NamedTuple):
    """What `best_split` found."""

    department: Department  # With the best split that was tried.
    table: pd.DataFrame  # A row for each, the best first.


def simulate(
    department: Department,
    *,
    replications: int = 5000,
    seed: int = 0,
    hours: float = WEEK,
    warmup_hours: float = WEEK,
    threads: int | None = None,
    physician: sj.Policy | None = None,
) -> Performance:
    """Return estimates from replications that each start empty, warm up, and are then measured for `hours`.

    A seed gives the same numbers on any number of threads, and the same patients to any design, beds and staffing.
    `physician` is a solved policy of `model`, which each physician follows wherever it names an available patient.
    If the department cannot keep up, the estimates grow with the run: they are the `.result` of a `NotConverged`.
    """
    experiment = _Experiment(replications, seed, hours, warmup_hours, threads)
    check_department(department)
    return _if_stable(department, _run(department, experiment, physician))


def best_split(
    department: Department,
    goal: str = "stay_minutes",
    *,
    beds: Iterable[int] | None = None,
    physicians: Iterable[int] | None = None,
    replications: int = 200,
    seed: int = 0,
    hours: float = WEEK,
    warmup_hours: float = WEEK,
    threads: int | None = None,
) -> Split:
    """Try each of `beds` with each of `physicians` for the first stream, and return the best and a table of all.

    `goal` is "stay_minutes" or "event_rate". By default it tries whatever leaves each stream at least one of each.
    All meet the same patients. The winner's estimate is flattered by the search, so simulate it with another seed.
    """
    import pandas as pd

    experiment = _Experiment(replications, seed, hours, warmup_hours, threads, goal)
    check_department(department)
    if not is_streamed(department):
        raise sj.ModelError(f"design must be a kind of streaming to have a split, not {department.design!r}")
    splits = itertools.product(
        _candidates(beds, "beds", department.beds), _candidates(physicians, "physicians", most_physicians(department))
    )
    rows = []
    for stream_beds, stream_physicians in splits:
        outcome = _run(replace(department, stream_beds=stream_beds, stream_physicians=stream_physicians), experiment)
        row: dict[str, float] = {"stream_beds": stream_beds, "stream_physicians": stream_physicians}
        for name in Gains._fields:
            row |= {name: getattr(outcome, name).value, f"{name}_se": getattr(outcome, name).standard_error}
        rows.append(row)
    table = pd.DataFrame(rows).sort_values(goal, kind="stable", ignore_index=True)
    best = replace(department, **table.loc[0, ["stream_beds", "stream_physicians"]])
    return _if_stable(department, Split(best, table))


def overload(department: Department) -> str | None:
    """Say which resource falls short of the work, if one does."""
    name, load = max(loads(department).items(), key=lambda item: item[1])
    return f"arrival_rate needs {load:.0%} of what {name} allows" if load >= 1 else None


def whole_cycles(department: Department) -> float:
    """Return the hours of a week, rounded up to whole cycles of the arrivals and the staffing."""
    return department.cycle_hours * math.ceil(WEEK / department.cycle_hours)


def _candidates(given: Iterable[int] | None, name: str, total: int) -> Iterable[int]:
    if given is None:
        return range(1, total) or (0, 1)
    return dict.fromkeys(checked_list(given, name, each=partial(count, least=0, most=total)))


def _if_stable(department: Department, found: _Found) -> _Found:
    if cause := overload(department):
        raise sj.NotConverged(
            f"{cause}, so the estimates grow with the length of the run. "
            "Lower the load, or take this error's .result for the hours that were simulated.",
            found,
        )
    return found


def _run(department: Department, experiment: _Experiment, physician: sj.Policy | None = None) -> Performance:
    if is_streamed(department) and None in (department.stream_beds, department.stream_physicians):
        raise sj.ModelError(f"{department.design} needs stream_beds and stream_physicians, which best_split can find")
    window = experiment.warmup_hours, experiment.warmup_hours + experiment.hours
    runs = experiment.replications, experiment.seed, experiment.threads or default_threads()
    check_time()
    try:
        tallies = run_replications(translate(department, physician), *window, *runs, check_time)
    except Overflowing as error:
        raise sj.Unstable(str(error)) from None
    return Performance(department, experiment.hours, tallies)
