"""A cycle as one queue's customers meet it: pieces between the changes of schedule, and legs within those.

At one time of day the network is in few of its states, so each piece has places only for those that it visits.
"""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from sojourn._analysis.network.absorption import Tick, likely
from sojourn._analysis.network.tagged import Line, Pattern, Places
from sojourn._analysis.time import CycleMeasures
from sojourn._engine import Calendar, Course, Floats, Ints, TimedSolved, alternatives_for, require_memory
from sojourn._engine import Leg as CourseLeg

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_DELAYED = 1e-7  # A change of policy waits for the next leg while it would affect less probability than this.
_SAME_TIME = 1e-9  # As a share of the cycle.
_KEPT_STATES = 1_000_000  # In the pieces that are remembered.


class Cycle:
    def __init__(self, solved: TimedSolved, measures: CycleMeasures, queue: str, negligible: float) -> None:
        self.measures, self.queue, self.negligible, self.period = measures, queue, negligible, solved.length
        self.course, self.context = Course(solved.course.timeline, solved.course.policy), solved.built.context()
        self.slack = _SAME_TIME * self.period
        self.changes = [begin for begin, _ in self.course.timeline.calendar.spans(0.0, self.period)]
        self.line = Line(self.course.timeline.first, queue, 0.0)
        size = len(self.line.lengths)
        require_memory(16 * size * len(self.changes), "the waiting times of a cycle")
        self._starts, self._times = [measures.at_start], list[Floats]()  # By piece, as far as they are known.
        self.piece = lru_cache(max(2, _KEPT_STATES // size))(lambda place: Piece(self, place))

    def forward(self, distribution: Floats, stops: list[float]) -> list[CourseLeg]:
        tail = max(self.negligible / 1000, 1e-15) / self.period
        return list(self.course.forward(distribution, stops, tail, self.context))

    def history(self, place: int) -> tuple[Floats, Floats]:
        """Return the distribution as a piece begins, before any decision of that moment, and its time in each state."""
        while (known := len(self._times)) <= place:
            parts = self.forward(self._starts[-1], [*self.changes, self.period][known : known + 2])
            self._starts.append(parts[-1].distribution)
            self._times.append(np.sum([part.times for part in parts], axis=0))
        return self._starts[place], self._times[place]

    def distribution(self, time: float) -> Floats:
        """Return the same at any time of the cycle."""
        place = bisect.bisect_right(self.changes, time + self.slack) - 1
        start = self.history(place)[0]
        if time <= self.changes[place] + self.slack:
            return start
        return self.forward(start, [self.changes[place], time])[-1].distribution

    def picks(self, time: float) -> Ints:
        return self.course.policy.after(self.course.policy.number_at(time))

    def taken(self, time: float) -> Ints:
        picks = self.picks(time)
        return alternatives_for(self.course.timeline.first.lowered, np.arange(len(picks), dtype=np.int32), picks)

    def legs(self, begin: float, cut: float) -> Iterator[Leg]:
        """Yield the legs from a time of the cycle, without end. One of them ends at `cut`."""
        first, before = bisect.bisect_right(self.changes, begin + self.slack) - 1, None
        for cycle, place in (divmod(each, len(self.changes)) for each in itertools.count(first)):
            piece, shift = self.piece(place), cycle * self.period
            for end in sorted([*(shift + mark for mark in piece.marks), cut]):
                if begin + self.slack < end <= shift + piece.marks[-1] + self.slack:
                    is_change = begin <= shift + piece.begin + self.slack
                    yield Leg(
                        self, piece, shift + piece.begin if is_change else begin, end, before, is_change=is_change
                    )
                    begin, before = end, piece


class Piece:
    """What is costly is made only if someone waits."""

    def __init__(self, cycle: Cycle, place: int) -> None:
        self._cycle, self.begin = cycle, cycle.changes[place]
        built, self.times = cycle.course.timeline.at(self.begin, cycle.context), cycle.history(place)[1]
        self.line = line = Line(built, cycle.queue, self.begin)
        share = cycle.negligible / 100
        self.places = Places(line.lengths, likely(self.times, line.lengths, share * float(self.times @ line.lengths)))
        is_visited = likely(self.times, np.ones_like(line.lengths), share * float(self.times.sum()))
        self.states = np.flatnonzero(is_visited | (self.places.kept & (line.lengths > 0))).astype(np.int32)
        edges = line.edges(self.states)
        self.edges = edges[edges.share * edges.rate > 0]
        self.marks = [*self._switches(end := [*cycle.changes, cycle.period][place + 1]), end]  # Where legs end.
        is_fixed = all(each.rule is not None for each in built.lowered.decisions)
        self.served = line.in_service(cycle.picks(self.begin)) if is_fixed else None

    @cached_property
    def pattern(self) -> Pattern:
        return self.places.pattern(self.line, self.edges)

    def _switches(self, end: float) -> Iterator[float]:
        """Yield the times at which the policy's changes so far have come to matter."""
        policy, delayed, pending = self._cycle.course.policy, 0.0, 0.0
        if policy.grid is None:
            return
        edges = self.line.reader.under(self.edges, self._cycle.taken(self.begin))
        rate = np.bincount(edges.source, edges.rate * edges.share).max(initial=0) / (end - self.begin)
        for low, high in itertools.islice(Calendar([policy.grid], "continuous").spans(self.begin, end), 1, None):
            if number := policy.number_at(low):
                pending += float(self.times[policy.states[policy.ends[number - 1] : policy.ends[number]]].sum())
            delayed += pending * (high - low) * rate
            if delayed > _DELAYED:
                delayed = pending = 0.0
                yield low


class Leg:
    """A span of time in which neither the model nor the policy changes."""

    def __init__(
        self, cycle: Cycle, piece: Piece, begin: float, end: float, before: Piece | None, *, is_change: bool
    ) -> None:
        self._cycle, self.piece, self.begin, self.end, self._before = cycle, piece, begin, end, before or piece
        self._taken = cycle.taken((begin + end) / 2)
        self._edges = edges = piece.line.reader.under(piece.edges, self._taken)
        self.jump = cycle.course.timeline.jump(begin, cycle.context) if is_change else None
        self._leaving = np.bincount(edges.source, edges.rate * edges.share, len(self._taken))
        self.rate = float(self._leaving.max()) or 1.0

    @cached_property
    def served(self) -> Ints:
        return self.piece.line.in_service(self._taken) if self.piece.served is None else self.piece.served

    @cached_property
    def tick(self) -> Tick:
        return Tick(self.piece.places, self.piece.pattern, self._edges, self.served, self.rate)

    @cached_property
    def entering(self) -> csr_array:
        """By place and state, the rates of joining."""
        line, places = self.piece.line, self.piece.places
        entering = places.entering(line, self._edges)
        return places.settling(self.served) @ entering if line.is_preempted else entering

    def with_states(self) -> csr_array:
        """Return the tick of the places and then of the piece's own states, from which customers join."""
        from scipy.sparse import bmat, csr_array, diags

        edges, size, own = self._edges, len(self._leaving), self.piece.states
        moves = csr_array((edges.rate * edges.share / self.rate, (edges.target, edges.source)), shape=(size, size))
        moves = moves[own][:, own] + diags(1 - self._leaving[own] / self.rate)
        return csr_array(bmat([[self.tick.matrix, self.entering[:, own] / self.rate], [None, moves]]))

    def entered(self, vectors: Floats) -> Floats:
        """Return the places of the leg before as they are after the decisions with which this one begins."""
        if self._before is not self.piece or self.jump is not None:
            edges = None if self.jump is None else self.jump.edges(self._cycle.picks(self.begin))
            vectors = self._before.places.carried(self.piece.places, self.piece.line, edges) @ vectors
        return np.asarray(self.tick.settling @ vectors)
