"""The answer to a question in which the time matters."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn import _core
from sojourn._base.arrays import Floats, Ints
from sojourn._base.errors import ModelError
from sojourn._engine.built import Built
from sojourn._engine.course import Course, Discount, TimedPicks
from sojourn._engine.picks import picks_for
from sojourn._engine.solved import Solved
from sojourn._engine.timeline import Timeline
from sojourn._lang.description import Description
from sojourn._lang.expr import as_expr
from sojourn._lang.objectives import Average, Discounted, Horizon, Objective, Stopping


def discount_of(objective: Objective, built: Built) -> Discount:
    """Return the objective's discount in the clock's own terms."""
    if isinstance(objective, Stopping):
        return Discount(stopped=(built.tabulate(objective.stop, "the goal") != 0).astype(np.uint8))
    if not isinstance(objective, Discounted | Horizon):
        return Discount()
    if built.description.clock == "steps":
        return Discount(factor=math.exp(-objective.rate) if objective.rate else float(objective.factor or 0))
    if objective.factor == 0:
        raise ModelError("in continuous time the discount factor must be above 0")
    return Discount(rate=float(objective.rate or 0) - math.log(objective.factor or 1))


def length_of(objective: Objective, timeline: Timeline) -> float:
    """Return the time over which values are carried back: a horizon, or else one cycle."""
    if isinstance(objective, Horizon):
        return objective._length
    assert timeline.calendar.period is not None
    return timeline.calendar.period


def terminal_values(horizon: Horizon, built: Built) -> Floats:
    """Return the cost of each state at the end of a horizon."""
    values = built.tabulate(as_expr(horizon.terminal), "`terminal`", None, horizon._length)
    return -values if built.description.maximize else values


def solution_of(built: Built, picks: Ints, values: Floats | None) -> _core.Solution:
    """Return a solution that only holds these picks and values, from which the engine reads policies and margins."""
    solution = _core.Solution(built.mdp, _core.Average())
    solution.picks = picks
    if values is not None:
        solution.values = values
    return solution


def greedy_picks(built: Built, values: Floats) -> Ints:
    """Return the picks that are best for these values."""
    solution = _core.Solution(built.mdp, _core.Average())
    solution.values = values
    return built.from_declared(
        picks_for(built.description, built.to_declared(solution.all_alternatives(built.context()), with_stages=True))
    )


@dataclass(frozen=True, eq=False)
class TimedSolved(Solved):
    """What it inherits is about time 0."""

    course: Course
    length: float  # Of the horizon or the cycle.

    def moment(self, time: float, *, with_values: bool = False) -> Solved:
        """Return the policy of one moment as if it held for ever. Its values are those that its decisions look to."""
        context, policy = self.built.context(), self.course.policy
        built = self.course.timeline.at(time, context)
        values = self._values_ahead(time, context) if with_values else None
        return Solved(built, Average(), self.tol, solution_of(built, policy.after(policy.number_at(time)), values))

    def _values_ahead(self, time: float, context: _core.Context) -> Floats:
        is_stepped = self.built.description.clock == "steps"
        if time == 0 and not is_stepped:
            return self.course.settled(self.solution.values, time, context)
        is_horizon = isinstance(self.objective, Horizon)
        last = (
            terminal_values(self.objective, self.built) if isinstance(self.objective, Horizon) else self.solution.values
        )
        begin = (time if is_horizon else time % self.length) + is_stepped
        tail = 1e-3 * self.tol * abs(self.solution.headline) / max(self.length, 1)
        ahead = self.course.backward(last, begin, self.length, tail, context)[0]
        return self.course.settled(self.course.discount.factor * ahead, time, context)

    def declared_policy(self) -> TimedPicks:
        """Return the policy for the states in declared order."""
        return self.course.policy.renumbered(self.built.from_declared(np.arange(self.built.mdp.size, dtype=np.int32)))

    def fields(self) -> dict[str, Any]:
        return super().fields() | {"policy": self.declared_policy(), "length": self.length}

    @classmethod
    def restore(cls, description: Description, objective: Objective, tol: float, fields: dict[str, Any]) -> Solved:
        timeline = Timeline(description, _core.Context(0, math.inf, None), objective)
        built = timeline.first
        solution = _core.Solution(built.mdp, _core.Average())
        cls._fill(solution, built, fields)
        course = Course(timeline, fields["policy"].renumbered(built.order_with_stages), discount_of(objective, built))
        return cls(built, objective, tol, solution, course, fields["length"])
