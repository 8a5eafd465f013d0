"""The process from time 0, within automatic limits."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sojourn._analysis.signals import with_settled_signals
from sojourn._analysis.time.averaging import cycle_mean
from sojourn._analysis.time.tails import sizes_of, tail_weight, wider_limits
from sojourn._analysis.truncation import BEYOND_THE_POLICY, limits_of, open_axes
from sojourn._analysis.truncation.limits import MOST_STATES, Limits
from sojourn._analysis.truncation.occupation import Occupation, decay_of
from sojourn._analysis.truncation.outlook import Outlook
from sojourn._base.errors import ModelError
from sojourn._engine import Context, Course, Floats, Leg, TimedPicks, Timeline
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr
from sojourn._lang.objectives import Average
from sojourn._lang.schedules import at_time

if TYPE_CHECKING:
    from numpy.typing import NDArray

_TAIL_SHARE, _LIMIT_SHARE = 0.01, 0.1  # Of the tolerance: for cut-off series, and for the chance of meeting a limit.
_MOST_KEPT = 2**25  # Probabilities. Where the distributions would take more, each question follows the process again.
_BORROWED_MASS = 1e-6  # A solved policy's limits were chosen for a solve's tolerance, and cannot grow.


class Start(NamedTuple):
    """A distribution over points, with a column for each of the model's variables."""

    points: NDArray[np.int64]
    probabilities: Floats


class Evolution:
    """The distributions at some ascending times, and the costs and firings up to each, in one finite model."""

    def __init__(self, course: Course, start: Floats, times: Floats, tol: float, context: Context) -> None:
        self.course, self.times = course, times
        self.built = built = course.timeline.first
        self._start = start
        self.resolution = _TAIL_SHARE * tol  # The probability that cut-off series may misplace.
        self._tail = self.resolution / (times[-1] or 1)
        self._kept: list[Floats] | None = None
        self.costs = np.zeros(len(times))
        self.firings = np.zeros((len(times), len(built.lowered.branches)))
        self.occupation = Occupation(built)

        def note(place: int, leg: Leg) -> None:
            self.costs[place] += leg.cost
            self.firings[place] += leg.firings
            if built.description.untruncated is not None:
                self.occupation.add(leg.built, leg.times)

        is_small = len(times) * len(start) <= _MOST_KEPT
        kept = [each for each in self._follow(context, note) if is_small]
        self._kept = kept if is_small else None
        self.costs, self.firings = self.costs.cumsum(), self.firings.cumsum(axis=0)

    def distributions(self) -> Iterator[Floats]:
        """Yield the distribution at each of the times, in the engine's order."""
        return self._follow(self.built.context(), None) if self._kept is None else iter(self._kept)

    def holds(self, proxy: Expr, tol: float) -> bool:
        """Return whether the automatic limits cut off at most this share of an expression's integral over time."""
        times = self.occupation.times
        sizes = sizes_of(self.built, cycle_mean(proxy, self.built.description.clock), times)
        return tail_weight(self.built, times, sizes, self.resolution) <= tol * max(float(times @ sizes), tol)

    def _follow(self, context: Context, note: Callable[[int, Leg], None] | None) -> Iterator[Floats]:
        legs = self.course.forward(self._start, [0.0, *self.times], self._tail, context, counts=note is not None)
        distribution, now = self._start, 0.0
        for place, time in enumerate(self.times):
            while now < time:
                leg = next(legs)
                distribution, now = leg.distribution, leg.span.end
                if note is not None:
                    note(place, leg)
            yield distribution


def evolve(
    description: Description,
    policy: TimedPicks | None,
    start: Start | None,
    times: Floats,
    tol: float,
    context: Context,
) -> tuple[Evolution, str]:
    """Return the process under the description's rules or `policy`, and why it is short of `tol` if it is."""
    description = with_settled_signals(description, tol)

    def within(truncated: Description) -> Evolution:
        timeline = Timeline(truncated, context)
        timeline.require_affordable(times[-1])
        own = None if policy is None else policy.renumbered(timeline.first.order_with_stages)
        return Evolution(Course(timeline, own), _placed(start, timeline, tol), times, tol, context)

    if not open_axes(frozen := at_time(description, 0.0)):
        evolution = within(description)
    else:
        limits = Outlook(frozen, Average()).first_limits()
        limits = limits if start is None else _holding(limits, start, tol)
        while True:
            evolution = within(limits.impose(description))
            pressed, marginals = evolution.occupation.profile(limits, description)
            # Until a limit first stops a move, the truncated process is the real one.
            excess = pressed * evolution.occupation.fastest_rate * np.count_nonzero(pressed) / (_LIMIT_SHARE * tol)
            if excess.max() <= 1:
                break
            decay = np.array([decay_of(each, parts=10) for each in marginals])
            wider, states = wider_limits(limits, 2 * excess, decay), evolution.built.mdp.size
            if states * wider.volume() / limits.volume() > MOST_STATES:
                return evolution, (
                    f"the model grew to {states:,} states, and the process still meets its automatic limits. "
                    "Try a larger tol or earlier times, or write a model.truncate(...)."
                )
            limits = wider
    if description.untruncated is not None:
        pressed = evolution.occupation.profile(limits_of(description, description), description.untruncated)[0]
        if pressed.sum() > max(tol, _BORROWED_MASS) * times[-1]:
            return evolution, BEYOND_THE_POLICY
    return evolution, ""


def _holding(limits: Limits, start: Start, tol: float) -> Limits:
    """Return limits wide enough for all but a negligible part of the start."""
    likely = start.points[start.probabilities * len(start.points) > _TAIL_SHARE * tol]
    return limits.resized(np.maximum(limits.sizes, limits.heights(likely).max(axis=0) + 1).tolist())


def _placed(start: Start | None, timeline: Timeline, tol: float) -> Floats:
    if start is None:
        return timeline.start()
    built = timeline.first
    numbers = built.timed_numbers(start.points)
    outside = np.where(numbers < 0, start.probabilities, 0)
    if outside.sum() > (tol if built.description.untruncated is None else max(tol, _BORROWED_MASS)):
        names = [variable.name for variable in built.description.variables]
        try:
            built.number(dict(zip(names, start.points[outside.argmax()].tolist(), strict=True)))
        except ModelError as error:
            raise ModelError(f"the process cannot start there: {error}") from None
    distribution = np.bincount(numbers[numbers >= 0], start.probabilities[numbers >= 0], built.mdp.size)
    return np.asarray(distribution / distribution.sum())
