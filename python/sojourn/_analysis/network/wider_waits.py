"""Waits in the network as written. The rarer the waits in question, the wider the automatic limits must be."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import TypeAlias

from sojourn._analysis.network.absorption import ExactWaits
from sojourn._analysis.network.cycle_waits import Span
from sojourn._analysis.network.waits import Finder, exact_waits
from sojourn._analysis.time import CycleMeasures
from sojourn._analysis.truncation import open_axes
from sojourn._analysis.wider_measures import WiderMeasures
from sojourn._base.errors import ModelError, NotConverged
from sojourn._engine import Floats, Solved
from sojourn._lang.network.parts import Count
from sojourn._lang.objectives import Total
from sojourn._lang.schedules import at_time

Known: TypeAlias = dict[tuple[str, float], Finder]  # By queue and tolerance.

_THREE_DIGITS = 1e-3
_QUADRATURE = 1e-5  # Under schedules, a quantile has no more digits than this.
_LEAST_ERROR = 1e-14  # A share that is summed up to nearly 1 keeps no less.
_RAREST = 1e-10  # A smaller tail gets the limits of this one.
_WEIGHT = 30  # About how much more of the line's mean length than of its customers lies beyond the limits.


class WiderWaits:
    def __init__(
        self, solved: Solved, measures: WiderMeasures | CycleMeasures, queue: str, span: Span | None, known: Known
    ) -> None:
        """The waits of one result share `known`."""
        if isinstance(solved.objective, Total) and solved.objective.until is not None:
            raise ModelError("under Total(until=...) the process ends, so it has no long run in which to measure waits")
        self._measures, self._queue, self._span, self._tol = measures, queue, span, solved.tol
        self._known = known
        self._exact, self._error = self._find(solved.tol), solved.tol
        self._usual = self._exact

    @property
    def totals(self) -> tuple[float, float]:
        """The mean wait, and the share who give up."""
        return self._usual.totals

    def quantile(self, q: float) -> float:
        """Return it to the tolerance or, where the limits cannot go so far, for a tail that has three digits."""
        if q == 1:
            return self._longest()
        with suppress(NotConverged):
            is_in_cycle = isinstance(self._measures, CycleMeasures)
            self.within(max(self._tol, _QUADRATURE * is_in_cycle) * (1 - q))
        return self.within(max(self._tol, _THREE_DIGITS) * (1 - q)).quantile(q)

    def endings(self, time: float) -> Floats:
        """Return the shares that have had each ending by then. If the limits can widen, the rest has three digits."""
        while True:
            exact = self._exact
            endings = exact.curve(time)(time)
            with suppress(NotConverged):
                self.within(_THREE_DIGITS * max(1 - endings.sum(), _RAREST))
            if exact is self._exact:
                return endings

    def within(self, error: float) -> ExactWaits:
        """Return the waits with at most about this share of the customers misplaced."""
        if (error := max(error, _LEAST_ERROR)) * _WEIGHT < self._error:
            self._exact, self._error = self._find(error * _WEIGHT / 10), error * _WEIGHT / 10
        return self._exact

    def _longest(self) -> float:
        """A queue that presses against an automatic limit can be of any length."""
        solved, measures = self._measures.wide_enough(Count("waiting", self._queue), self._tol)
        description = solved.built.description
        axes = [] if description.untruncated is None else open_axes(at_time(description.as_written(), 0.0))
        if self._queue in [axis.variable.name for axis in axes]:
            present = solved.built.tabulate(description.variable(self._queue), "a queue")
            if measures.shares[present == present.max()].any():
                return math.inf
        return exact_waits(solved, measures, self._queue, 0)(self._span).longest()

    def _find(self, tol: float) -> ExactWaits:
        # Limits that were wide enough for a finer question will do.
        for (queue, finer), finder in self._known.items():
            if queue == self._queue and (finer == tol or finer < tol < self._tol):
                return finder(self._span)
        try:
            solved, measures = self._measures.wide_enough(Count("waiting", self._queue), tol)
        except NotConverged as error:
            raise NotConverged(f"the waits in {self._queue!r} need the length of its line, and {error}") from None
        self._known[self._queue, tol] = finder = exact_waits(solved, measures, self._queue, tol / _WEIGHT)
        return finder(self._span)
