"""What a policy does over a cycle, once the start has been forgotten."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from sojourn._analysis.measures import (
    NO_LONG_RUN,
    branches_of,
    event_name,
    paying_for,
    stand_in,
    sum_over_firings,
    summand,
)
from sojourn._analysis.time.anderson import fixed_point
from sojourn._analysis.time.averaging import cycle_mean, refuse_if_overloaded
from sojourn._analysis.time.control import Control
from sojourn._analysis.time.tails import pace_of, sizes_of, tail_weight, wider_limits
from sojourn._analysis.truncation import limits_of
from sojourn._analysis.truncation.limits import MOST_STATES
from sojourn._base.errors import ModelError, NotAvailable, NotConverged, TooLarge
from sojourn._engine import Context, Course, Floats, Leg, TimedSolved, Timeline
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, ExprLike, as_expr, brief
from sojourn._lang.model import Event
from sojourn._lang.objectives import Horizon
from sojourn._lang.rewriting import waive_costs
from sojourn._lang.schedules import Schedule, schedules_in

# A distribution is periodic once a cycle moves this little probability; or the second, if rounding allows no less.
_SETTLED, _NEARLY_SETTLED = 1e-13, 1e-10
_TAIL = 1e-15  # The probability that cut-off series may misplace in a whole cycle.
_PATIENCE = 300
_PLAIN_WIDENINGS, _MOST_WIDENINGS = 3, 8  # Between the two, they go on only while the tail thins.
# The next three are multiples of the tolerance.
_LAST_CHANGE = 1000  # By how much the last widening may change a mean. It changes the policy's grid of times too.
_SLACK_IF_FIXED = 100  # What the limits may cut off, if they cannot be widened.
_SHARP = 1e-4  # By how much one more cycle may change a mean that depends on tiny probabilities.
_SHARPENING_SECONDS, _PROOF_SECONDS = 30.0, 1.0
_MEAN = "the argument of mean"


def counted_legs(solved: TimedSolved, context: Context) -> Iterator[Leg]:
    """Yield legs whose times add up to the weight that each state's cost has in the headline number."""
    course, length = solved.course, solved.length
    if isinstance(solved.objective, Horizon):
        start = course.timeline.start()
    else:
        lost = -math.expm1(course.discount.over(length))
        start = _cycle_start(course, length, lost, context) / (lost or length)
    return course.forward(start, [0.0, length], _TAIL / (length or 1), context)


def _cycle_start(course: Course, period: float, renewed: float, context: Context) -> Floats:
    """Return the distribution that a cycle leaves as it is, if the share that discounting takes starts again."""
    start = course.timeline.start()

    def residual(distribution: Floats) -> Floats:
        legs = course.forward(distribution, [0.0, period], _TAIL / period, context)
        moved = deque(legs, maxlen=1)[0].distribution + renewed * start
        return np.asarray(moved / moved.sum() - distribution)

    is_stepped = course.timeline.description.clock == "steps"
    found, size, _ = fixed_point(
        residual,
        start,
        lambda left: float(np.abs(left).sum()),
        lambda: _SETTLED,
        is_periodic=is_stepped,
        enough=_NEARLY_SETTLED,
        patience=_PATIENCE,
    )
    if size > _NEARLY_SETTLED:
        raise NotConverged(
            f"the distribution at the start of a cycle does not settle: {size:.2g} of it still moves in each. "
            "Use sj.transient for the first cycles, or sj.simulate."
        )
    found = np.maximum(found, 0)
    return np.asarray(found / found.sum())


def _refuse_if_infinite(written: Description, amount: Expr) -> None:
    for signed in amount, -amount:
        waive_costs(description := written.copy())
        description.free.costs.append(signed)
        refuse_if_overloaded(description, _PROOF_SECONDS)


class CycleMeasures:
    """The long-run measures of a result with schedules: averages over a cycle, from the start state."""

    def __init__(self, solved: TimedSolved) -> None:
        self._solved = solved
        self._course = Course(solved.course.timeline, solved.course.policy)

    @cached_property
    def at_start(self) -> Floats:
        """The long-run distribution at time 0 of the cycle."""
        if isinstance(self._solved.objective, Horizon):
            raise NotAvailable(NO_LONG_RUN)
        return _cycle_start(self._course, self._solved.length, 0.0, self._solved.built.context())

    @property
    def shares(self) -> Floats:
        """The share of time in each state, in the engine's order; for a stage, the visits per unit time."""
        return self._totals[0]

    def mean(self, expr: ExprLike) -> float:
        """Return the mean of an expression, which may hold schedules. Automatic limits widen if it needs them to."""
        return self._settled_mean(as_expr(expr, _MEAN), self._solved.tol)[1]

    def wide_enough(self, amount: Expr, tol: float) -> tuple[TimedSolved, CycleMeasures]:
        """Return a solution and its measures, within limits that cut off at most about this share of a mean."""
        measures = self if self._written is None else self._settled_mean(amount, tol)[0]
        return measures._solved, measures

    def distribution_for(self, amount: Expr | None) -> tuple[TimedSolved, Floats]:
        """Return `at_start`, within limits that are wide enough for the mean of `amount` if it is given."""
        measures = self if amount is None else self.wide_enough(amount, self._solved.tol)[1]
        return measures._solved, measures.at_start

    @property
    def _written(self) -> Description | None:
        """The model without its automatic limits. A result that is known to be unfinished is read as it stands."""
        return self._solved.built.description.untruncated if self._solved.solution.converged else None

    def _settled_mean(self, wanted: Expr, tol: float) -> tuple[CycleMeasures, float]:
        proxy = stand_in(self._solved.built.description, wanted)
        try:
            return self._settle(lambda measures: measures._mean(wanted), proxy, f"the mean of {brief(wanted)}", tol)
        except NotConverged:
            if self._written is not None:
                _refuse_if_infinite(self._written, proxy)
            raise

    def _settle(
        self, read: Callable[[CycleMeasures], float], proxy: Expr, what: str, tol: float
    ) -> tuple[CycleMeasures, float]:
        """Return a measure that is about the mean of `proxy`, and the limits' measures from which it was read."""
        measures, last, last_excess = self, None, math.inf
        deadline = time.monotonic() + _SHARPENING_SECONDS
        for widenings in range(_MOST_WIDENINGS):
            used, value = measures, read(measures)
            if self._written is None:
                return used, value
            size, tail, unresolved = measures._tails(proxy)
            # Like any probability, a condition's need only be right to the distribution's own accuracy.
            floor = _NEARLY_SETTLED * proxy._is_condition
            is_blurred = unresolved > max(tol * size, floor, 2 * tail)
            if is_blurred and (sharp := measures._sharper(proxy, deadline)) is not None:
                used, value, (size, tail, _) = sharp, read(sharp), sharp._tails(proxy)
            else:
                tail = unresolved
            if not size and (at_limits := measures._tails(as_expr(1))[1]) > _SLACK_IF_FIXED * self._solved.tol:
                tail = at_limits  # All of it may lie beyond limits that the process presses against.
            allowed = max(tol * size, floor)
            change = 0.0 if last is None else abs(value - last)
            if tail <= allowed and change <= _LAST_CHANGE * max(allowed, self._solved.tol * abs(value)):
                return used, value
            excess = tail / (allowed or 1)
            if widenings >= _PLAIN_WIDENINGS and excess > last_excess / 2:
                break
            if (wider := measures._wider) is None:
                if tail <= _SLACK_IF_FIXED * allowed:
                    return used, value
                break
            measures, last, last_excess = wider, value, excess
        raise NotConverged(
            f"{what} depends on states beyond the automatic limits, and may be infinite; "
            f"within them it is {value:.6g}. To see further, write a model.truncate(...).",
            value,
        )

    def _mean(self, wanted: Expr) -> float:
        built = self._solved.built
        if (paying := paying_for(built.description, wanted, _MEAN)) is not None:
            return self._cost_rate(paying)
        wanted = stand_in(built.description, wanted)
        return sum(float(shares @ built.tabulate(wanted, _MEAN, shares, at)) for shares, at in self._parts(wanted))

    def _parts(self, expr: Expr) -> Iterable[tuple[Floats, float]]:
        """Return the shares of time within each span in which an expression is constant, and when that begins."""
        if cuts := schedules_in(expr):
            return ((leg.times / self._solved.length, leg.span.begin) for leg in self._legs(cuts))
        return [(self.shares, 0.0)]

    def _tails(self, proxy: Expr) -> tuple[float, float, float]:
        """Return the mean of its size, about how much the limits cut off, and the same with what rounding hides."""
        built, shares, sizes = self._solved.built, self.shares, self._sizes(proxy)
        return float(shares @ sizes), tail_weight(built, shares, sizes), tail_weight(built, shares, sizes, _SETTLED)

    def _sizes(self, proxy: Expr) -> Floats:
        built = self._solved.built
        return sizes_of(built, cycle_mean(abs(proxy), built.description.clock), self.shares)

    def _sharper(self, proxy: Expr, deadline: float) -> CycleMeasures | None:
        """Return the same measures, accurate also in the tiny probabilities that this mean depends on, or None.

        Anderson mixing subtracts, which loses their digits. Plain cycles only add, so they run from an overestimate.
        """
        period, context, sizes = self._solved.length, self._solved.built.context(), self._sizes(proxy)
        found = np.maximum(self.at_start, _SETTLED * (np.arange(len(sizes)) < self._solved.built.mdp.timed_size))
        while time.monotonic() < deadline:
            moved = deque(self._course.forward(found, [0.0, period], _TAIL / period, context), maxlen=1)[0].distribution
            if np.abs(moved - found) @ sizes <= _SHARP * self._solved.tol * (moved @ sizes):
                sharp = CycleMeasures(self._solved)
                sharp.at_start = moved / moved.sum()
                return sharp
            found = 0.9 * moved + 0.1 * found  # A full step would never settle in a periodic chain.
        return None

    @cached_property
    def _wider(self) -> CycleMeasures | None:
        """The same within wider limits, unless they came with a given policy or the wider model cannot be solved."""
        solved, built = self._solved, self._solved.built
        is_open = any(each.rule is None and each.alternatives for each in built.lowered.decisions)
        if built.description.untruncated is None or (is_open and not solved.solution.stats.iterations):
            return None  # An evaluation makes no sweeps of the optimiser.
        own = limits_of(built.description, built.description)
        limits = wider_limits(own, np.full(len(own.sizes), 2.0), np.zeros(len(own.sizes)))
        if built.mdp.size * limits.volume() / own.volume() > MOST_STATES:
            return None
        try:
            wider = Control(limits.impose(built.description.untruncated), solved.objective, built.context())
            answer = wider.solve(solved.tol)
        except (ModelError, TooLarge):
            return None
        return CycleMeasures(answer) if answer.solution.converged else None

    def rate(self, event: str | Event, choice: str | None = None, of: ExprLike | None = None) -> float:
        """Return how often an event fires, or the sum of `of` over its firings, per unit time."""
        description, name = self._solved.built.description, event_name(event)
        proxy = pace_of(description, name)
        if of is not None and description.has_plain_events and not description.amounts():
            proxy = proxy * summand(description, event, choice, of)
        what = f"the rate of {name!r}"
        return self._settle(lambda measures: measures._rate(event, choice, of), proxy, what, self._solved.tol)[1]

    def _rate(self, event: str | Event, choice: str | None, of: ExprLike | None) -> float:
        if of is not None:
            return sum_over_firings(self._solved.built.description, event, choice, of, self._cost_rate)
        branches = branches_of(self._solved.built.description, event, choice)
        return float(self._totals[1][branches].sum())

    def _cost_rate(self, charged: Description) -> float:
        """Return what the policy pays per unit time in a model that differs only in its costs."""
        period, built = self._solved.length, self._solved.built
        course = Course(Timeline(charged, built.context(), like=built), self._course.policy)
        legs = course.forward(self.at_start, [0.0, period], _TAIL / period, built.context())
        return sum(leg.cost for leg in legs) / period

    @cached_property
    def _totals(self) -> tuple[Floats, Floats]:
        built = self._solved.built
        times, firings = np.zeros(built.mdp.size), np.zeros(len(built.lowered.branches))
        for leg in self._legs(()):
            times += leg.times
            firings += leg.firings
        return times / self._solved.length, firings / self._solved.length

    def _legs(self, cuts: Iterable[Schedule]) -> Iterator[Leg]:
        period, context = self._solved.length, self._solved.built.context()
        return self._course.forward(self.at_start, [0.0, period], _TAIL / period, context, counts=True, cuts=cuts)
