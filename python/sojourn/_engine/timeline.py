"""A model through time: one built model for each piece of its schedules, all over the same states."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError
from sojourn._core import Context, max_exit_rate
from sojourn._engine.built import Built
from sojourn._engine.jumps import Jump
from sojourn._lang.description import Description
from sojourn._lang.objectives import Objective
from sojourn._lang.schedules import CLOCK_EVENT, SAME_MOMENT, Schedule, period_of, schedules_in

# Pieces are kept up to about this many states in all. The others are built again when they are needed, which is quick
# beside the time that is spent in one, so memory does not grow with their number.
_KEPT_STATES = 2_500_000
_STATES_OF_OVERHEAD = 2_000
_JUST_BEFORE = 100 * SAME_MOMENT
_MOST_CYCLES, _MOST_SWEEPS = 10**6, 1e10


class Span(NamedTuple):
    begin: float
    end: float


class Calendar:
    """The moments at which some schedules change."""

    def __init__(self, schedules: Iterable[Schedule], clock: str) -> None:
        self.schedules = list(schedules)
        self.period = period_of(self.schedules)
        # That of a finite horizon's policy.
        self.end = min((each._period for each in self.schedules if not each._repeats), default=math.inf)
        for each in self.schedules if clock == "steps" else ():
            if each._period % 1 or (each._starts % 1).any():
                raise ModelError(f"on the step clock `every` counts steps, so that of {each!r} must be a whole number")

    def key(self, time: float) -> tuple[float, ...]:
        """Return the schedules' values at one moment."""
        return tuple(each._at(time) for each in self.schedules)

    def pieces(self) -> list[Span]:
        """Return the spans of one cycle, or up to the end of a horizon's policy. Without schedules there is one."""
        length = self.end if self.end < math.inf else self.period
        return [Span(0.0, math.inf)] if length is None else list(self.spans(0.0, length))

    def spans(self, begin: float, end: float) -> Iterator[Span]:
        """Yield, in order, the spans over which no schedule changes."""
        require_covered(self.end, end)
        if self.period is not None and end - begin > _MOST_CYCLES * self.period:
            raise ModelError(
                f"a time of {end:g} is too long to follow through cycles of {self.period:g}; "
                "for the long run, use sj.Average()"
            )
        time = begin
        while begin < end:
            time = min((each._next_start(time) for each in self.schedules), default=end)
            time = end if time >= end * (1 - SAME_MOMENT) else time
            if time == end or self.key(time) != self.key(begin):
                yield Span(begin, time)
                begin = time


def require_covered(horizon: float, time: float) -> None:
    """Refuse to follow a finite horizon's policy beyond its end."""
    if time > horizon * (1 + SAME_MOMENT):
        raise ModelError(
            f"the policy of a Horizon ends at time {horizon:g}, so it cannot be followed until {time:g}. "
            "To follow one moment's policy at all times, write policy.at(time=...)."
        )


class Timeline:
    def __init__(
        self, description: Description, context: Context, objective: Objective | None = None, like: Built | None = None
    ) -> None:
        """`like` gives the states, and `objective` may make the costs void."""
        self.description = description
        self._objective = objective
        self.calendar = Calendar(schedules_in(description), description.clock)
        self.first = self._build(0.0, context, like)
        self.build_seconds = self.first.build_seconds
        self._kept = {self.calendar.key(0.0): self.first}
        self._jumps: dict[object, Jump] = {}
        self._last: tuple[tuple[float, ...], Built] | None = None

    def at(self, time: float, context: Context) -> Built:
        """Return the model as it is from this moment."""
        key = self.calendar.key(time)
        if key in self._kept:
            return self._kept[key]
        if self._last is not None and self._last[0] == key:
            return self._last[1]
        self._last = None
        built = self._build(time, context, self.first)
        self.build_seconds += built.build_seconds
        if len(self._kept) * (built.mdp.size + _STATES_OF_OVERHEAD) < _KEPT_STATES:
            self._kept[key] = built
        self._last = key, built
        return built

    def jump(self, time: float, context: Context) -> Jump | None:
        """Return the decision that a network makes at this moment, if a schedule changes then or the cycle begins."""
        wiring, period = self.description.wiring, self.calendar.period
        if wiring is None or CLOCK_EVENT not in self.description.decisions or period is None:
            return None
        own = Calendar(wiring.compiled.schedules, self.description.clock)
        before = (time - _JUST_BEFORE * max(time, period)) % period
        is_change = own.key(time) != own.key(before)
        # At other times only a state that no run reaches must move, which keeps its value in step with the others.
        if not is_change and abs(math.remainder(time, period)) > SAME_MOMENT * time:
            return None
        if (key := (self.calendar.key(time), is_change)) not in self._jumps:
            built = self.at(time, context)
            event = next(each for each in built.lowered.events if each.name == CLOCK_EVENT)
            self._jumps[key] = Jump(built, event, only_if_forced=not is_change)
        return self._jumps[key]

    def require_affordable(self, length: float) -> None:
        """Refuse a time that would take hours to cross, even with few states."""
        rate = 1.0 if self.description.clock == "steps" else max_exit_rate(self.first.mdp)
        if rate * length > _MOST_SWEEPS:
            raise ModelError(
                f"a time of {length:g} is too long to follow through {rate:.3g} events per unit time; "
                "for the long run, use sj.Average()"
            )

    def start(self) -> Floats:
        """Return the distribution that is certain of the start state."""
        distribution = np.zeros(self.first.mdp.size)
        distribution[self.first.mdp.start] = 1
        return distribution

    def _other_pieces(self) -> list[float]:
        """Return a time in each piece but the first, if the states are searched for. Rules have no part in that."""
        description = self.description
        calendar = Calendar(schedules_in(replace(description, rules={}, untruncated=None)), description.clock)
        if calendar.period is None or (description.states == "all" and not description.has_stages):
            return []
        times = {calendar.key(begin): begin for begin, _ in calendar.spans(0.0, calendar.period)}
        return [time for key, time in times.items() if key != calendar.key(0.0)]

    def _build(self, time: float, context: Context, like: Built | None) -> Built:
        later = self._other_pieces() if like is None else []
        try:
            return Built(self.description, context, self._objective, time=time, like=like, later=later)
        except ModelError as error:
            if later or not self.calendar.schedules:
                raise
            raise type(error)(f"at time {time % (self.calendar.period or math.inf):g}, {error}") from None
