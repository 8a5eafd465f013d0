"""Solving a question about time, with automatic limits for the variables that have none."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sojourn._analysis.signals import with_settled_signals
from sojourn._analysis.time.averaging import refuse_if_overloaded
from sojourn._analysis.time.control import Control, Hint
from sojourn._analysis.time.measures import counted_legs
from sojourn._analysis.truncation import Growth, Runner, Truncation, open_axes
from sojourn._analysis.truncation.borrowed import appraise
from sojourn._analysis.truncation.error_estimate import ErrorEstimate, rough_estimate
from sojourn._analysis.truncation.growth import LimitSearch
from sojourn._analysis.truncation.limits import Limits
from sojourn._analysis.truncation.lookout import Obstacle
from sojourn._analysis.truncation.occupation import Occupation
from sojourn._analysis.truncation.outlook import Outlook
from sojourn._analysis.truncation.rounds import DEAR_TOL
from sojourn._analysis.truncation.trials import Trials
from sojourn._base.errors import ModelError, NotConverged
from sojourn._engine import Built, Context, Floats, Solved, TimedPicks, TimedSolved
from sojourn._lang.description import Description
from sojourn._lang.objectives import Average, Discounted, Horizon, Objective
from sojourn._lang.schedules import at_time, schedules_in

_PROOF_SECONDS = 2.0
_FINAL_SHARE = 0.8  # Of the tolerance, for the width of the last solve's bounds.
_RESOLUTION = 1e-13  # Of the shares of time.
_MOST_MOMENTS = 4


def solve_in_time(
    description: Description, run: Runner, policy: TimedPicks | None = None
) -> tuple[Solved, Growth | None, str]:
    """Return the answer, how its limits were chosen, and why it has not converged if the cause is known."""
    _check(description, run.objective)
    description, trials = with_settled_signals(description, run.tol), _TimedTrials(run)
    if open_axes(at_time(description, 0.0)):
        solved, growth = LimitSearch(description, trials).finish()
        complaint = trials.complaint
    else:
        control = Control(description, run.objective, run.context, policy)
        solved, growth, complaint = control.solve(run.tol), None, control.complaint
    return solved, appraise(description, solved, growth, trials), complaint


class TimedTruncation(Truncation):
    """The artificial limits of a solved model, and their effect on the answer."""

    _solved: TimedSolved

    def _cost_bounds(self) -> tuple[float, float]:
        """No proof covers a truncated model that changes with time."""
        return (-math.inf, math.inf) if self._held() else self._solved.solution.bounds

    @cached_property
    def boundary_mass(self) -> float:
        """The share of the time that the objective counts in states where a truncation blocks something."""
        if self._growth is not None and self._growth.boundary_mass is not None:
            return self._growth.boundary_mass
        return _occupation_of(self._solved, self._solved.built.context()).boundary_mass if self.limits else 0.0


def _check(description: Description, objective: Objective) -> None:
    if not isinstance(objective, Average | Discounted | Horizon):
        raise ModelError(
            f"with schedules, {type(objective).__name__} has no end to work back from; "
            "use a Horizon, Reach(within=...), Discounted or Average"
        )
    if isinstance(objective, Horizon) and (objective.time is None) != (description.clock == "steps"):
        wanted = "Horizon(steps)" if description.clock == "steps" else "Horizon(time=...)"
        raise ModelError(f"this model has clock={description.clock!r}, so write its horizon as sj.{wanted}")


def _occupation_of(solved: TimedSolved, context: Context) -> Occupation:
    occupation = Occupation(solved.built)
    for leg in counted_legs(solved, context):
        occupation.add(leg.built, leg.times)
    return occupation


class _TimedOutlook(Outlook):
    """It looks at time 0, and at the first moments at which the schedules are least and greatest."""

    is_dear = True

    def __init__(self, written: Description, objective: Objective) -> None:
        super().__init__(*at_time((written, objective), 0.0))
        ends = (each._starts[[each._values.argmin(), each._values.argmax()]] for each in schedules_in(written))
        moments = list(dict.fromkeys(float(moment) for pair in ends for moment in pair if moment))[:_MOST_MOMENTS]
        self._others = [Outlook(*at_time((written, objective), moment)) for moment in moments]
        marks = zip(*(each.breakpoints for each in self.moments), strict=True)
        self.breakpoints = [sorted(set().union(*each)) for each in marks]
        self.follows_moves = False
        self._written, self._may_be_unstable = written, isinstance(objective, Average)

    @property
    def moments(self) -> list[Outlook]:
        return [self, *self._others]

    def may_overflow(self, place: int) -> bool:
        return super().may_overflow(place) and all(each.may_overflow(place) for each in self._others)

    def refuse_if_unstable(self, suspects: Sequence[int], deadline: float, effort: int) -> None:
        if suspects and effort and self._may_be_unstable:
            self._may_be_unstable = False
            refuse_if_overloaded(self._written, min(_PROOF_SECONDS, deadline - time.monotonic()))


class _TimedTrials(Trials):
    """The search needs the policy's distribution, for which a coarse grid will do. Only the last solve is fine."""

    def __init__(self, run: Runner) -> None:
        super().__init__(run)
        self._context = run.context  # Only the caller's own deadline holds for the last solve.
        self.complaint = ""

    def outlook(self, written: Description) -> Outlook:
        return _TimedOutlook(written, self.run.objective)

    def solve(self, written: Description, limits: Limits, warm_start: Solved | None, loose: float) -> Solved:
        run = self.run
        control = Control(limits.impose(written), run.objective, run.context)
        hint = Hint() if warm_start is None else Hint(_extended(warm_start, control.timeline.first))
        # Where a queue may overflow, only the change of the answer tells the error.
        is_strict = bool(limits.spilling and self.outlook(written).overflowing(limits))
        solved = control.solve(max(0 if is_strict else DEAR_TOL, run.tol / 2), hint)
        self.build_seconds += control.timeline.build_seconds
        if not solved.solution.converged and warm_start is not None:
            raise Obstacle(control.complaint or "the bounds made no more progress")
        self._control = control
        return replace(solved, tol=run.tol)

    def estimate(self, written: Description, limits: Limits, solved: Solved) -> ErrorEstimate | None:
        assert isinstance(solved, TimedSolved)
        try:
            return rough_estimate(solved, limits, written, _occupation_of(solved, self.run.context), _RESOLUTION)
        except NotConverged as error:
            if self.run.context.out_of_time:
                return None
            raise Obstacle(str(error).rstrip(".")) from None

    def final(self, solved: Solved) -> Solved:
        control = self._control
        control.context = self.run.context = self._context
        solved = control.solve(_FINAL_SHARE * self.run.tol, control.hint)
        self.complaint = control.complaint
        return replace(solved, tol=self.run.tol)


def _extended(solved: Solved, wider: Built) -> Floats:
    """Return a solution's values for the states of a wider model: those of the nearest state, where there is one."""
    known = solved.built.declared_states
    numbers = solved.built.timed_numbers(np.clip(wider.declared_states, known.min(axis=0), known.max(axis=0)))
    values, extended = solved.solution.values, np.zeros(len(numbers))
    extended[wider.order] = np.where(numbers >= 0, values[numbers], values.max())
    return extended
