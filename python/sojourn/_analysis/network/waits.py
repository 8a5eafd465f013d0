"""The distribution of a wait. Without schedules all who join see the same, so one vector is followed."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from sojourn._analysis.measures import LongRun
from sojourn._analysis.network.absorption import (
    MOST_TICKS,
    ExactWaits,
    Tick,
    crossing,
    likely,
    nobody_joins,
    poisson,
    ticks_needed,
    too_long,
)
from sojourn._analysis.network.cycle_waits import InCycle, Span
from sojourn._analysis.network.pieces import Cycle
from sojourn._analysis.network.tagged import ENDINGS, GAVE_UP, Line, Places
from sojourn._analysis.time import CycleMeasures
from sojourn._engine import Floats, Solved, TimedSolved
from sojourn._lang.network.parts import Count

Finder: TypeAlias = Callable[[Span | None], ExactWaits]

_NEGLIGIBLE = 1e-10  # Of those who join: what may be left waiting, or be lost in states that are left out.
_RARE = 5e-11  # The error allowed from the quantile 0.9995 on, where the rough distribution costs a digit.
_SELDOM_WAITING = 0.01  # Customers.
_UNVISITED = 1e-24  # A share of the time, for each customer in line.


def exact_waits(solved: Solved, measures: LongRun | CycleMeasures, queue: str, error: float) -> Finder:
    """Return what finds the waits of those who join a queue in the long run, or within a span of the cycle.

    `error` is the share of them that may be lost. The spans of a cycle share their work.
    """
    negligible = min(error, _NEGLIGIBLE)
    if isinstance(measures, CycleMeasures):
        assert isinstance(solved, TimedSolved)
        return partial(InCycle, Cycle(solved, measures, queue, negligible))
    # The rough distribution is much quicker, and has digits enough unless the waits in question are rare.
    shares = measures.shares_so_far()
    is_rare = error < _RARE or measures.mean(Count("waiting", queue)) < _SELDOM_WAITING
    return lambda _: _Steady(
        solved, Line(solved.built, queue), measures.shares if is_rare else shares, queue, negligible
    )


class _Steady(ExactWaits):
    def __init__(self, solved: Solved, line: Line, shares: Floats, queue: str, negligible: float) -> None:
        self._line, self._negligible = line, negligible
        self._taken, self._shares = solved.alternatives(), shares
        edges = line.reader.under(
            line.edges(np.flatnonzero(shares > _UNVISITED * (shares @ line.lengths)).astype(np.int32)), self._taken
        )
        self._edges = edges = edges[edges.share * edges.rate > 0]
        self._flows = shares[edges.source] * edges.rate * edges.share
        self._joining = float(self._flows @ line.joins(edges))
        if not self._joining > 0:
            raise nobody_joins(queue)

    @cached_property
    def _chain(self) -> tuple[Tick, list[Floats], list[Floats]]:
        """A step, the endings after each so far, and the vector after the last."""
        line, edges = self._line, self._edges
        leaving = np.bincount(edges.source, self._flows, len(self._shares)).astype(float)
        places = Places(line.lengths, likely(leaving, line.lengths, self._negligible * self._joining))
        tick = Tick(places, places.pattern(line, edges), edges, line.in_service(self._taken))
        vector = tick.settling @ (places.entering(line, edges) @ self._shares) / self._joining
        return tick, [vector[:ENDINGS].copy()], [vector]

    def _endings(self, ticks: float) -> Floats:
        """Return the endings after each tick, up to so many or until nobody waits."""
        tick, endings, last = self._chain
        while len(endings) <= ticks and (len(endings) % 16 != 1 or last[0][ENDINGS:].sum() > self._negligible / 100):
            if len(endings) > MOST_TICKS:
                raise too_long()
            last[0] = tick.matrix @ last[0]
            endings.append(last[0][:ENDINGS].copy())
        return np.array(endings[: int(min(ticks, len(endings))) + 1])

    @cached_property
    def totals(self) -> tuple[float, float]:
        line = self._line
        if not line.is_preempted:  # Little's law.
            given_up = float(self._flows[line.gives_up(self._edges)].sum())
            return float(self._shares @ line.lengths) / self._joining, given_up / self._joining
        endings = self._endings(math.inf)
        return float((endings[-1].sum() - endings.sum(axis=1)).sum()) / self._chain[0].rate, float(endings[-1, GAVE_UP])

    def curve(self, time: float, waits: Sequence[float] = ()) -> Callable[[float], Floats]:
        rate = self._chain[0].rate
        endings = self._endings(ticks_needed(rate * time, self._negligible) if rate * time < MOST_TICKS else math.inf)
        return lambda wait: poisson(rate * wait, len(endings) - 1) @ endings

    def longest(self) -> float:
        line = self._line
        joined = self._edges.target[(self._flows > 0) & (line.joins(self._edges) > 0)]
        return math.inf if (line.lengths > line.in_service(self._taken))[joined].any() else 0.0

    def _positive_quantile(self, q: float) -> float:
        end = 1 / self._chain[0].rate
        while (curve := self.curve(end))(end).sum() < q:
            end *= 1.2
        return crossing(curve, q, end)
