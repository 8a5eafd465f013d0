"""The physician's model, its rules and the picture of a policy."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import sojourn as sj
from sojourn.models.emergency import formulas
from sojourn.models.emergency._fields import CLASSES
from sojourn.models.emergency._parameters import Parameters

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DECISION = "physician"

_MOST_WORK = 2e7  # States times the square of the free variables, which is about ten seconds' worth.


def model(parameters: Parameters) -> sj.Model:
    """Return the model, with the variables `available_US` to `available_NC` and `in_tests_US` to `in_tests_NC`.

    The decision "physician" is a label or "idle", and may interrupt a visit. The patient in a visit counts as
    available, and an arrival to a full system is lost at no cost.
    """
    p = parameters
    if not p.clearing:
        _require_stable(p)
    m = sj.Model()
    physician = m.control(DECISION)
    ready, tested = [], []
    for place, label in enumerate(CLASSES):
        available, in_tests = _declare(m, p, place)
        ready.append(available)
        tested.append(in_tests)
        m.cost(p.risks[place] * (available + in_tests))
        if not p.clearing:
            m.event(f"{label} arrives", rate=p.arrival_rates[place], step={available: +1})
        running = in_tests if p.test_servers is None else sj.minimum(in_tests, p.test_servers)
        m.event(f"{label} test ends", rate=_test_rates(p)[place] * running, step={in_tests: -1, available: +1})
        visit, rate, leaving = physician.option(label), p.visit_rates[place], p.exit_chances[place]
        visit.event(f"{label} leaves", rate=rate * leaving, step={available: -1})
        visit.event(f"{label} goes for a test", rate=rate * (1 - leaving), step={available: -1, in_tests: +1})
    physician.option("idle", when=None if p.idling else sum(ready) == 0)
    if not p.clearing and p.capacity is not None:
        m.truncate(sum(ready) + sum(tested) <= p.capacity)
    return m


def objective(parameters: Parameters) -> sj.Average | sj.Total:
    """Return the rate of adverse events, or for clearing their expected number."""
    return sj.Total() if parameters.clearing else sj.Average()


def refuse_slow_solve(parameters: Parameters, tol: float) -> None:
    """Raise an error if the solver's own limits would need minutes to reach `tol`."""
    from scipy.stats import poisson

    p = parameters
    if p.clearing or p.capacity is not None:
        return
    free = sum(1 + (leaving < 1) for rate, leaving in zip(p.arrival_rates, p.exit_chances, strict=True) if rate > 0)
    # Under processor sharing the available patients are geometric, and those in tests Poisson.
    load, away = formulas.physician_load(p), sum(_mean_in_tests(p))
    digits = math.log(max(min(tol, 1), 1e-16) / 10)
    present = math.ceil(poisson.isf(0.01, away) + digits / math.log(load)) if free else 0
    if (states := math.comb(present + free, free)) * free**2 > _MOST_WORK:
        fits = next(most for most in itertools.count() if math.comb(most + 1 + free, free) * free**2 > _MOST_WORK / 2)
        raise sj.ModelError(
            f"with capacity=none, {free} numbers of patients vary freely, and a tolerance of {tol:g} needs about "
            f"{states:.0e} states, which takes minutes or more. Set capacity={fits} or less, or give --max-seconds "
            "to let the solver try."
        )


def heuristics(parameters: Parameters) -> dict[str, dict[str, Any]]:
    """Return the paper's index rule, and the fixed order US, UC, NS, NC. Neither idles while there is work."""
    orders = {"index": formulas.index_order(parameters), "fixed order": CLASSES}
    return {name: {DECISION: sj.priority(*order, "idle")} for name, order in orders.items()}


def plot(result: sj.Result, ax: Axes | None = None) -> Axes:
    """Draw whom the physician sees, over the available patients of two labels: UC and NS, if there can be any."""
    never = {each.name: each.max == 0 for each in result.model.variables}
    drawn = sorted((f"available_{label}" for label in ("UC", "NS", "US", "NC")), key=never.__getitem__)[:2]
    rest: dict[Any, int | range] = {name: 0 for name in never if name not in drawn}
    axes: Axes = result.policy.plot(drawn[0], drawn[1], at=rest, ax=ax)
    axes.set_title("with nobody else present", fontsize="medium")
    return axes


def _declare(m: sj.Model, p: Parameters, place: int) -> tuple[sj.Expr, sj.Expr]:
    """Declare one label's variables, leaving out the values that they can never take."""
    ready = int(p.clearing) if p.available is None else p.available[place]
    away = p.in_tests[place]
    most = ready + away if p.clearing or p.arrival_rates[place] == 0 else None
    available = m.var(f"available_{CLASSES[place]}", max=most, start=ready)
    in_tests = m.var(f"in_tests_{CLASSES[place]}", max=away if p.exit_chances[place] == 1 else most, start=away)
    if most is not None:
        m.require(available + in_tests <= most)
    return available, in_tests


def _test_rates(p: Parameters) -> tuple[float, ...]:
    return p.test_rate if isinstance(p.test_rate, tuple) else (p.test_rate,) * len(CLASSES)


def _mean_in_tests(p: Parameters) -> list[float]:
    terms = zip(p.arrival_rates, p.exit_chances, _test_rates(p), strict=True)
    return [arrivals * (1 - leaving) / leaving / rate for arrivals, leaving, rate in terms]


def _require_stable(p: Parameters) -> None:
    if (load := formulas.physician_load(p)) >= 1:
        raise sj.Unstable(
            f"the physician's load (the sum of arrival_rates / exit_chances / visit_rates) is {load:.6g}, "
            "and must be below 1"
        )
    for label, needed in zip(CLASSES, _mean_in_tests(p), strict=True):
        if p.test_servers is not None and needed >= p.test_servers:
            raise sj.Unstable(f"test_servers is {p.test_servers}, but the tests of {label} need over {needed:.6g}")
