"""The course of a process under one policy: distributions forward in time, and values backward, from any vector."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn import _core
from sojourn._base.arrays import Floats, Ints
from sojourn._engine.built import Built
from sojourn._engine.timeline import Calendar, Span, Timeline, require_covered
from sojourn._lang.schedules import Schedule


class Discount(NamedTuple):
    """What makes the future count for less, or not at all."""

    rate: float = 0.0  # On the continuous clock.
    factor: float = 1.0  # On the step clock.
    stopped: NDArray[np.uint8] | None = None  # By state, whether its value stays as it is. It has no effect forward.

    def over(self, time: float) -> float:
        """Return the logarithm of what is left after this time."""
        return -math.inf if self.factor == 0 else time * (math.log(self.factor) - self.rate)

    def options(self, tail: float) -> _core.PassageOptions:
        return _core.PassageOptions(self.rate, self.factor, tail, self.stopped)


class Error(NamedTuple):
    """What cutting off series, and rounding, can have done to values."""

    tail: float = 0.0
    absolute: float = 0.0
    relative: float = 0.0

    def plus(self, more: Iterable[float]) -> Error:
        return Error(*(own + other for own, other in zip(self, more, strict=True)))

    def of(self, values: Floats) -> Floats:
        """Return a bound for each of the values."""
        if self.relative > 0.01:
            return np.full(len(values), self.tail + self.absolute)
        return self.tail + np.minimum(self.absolute, 1.02 * self.relative * (np.abs(values) + self.tail))


@dataclass(frozen=True, eq=False)
class TimedPicks:
    """A policy that is constant between the times of a grid, held as its changes."""

    first: Ints  # By state and decision, the engine's picks from time 0.
    grid: Schedule | None = None  # Its value is the number of changes so far. Without one, the policy never changes.
    ends: NDArray[np.int64] = field(default_factory=lambda: np.zeros(1, dtype=np.int64))  # By change, its end in rows.
    states: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int32))  # By row.
    picks: Ints = field(default_factory=lambda: np.zeros((0, 0), dtype=np.int32))  # By row and decision.

    @classmethod
    def of(cls, first: Ints, changes: Sequence[tuple[float, Ints, Ints]], length: float, repeats: bool) -> TimedPicks:
        """Return the policy that at each of some ascending times gives some states new picks."""
        times = np.array([0.0, *(time for time, _, _ in changes)])
        return cls(
            first,
            Schedule(np.arange(len(times), dtype=float), times, length, repeats),
            np.cumsum([0, *(len(states) for _, states, _ in changes)]),
            np.concatenate([np.zeros(0, dtype=np.int32), *(states for _, states, _ in changes)]),
            np.concatenate([first[:0], *(picks for _, _, picks in changes)]),
        )

    def number_at(self, time: float) -> int:
        """Return how many changes there have been by this moment of the cycle."""
        return 0 if self.grid is None else int(self.grid._at(time))

    def after(self, number: int) -> Ints:
        """Return the picks after so many changes."""
        if not (end := self.ends[number]):
            return self.first
        picks = self.first.copy()
        rows = np.flatnonzero(self._next_row[:end] >= end)
        picks[self.states[rows]] = self.picks[rows]
        return picks

    def between(self, now: int, then: int) -> tuple[Ints, Ints]:
        """Return states and picks that turn the policy after `now` changes into that after `then`."""
        if abs(then - now) != 1:
            return np.arange(len(self.first), dtype=np.int32), self.after(then)
        rows = slice(self.ends[min(now, then)], self.ends[max(now, then)])
        return self.states[rows], (self.picks if then > now else self._earlier)[rows]

    def renumbered(self, numbers: Ints) -> TimedPicks:
        """Return the policy for states that have these new numbers."""
        first = np.empty_like(self.first)
        first[numbers] = self.first
        return replace(self, first=first, states=numbers[self.states])

    @cached_property
    def _next_row(self) -> NDArray[np.intp]:
        """By row, the next one of the same state, or the number of rows."""
        order = np.argsort(self.states, kind="stable")
        again = np.flatnonzero(np.diff(self.states[order]) == 0)
        rows = np.full(len(order), len(order))
        rows[order[again]] = order[again + 1]
        return rows

    @cached_property
    def _earlier(self) -> Ints:
        """By row, the picks that it replaces."""
        earlier = self.first[self.states]
        rows = np.flatnonzero(self._next_row < len(self.states))
        earlier[self._next_row[rows]] = self.picks[rows]
        return earlier


class Leg(NamedTuple):
    """A span of time in which the model is one piece. Amounts are expected, discounted, and only of this span."""

    span: Span
    built: Built
    distribution: Floats  # At its end.
    times: Floats  # Spent in each state; for a stage, the visits.
    firings: Floats  # By branch, if they are counted.
    cost: float


class Course:
    """Vectors are in the engine's order of the states. `tail` is the error allowed per unit time for cut-off series."""

    def __init__(self, timeline: Timeline, policy: TimedPicks | None = None, discount: Discount | None = None) -> None:
        """Without a policy, every decision must have a rule."""
        first = timeline.first
        self.timeline = timeline
        self.policy = policy or TimedPicks(np.full((first.mdp.size, len(first.lowered.decisions)), -1, dtype=np.int32))
        self.discount = discount or Discount()
        self._changes = Calendar([] if self.policy.grid is None else [self.policy.grid], timeline.description.clock)

    def forward(
        self,
        distribution: Floats,
        stops: Sequence[float],
        tail: float,
        context: _core.Context,
        *,
        counts: bool = False,
        cuts: Iterable[Schedule] = (),
    ) -> Iterator[Leg]:
        """Follow a distribution, or any vector, from the first of `stops` to the last.

        A leg ends at each of them, and where the model or one of `cuts` changes. What the distribution holds in the
        stages moves on at once.
        """
        calendar = Calendar([*self.timeline.calendar.schedules, *cuts], self.timeline.description.clock)
        require_covered(min(calendar.end, self._changes.end), stops[-1])
        built, number = None, 0
        for span in (span for ends in itertools.pairwise(stops) for span in calendar.spans(*ends)):
            if (piece := self.timeline.at(span.begin, context)) is not built:
                built, number, follower = piece, self.policy.number_at(span.begin), None
            if (jump := self.timeline.jump(span.begin, context)) is not None:
                number, follower = self.policy.number_at(span.begin), None
                distribution = jump.forward(distribution, self.policy.after(number))
            if follower is None:
                follower = self._follower(piece, number, distribution, tail, context)
            times, firings, cost = np.zeros(len(distribution)), np.zeros(len(piece.lowered.branches) * counts), 0.0
            for begin, end in self._changes.spans(*span):
                number = self._change(follower, number, begin)
                cost += follower.forward(end - begin, times, firings if counts else None, context)
            distribution = follower.vector()
            yield Leg(span, piece, distribution, times, firings, cost)

    def backward(
        self, values: Floats, begin: float, end: float, tail: float, context: _core.Context
    ) -> tuple[Floats, Error]:
        """Return the values at `begin` for these at `end`: what is expected then, plus the costs until then.

        Only the entries of the timed states are read. In the result those of the stages follow from them.
        """
        error = Error()
        for span in reversed(list(self.timeline.calendar.spans(begin, end))):
            parts = list(self._changes.spans(*span))
            number = self.policy.number_at(parts[-1].begin)
            follower = self._follower(self.timeline.at(span.begin, context), number, values, tail, context)
            for part in reversed(parts):
                number = self._change(follower, number, part.begin)
                error = error.plus(follower.backward(part.end - part.begin, True, context))
            values = follower.vector()
            del follower  # Or two would take memory at once.
            if (jump := self.timeline.jump(span.begin, context)) is not None:
                values = jump.backward(values, self.policy.after(number))
        return values, error

    def settled(self, values: Floats, time: float, context: _core.Context) -> Floats:
        """Return the values with those of the stages as they follow from the timed states' at one moment."""
        if self.timeline.first.mdp.timed_size == len(values):
            return values
        follower = self._follower(self.timeline.at(time, context), self.policy.number_at(time), values, 0.0, context)
        follower.backward(0.0, True, context)
        return follower.vector()

    def _follower(
        self, built: Built, number: int, vector: Floats, tail: float, context: _core.Context
    ) -> _core.Follower:
        return _core.Follower(built.mdp, self.policy.after(number), vector, self.discount.options(tail), context)

    def _change(self, follower: _core.Follower, number: int, time: float) -> int:
        if (wanted := self.policy.number_at(time)) != number:
            follower.change(*self.policy.between(number, wanted))
        return wanted
