"""Fitting the inputs that a hospital seldom measures to the results that it does."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

import sojourn as sj
from sojourn.models._shared.parameters import checked, positive
from sojourn.models.emergency._department import Department, check_department
from sojourn.models.emergency._performance import Performance
from sojourn.models.emergency._simulating import overload, simulate, whole_cycles
from sojourn.models.emergency._translation import MINUTES, loads, mean_physicians, needs

_DIGITS = 4  # More would be lost in the noise of the simulation.
_HIGHEST_LOAD = 0.999


def calibrate(
    department: Department,
    *,
    stay_minutes: float | None = None,
    event_rate: float | None = None,
    physicians_busy: float | None = None,
    replications: int = 1000,
    seed: int = 0,
    threads: int | None = None,
) -> Department:
    """Return the department with inputs fitted so that, under its own design, it gives the results that are stated.

    `physicians_busy` scales all visits, `stay_minutes` all tests, and `event_rate` all risks. Each replication measures
    a week after a week of warm-up, both rounded up to whole cycles.
    """
    check_department(department)
    given = {"stay_minutes": stay_minutes, "event_rate": event_rate, "physicians_busy": physicians_busy}
    targets = {name: checked(value, name, positive) for name, value in given.items() if value is not None}
    if not targets:
        raise sj.ModelError("calibrate needs stay_minutes, event_rate or physicians_busy to fit to")
    hours = whole_cycles(department)

    @cache
    def outcome(d: Department) -> Performance:
        if cause := overload(d):
            raise sj.Unstable(f"{cause}, so there is no steady {' or '.join(targets)} to fit to")
        return simulate(d, replications=replications, seed=seed, hours=hours, warmup_hours=hours, threads=threads)

    d = department
    if "physicians_busy" in targets:
        busy = float(needs(d).visit_hours.sum())
        d = _scaled_to(d, targets["physicians_busy"], busy, "simple_visit_minutes", "complex_visit_minutes")
        if loads(d)["physicians"] >= 1:
            raise sj.ModelError(f"physicians_busy must be below the mean of physicians, {mean_physicians(d):.4g}")
    if "stay_minutes" in targets:
        d = _with_stay(d, targets["stay_minutes"], outcome)
    if "event_rate" in targets:
        d = _scaled_to(d, targets["event_rate"], outcome(d).event_rate.value, "risks")
    return d


def _with_stay(d: Department, target: float, outcome: Any) -> Department:
    from scipy.optimize import brentq

    def with_tests(factor: float) -> Department:
        return _scaled_to(d, factor, 1, "test_minutes")

    def excess(factor: float) -> float:
        return float(np.log(max(outcome(with_tests(factor)).stay_minutes.value, 1e-9) / target))

    if not excess(0) < 0:
        raise sj.ModelError(
            f"stay_minutes is {target:g}, but even without any tests the stay is "
            f"{outcome(with_tests(0)).stay_minutes.value:.0f} minutes. Shorten the visits or the preparation, or check "
            "arrival_rate, beds and physicians."
        )
    # The hours in a bed are linear in the factor. They can neither exceed the stay nor overload the beds.
    none, some = (float(needs(with_tests(factor)).bed_hours.sum()) for factor in (0, 1))
    if some == none:
        raise sj.ModelError("test_minutes must be above 0 to be fitted to stay_minutes")
    room = some / max(load for name, load in loads(with_tests(1)).items() if name != "physicians")
    most = (min(2 * target * d.arrival_rate / MINUTES, _HIGHEST_LOAD * room) - none) / (some - none)
    if most <= 0 or excess(most) < 0:
        raise sj.ModelError(
            f"stay_minutes is {target:g}, but tests that long would overload the department. Check arrival_rate, beds "
            "and patients_per_physician."
        )
    return with_tests(brentq(excess, 0, most, xtol=1e-9, rtol=5 * 10**-_DIGITS))


def _scaled_to(d: Department, target: float, present: float, *names: str) -> Department:
    if not present > 0:
        raise sj.ModelError(f"{' and '.join(names)} cannot be fitted, since what they bring about is 0")
    rounded = np.vectorize(lambda value: float(f"{value * target / present:.{_DIGITS}g}"))
    return replace(d, **{name: rounded(getattr(d, name)).tolist() for name in names})
