"""The process from time 0."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn._analysis.measures import branches_of, event_name
from sojourn._analysis.network import after_deciding
from sojourn._analysis.network.decisions import possible_starts
from sojourn._analysis.time import Evolution, Start, costliness, evolve, follow, pace_of, tail_weight
from sojourn._api.network_policy import NetworkPolicy
from sojourn._api.policy import Policy
from sojourn._api.result import Result
from sojourn._api.solve import snapshot, thread_limit
from sojourn._base.errors import ModelError, NotConverged, WrongType, real_number, refuse_time, whole_number
from sojourn._base.progress import ProgressBar
from sojourn._engine import Context, Evaluator, Floats, TimedPicks, read_only
from sojourn._lang.description import Description
from sojourn._lang.expr import MAX_COORDINATE, Expr, ExprLike, as_expr, brief
from sojourn._lang.model import Event, Model
from sojourn._lang.network import Wiring
from sojourn._lang.rules import PolicyLike, as_plan
from sojourn._lang.schedules import at_time, schedules_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_TOL = 1e-13
# How much of a mean may lie beyond the limits. Where more does, a smaller tolerance takes them farther out.
_LEAST_MEAN_TOL, _BORROWED_TOL = 1e-7, 1e-4
_FARTHER, _FARTHEST_TOL = 1e-8, 1e-50
_MOST_TIMES = 10**7


class Transient:
    """What `transient` found. Each array has an entry for each of the times."""

    def __init__(
        self, description: Description, policy: TimedPicks | None, start: Start | None, times: Floats, tol: float
    ) -> None:
        self._description, self._policy, self._start, self._times, self._tol = description, policy, start, times, tol
        self._found: Evolution | None = None

    @property
    def times(self) -> Floats:
        """The times that were asked for."""
        return read_only(self._times)

    @property
    def total(self) -> Floats:
        """The expected cost minus reward from time 0, or the reverse if the model maximises."""
        costs = self._wide_enough(costliness(self._description), "the total").costs
        return np.asarray(0.0 - costs if self._description.maximize else 0.0 + costs)

    def mean(self, expr: ExprLike) -> Floats:
        """Return the mean of an expression; for a condition, the probability that it holds."""
        wanted, run = as_expr(expr, "the argument of mean"), self
        # A solved policy's limits cannot grow, and were chosen for the tolerance of a solve.
        is_borrowed = self._description.untruncated is not None
        tol = max(self._tol, _BORROWED_TOL if is_borrowed else _LEAST_MEAN_TOL)
        while True:
            built, resolution = run._evolution.built, run._evolution.resolution
            rows = [
                (shares @ values, shares @ np.abs(values), tail_weight(built, shares, values, resolution))
                for shares, values in run._tabulated(wanted, "the argument of mean", is_mean=True)
            ]
            means, sizes, tails = np.array(rows).T
            if wanted._is_condition or tails.max() <= tol * sizes.max():
                return np.ascontiguousarray(means)
            if is_borrowed or run._tol < _FARTHEST_TOL:
                raise NotConverged(
                    f"the mean of {brief(wanted)} depends on states beyond the automatic limits. To see further, "
                    "write a model.truncate(...), or say what to do there with policy.otherwise({decision: rule})."
                )
            run = run._farther

    def quantile(self, expr: ExprLike, q: float) -> Floats:
        """Return the least value that an expression is at or below with probability `q` or more."""
        return self._quantiles(expr, [q]).ravel()

    def count(self, event: str | Event, choice: str | None = None) -> Floats:
        """Return the expected firings of an event from time 0, or those with one choice."""
        branches = branches_of(self._description, event, choice)
        evolution = self._wide_enough(pace_of(self._description, event_name(event)), "the count")
        return np.asarray(evolution.firings[:, branches].sum(axis=1))

    def plot(self, expr: ExprLike, *, ax: Axes | None = None) -> Axes:
        """Draw an expression's mean inside bands of its quantiles, and return the Matplotlib axes."""
        from sojourn._plots import BAND_LEVELS, plot_transient

        wanted = as_expr(expr, "the argument of plot")
        bands = None if wanted._is_condition else self._quantiles(wanted, BAND_LEVELS)
        return plot_transient(self._times, wanted, self.mean(wanted), bands, self._description.clock, ax)

    def _wide_enough(self, proxy: Expr, what: str) -> Evolution:
        """Return the process within limits that hold an amount which accrues at about this rate."""
        run = self
        is_automatic = (
            self._description.untruncated is None and run._evolution.built.description.untruncated is not None
        )
        while is_automatic and not run._evolution.holds(proxy, max(self._tol, _LEAST_MEAN_TOL)):
            if run._tol < _FARTHEST_TOL:
                raise NotConverged(
                    f"{what} depends on states beyond the automatic limits, and may be infinite. "
                    "To see further, write a model.truncate(...)."
                )
            run = run._farther
        return run._evolution

    @cached_property
    def _farther(self) -> Transient:
        return Transient(self._description, self._policy, self._start, self._times, self._tol * _FARTHER)

    def _quantiles(self, expr: ExprLike, levels: Sequence[float]) -> Floats:
        for q in levels:
            if not 0 < real_number(q, "q") < 1:
                raise ModelError(f"q must lie strictly between 0 and 1, as 0.9 does, not {q}")
        columns, known = [], None
        for shares, values in self._tabulated(expr, "the argument of quantile"):
            if values is not known:
                known, (distinct, places) = values, np.unique(values, return_inverse=True)
            below = np.bincount(places, shares).cumsum()
            # Rounding must not decide a level that is met exactly.
            columns.append(distinct[below.searchsorted(np.multiply(levels, below[-1] * (1 - 1e-13)))])
        return np.array(columns).T

    def _tabulated(self, expr: ExprLike, what: str, *, is_mean: bool = False) -> Iterator[tuple[Floats, Floats]]:
        """Yield each time's distribution, and the expression's values then."""
        wanted, wiring = as_expr(expr, what), self._description.wiring
        if wiring is not None and wiring.reads_decision(wanted):
            wanted, course = wiring.written.check(wanted, what), self._evolution.course
            for time, shares in zip(self._times, self._evolution.distributions(), strict=True):
                yield shares, after_deciding(course, wanted, what, shares, time, is_mean=is_mean)
            return
        wanted = self._description.check(wanted, what)
        built, schedules = self._evolution.built, schedules_in(wanted)
        key, values = None, None
        for time, shares in zip(self._times, self._evolution.distributions(), strict=True):
            if values is None or key != (key := [each._at(time) for each in schedules]):
                try:
                    values = built.tabulate(wanted, what, None, time)
                except ModelError:  # It need only be defined where the process can be.
                    values = None
            yield shares, built.tabulate(wanted, what, shares, time) if values is None else values

    def _evolve(self, context: Context) -> str:
        self._found, complaint = evolve(self._description, self._policy, self._start, self._times, self._tol, context)
        return complaint

    @property
    def _evolution(self) -> Evolution:
        if self._found is None:  # A pickle holds only the question.
            self._evolve(Context(0, math.inf, None))
        assert self._found is not None
        return self._found

    def __reduce__(self) -> tuple[Any, ...]:
        return Transient, (self._description, self._policy, self._start, self._times, self._tol)

    def __repr__(self) -> str:
        times, states = self._times, self._evolution.built.mdp.size
        return f"<transient at {len(times):,} times from {times[0]:g} to {times[-1]:g}, over {states:,} states>"


def transient(
    model: Model,
    policy: PolicyLike | None = None,
    *,
    times: Iterable[float],
    start: Mapping[Any, int] | Result | None = None,
    tol: float = 1e-8,
    threads: int | None = None,
    progress: bool | None = None,
) -> Transient:
    """Return the process from time 0, on either clock.

    Args:
        model: The model. Variables that nothing bounds get automatic limits.
        policy: A solved policy, which follows the clock, or `{decision: rule}` with a rule for every decision.
        times: When to look, in ascending order; on the step clock, after how many steps.
        start: Values of the variables; or a result, for its long-run distribution at time 0 of the cycle. By default
            the start state.
        tol: The probability that may be misplaced.
        threads: The most threads to use; by default, OpenMP's setting.
        progress: Whether to show a bar; by default a slow run shows one on a terminal or in a notebook.

    Raises:
        NotConverged: The process presses against limits that cannot grow. Its `.result` is that within them.
    """
    description = snapshot(model)
    moments = _checked_times(times, description.clock)
    if not _LEAST_TOL <= real_number(tol, "tol") < 1:
        raise ModelError(f"tol must be from {_LEAST_TOL:g} to below 1, not {tol}")
    held, picks = follow(description, {} if policy is None else policy)
    begin = _start_of(description, start, may_widen=held.untruncated is None)
    if isinstance(start, Mapping) and begin is not None and held.wiring is not None:
        begin = _once_started(held.wiring, policy, begin)
    is_point = isinstance(start, Mapping) and begin is not None and len(begin.points) == 1
    if is_point and begin is not None and held.untruncated is None and picks is None:
        held, begin = _started_at(held, begin.points[0].tolist()), None
    found = Transient(held, picks, begin, moments, float(tol))
    with closing(ProgressBar(progress, description.reported)) as bar:
        complaint = found._evolve(Context(thread_limit(threads), math.inf, bar.update))
    if complaint:
        raise NotConverged(f"not converged to tol={tol:g}: {complaint}", found)
    return found


def _checked_times(times: Iterable[float], clock: str) -> Floats:
    refuse_time(times, "`times`")
    if isinstance(times, str | Mapping | set | frozenset) or not isinstance(times, Iterable):
        raise WrongType(f"`times` must be a list of times, such as range(25) or [8.0], not {times!r:.100}")
    if isinstance(times, range) and times[_MOST_TIMES:]:
        raise ModelError(f"`times` can have at most {_MOST_TIMES:,} entries")
    moments = np.array([real_number(time, "each of `times`") for time in times], dtype=float)
    if not moments.size:
        raise ModelError("`times` is empty")
    for time in moments[(moments < 0) | np.isinf(moments)][:1]:
        raise ModelError(f"each of `times` must be finite and not negative, but one is {time}")
    for place in np.flatnonzero(np.diff(moments) < 0)[:1]:
        raise ModelError(f"`times` must ascend, but {moments[place + 1]:g} comes after {moments[place]:g}")
    for time in moments[moments % 1 != 0][:1] if clock == "steps" else ():
        raise ModelError(f"on the step clock `times` counts steps, so it cannot hold {time:g}")
    return moments


def _start_of(description: Description, start: object, *, may_widen: bool) -> Start | None:
    names = [variable.name for variable in description.variables]
    if start is None:
        return None
    if isinstance(start, Result):
        theirs = [variable.name for variable in start._description.variables]
        if sorted(theirs) != sorted(names):
            raise ModelError(f"the result given as `start` has the variables {theirs}, but the model has {names}")
        points, probabilities = start._at_cycle_start(may_widen=may_widen)
        return Start(np.ascontiguousarray(points[:, list(map(theirs.index, names))]), probabilities)
    if not isinstance(start, Mapping):
        raise WrongType(f'`start` must be a dict such as {{"waiting": 5}}, or a result, not {start!r:.100}')
    point = [variable.start for variable in description.variables]
    for key, value in start.items():
        variable = description.variable(key)
        number = point[variable._index] = whole_number(value, f"the start of {variable.name!r}")
        least = -MAX_COORDINATE if variable.min is None else variable.min
        if not least <= number <= (MAX_COORDINATE if variable.max is None else variable.max):
            raise ModelError(f"the process cannot start at {variable.name}={number}, which is beyond its min or max")
    return Start(np.array([point], dtype=np.int64), np.ones(1))


def _once_started(wiring: Wiring, policy: PolicyLike | None, start: Start) -> Start:
    """Return where a network stands once its pools have acted at time 0."""
    whole = as_plan({} if policy is None else policy, "the policy")._as_joint()
    _, weights, shifts = possible_starts(wiring.compiled)
    if whole is not None and isinstance(whole.plain, Policy) and whole.wiring.layout.shape() == wiring.layout.shape():
        decisions = NetworkPolicy(whole.plain)._decisions
        shares, shifts = decisions.started(start.points)[0].shares[:, 0], decisions.starts[2]
    else:
        shares = np.nan_to_num(Evaluator(at_time(list(map(as_expr, weights)), 0.0))(start.points)[:, 0])
    return Start(start.points + shifts[shares > 0], shares[shares > 0] / shares.sum()) if shares.any() else start


def _started_at(description: Description, point: list[int]) -> Description:
    """Return the model with another start state, around which its states and limits are then chosen."""
    variables = [variable._starting_at(value) for variable, value in zip(description.variables, point, strict=True)]
    return replace(description, variables=variables)
