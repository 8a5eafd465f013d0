"""The distribution of a wait under schedules.

Those who join at about one time are a cohort.
If their wait, up to the longest that is asked for, ends within its leg, all times of joining are alike and make one
cohort. Otherwise each node of a Gauss-Legendre rule is one. Within a leg a single backward recursion gives the
endings of every cohort, so only those that outlast it are moved forward.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sojourn._analysis.network.absorption import (
    MOST_TICKS,
    ExactWaits,
    Tick,
    crossing,
    nobody_joins,
    poisson,
    ticks_needed,
    too_long,
)
from sojourn._analysis.network.pieces import Cycle, Leg
from sojourn._analysis.network.tagged import ENDINGS, GAVE_UP
from sojourn._base.arrays import Mask
from sojourn._engine import Floats, require_memory

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_NODES_A_ROOT = 0.75  # Uniformisation smooths over the root of the ticks, so a panel needs nodes in that proportion.
_TICKS_AT_ONCE = 256  # While the last waits run out.


class Span(NamedTuple):
    """Of the cycle. It may run on into the next."""

    begin: float
    length: float


class _Record(NamedTuple):
    """The cohorts in one leg."""

    begin: float
    end: float
    rate: float
    joined: Floats  # By cohort.
    is_last: Mask  # By cohort, whether it is followed no further.
    endings: Floats  # By cohort, tick since it joined or the leg began, and ending.

    def at(self, wait: float) -> Floats:
        moments = self.joined + wait
        rows = np.flatnonzero((moments >= self.begin) & ((moments < self.end) | self.is_last))
        since = moments[rows] - np.maximum(self.joined[rows], self.begin)
        return np.asarray(
            np.einsum("ct,cte->e", poisson(self.rate * since, self.endings.shape[1] - 1), self.endings[rows])
        )


class InCycle(ExactWaits):
    def __init__(self, cycle: Cycle, span: Span | None) -> None:
        self._cycle, self._negligible, self._period, self._queue = cycle, cycle.negligible, cycle.period, cycle.queue
        self._is_whole = span is None or span.length == cycle.period
        self._begin, self._end = (0.0, cycle.period) if span is None else (span.begin, span.begin + span.length)
        self._end = max(self._end, self._begin + 3 * cycle.slack)

    def _legs(self) -> Iterator[Leg]:
        return self._cycle.legs(self._begin, self._end)

    def _is_within(self, time: float) -> bool:
        return time < self._end - self._cycle.slack

    @cached_property
    def _at_begin(self) -> Floats:
        return self._cycle.distribution(self._begin)

    def _cohorts(self, leg: Leg, distribution: Floats, longest: float, kinks: Floats) -> tuple[Floats, Floats, Floats]:
        """Return a leg's times of joining, the time in each state that each stands for, and the last distribution."""
        slack = self._cycle.slack
        alike = leg.end - longest if leg.end - longest > leg.begin + slack else leg.begin
        inside = np.sort(leg.begin + (kinks - leg.begin) % self._period)
        cuts = [alike, *inside[(inside > alike + slack) & (inside < leg.end - slack)], leg.end]
        panels = [[(leg.begin, 1.0)]] * (alike > leg.begin)
        ends = [alike] * len(panels)
        for low, high in (panel for panel in itertools.pairwise(cuts) if panel[1] - panel[0] > slack):
            places, weights = _gauss_legendre(int(2.4 + _NODES_A_ROOT * math.sqrt(leg.rate * (high - low))))
            panels.append(list(zip(low + (high - low) * (places + 1) / 2, weights, strict=True)))
            ends.append(high)
        times = [time for nodes in panels for time, _ in nodes]
        parts = self._cycle.forward(distribution, sorted({leg.begin, *times, *ends}))
        stops, columns, first = np.array([part.span.end for part in parts]), [], 0
        for nodes, end in zip(panels, ends, strict=True):
            last = int(np.abs(stops - end).argmin()) + 1
            spent = np.sum([part.times for part in parts[first:last]], axis=0)
            # The nodes share out the exact time in each state, so as many join as should.
            own = [weight * parts[int(np.abs(stops - time).argmin())].distribution + 1e-300 for time, weight in nodes]
            columns += list(own / np.sum(own, axis=0) * spent)
            first = last
        return np.array(times), np.column_stack(columns), parts[-1].distribution

    def _endings(self, tick: Tick, vectors: Floats, ticks: float) -> Floats:
        """Return the endings by column and tick, for a Poisson number of ticks with this mean or until none waits."""
        most = ticks_needed(min(ticks, MOST_TICKS), self._negligible) if ticks else 0
        ending, endings, whole = np.eye(len(vectors), ENDINGS), [vectors[:ENDINGS].T], vectors.sum()
        backward = tick.matrix.T.tocsr()
        while len(endings) <= most and (len(endings) % 8 != 1 or endings[-1].sum() < whole * (1 - self._lost)):
            if len(endings) > MOST_TICKS:
                raise too_long()
            ending = backward @ ending
            endings.append(vectors.T @ ending)
        return np.stack(endings, axis=1)

    @property
    def _lost(self) -> float:
        """The share that may still wait when a sum of endings is taken to be complete."""
        return max(self._negligible / 100, 1e-13)

    def _moved(self, tick: Tick, vectors: Floats, ticks: Floats) -> Floats:
        """Return each column after its own mean number of ticks. They descend, so the last columns finish first."""
        chances = poisson(ticks, ticks_needed(float(ticks.max(initial=0)), self._negligible))
        is_needed = np.cumsum(chances[:, ::-1], axis=1)[:, ::-1] > self._negligible / 100
        moved = vectors * chances[:, 0]
        for chance, width in zip(chances.T[1:], is_needed.sum(axis=0)[1:], strict=True):
            vectors = tick.matrix @ (vectors[:, :width] if width < 0.8 * vectors.shape[1] else vectors)
            moved[:, : vectors.shape[1]] += vectors * chance[: vectors.shape[1]]
        return moved

    def _follow(self, longest: float, waits: Sequence[float]) -> tuple[list[_Record], float]:
        """Follow every cohort for the `longest` wait. Return the legs, and how many join in all."""
        cycle = self._cycle
        kinks = np.subtract.outer(cycle.changes, [longest, *waits]).ravel()
        if cycle.line.is_preempted and longest:  # A change of policy can end waits at once too.
            ahead = itertools.takewhile(lambda leg: leg.begin < self._end + min(longest, self._period), self._legs())
            kinks = np.append(kinks, [leg.begin - longest for leg in ahead])
        distribution, records, joining, ticks = self._at_begin, [], 0.0, 0.0
        joined, vectors = np.zeros(0), np.zeros((0, 0))
        for leg in self._legs():
            if not self._is_within(leg.begin) and not joined.size:
                break
            vectors = leg.entered(vectors) if joined.size else np.zeros((leg.piece.places.size, 0))
            if self._is_within(leg.begin):
                times, columns, distribution = self._cohorts(leg, distribution, longest, kinks)
                require_memory(32 * len(vectors) * (len(joined) + len(times)), "the waiting times of a cycle")
                joining += float((entering := leg.entering @ columns).sum())
                joined, vectors = np.append(joined, times), np.hstack([vectors, entering])
            elif (ticks := ticks + leg.rate * (leg.end - leg.begin)) > MOST_TICKS:
                raise too_long()
            begins = np.maximum(joined, leg.begin)
            spans = leg.rate * (np.minimum(joined + longest, leg.end) - begins)
            endings = (
                self._endings(leg.tick, vectors, spans.max()) if longest else vectors[None, :ENDINGS].transpose(2, 0, 1)
            )
            ended = np.einsum("ct,cte->c", poisson(spans, endings.shape[1] - 1), endings)
            goes_on = (joined + longest > leg.end) & (ended < vectors.sum(axis=0) * (1 - self._lost))
            records.append(_Record(leg.begin, leg.end, leg.rate, joined, ~goes_on, endings))
            joined, vectors = joined[goes_on], np.ascontiguousarray(vectors[:, goes_on])
            vectors = self._moved(leg.tick, vectors, spans[goes_on]) if joined.size else vectors
        if not joining > 0:
            raise nobody_joins(self._queue)
        return records, joining

    @cached_property
    def _at_once(self) -> tuple[list[_Record], float]:
        return self._follow(0, ())

    def curve(self, time: float, waits: Sequence[float] = ()) -> Callable[[float], Floats]:
        records, joining = self._follow(min(time, 1e300), waits) if time else self._at_once
        return lambda wait: sum((record.at(wait) for record in records), np.zeros(ENDINGS)) / joining

    @cached_property
    def totals(self) -> tuple[float, float]:
        cycle = self._cycle
        if self._is_whole and not cycle.line.is_preempted:  # Little's law.
            rate, given_up = self._at_once[1] / self._period, cycle.measures.rate(f"{self._queue} abandons")
            return float(cycle.measures.shares @ cycle.line.lengths) / rate, given_up / rate
        distribution, vector, waited, ticks = self._at_begin.copy(), None, 0.0, 0.0
        for leg in self._legs():
            size, mean = leg.piece.places.size, leg.rate * (leg.end - leg.begin)
            vector = np.zeros(size) if vector is None else leg.entered(vector)
            if self._is_within(leg.begin):
                if leg.jump is not None:
                    distribution = leg.jump.forward(distribution, cycle.picks(leg.begin))
                both, more = self._passed(
                    leg.with_states(), np.append(vector, distribution[leg.piece.states]), mean, size
                )
                vector, waited, distribution = both[:size], waited + more / leg.rate, np.zeros(len(distribution))
                distribution[leg.piece.states] = both[size:]
                continue
            if not (joining := float(vector.sum())) > 0:
                raise nobody_joins(self._queue)
            for _ in range(parts := math.ceil(mean / _TICKS_AT_ONCE)):
                if vector[ENDINGS:].sum() <= self._negligible * joining:
                    return waited / joining, float(vector[GAVE_UP]) / joining
                if (ticks := ticks + mean / parts) > MOST_TICKS:
                    raise too_long()
                vector, more = self._passed(leg.tick.matrix, vector, mean / parts, size)
                waited += more / leg.rate
        raise AssertionError("the legs have no end")

    def _passed(self, matrix: csr_array, term: Floats, mean: float, size: int) -> tuple[Floats, float]:
        """Return a vector after a Poisson number of ticks, and the ticks waited in its first `size` entries."""
        chances, vector, waited = poisson(mean, ticks_needed(mean, self._negligible)), np.zeros(len(term)), 0.0
        for chance, later in zip(chances.tolist(), (1 - np.cumsum(chances)).tolist(), strict=True):
            if chance > 1e-30:
                vector += chance * term
            waited += later * float(term[ENDINGS:size].sum())
            term = matrix @ term
        return vector, waited

    def longest(self) -> float:
        """A wait can end for certain only as a leg begins. Most networks have one that outlasts a cycle unmoved."""
        return math.inf if self._longest(may_move=False) == math.inf else self._longest(may_move=True)

    def _longest(self, *, may_move: bool) -> float:
        joined, can_be, found = np.zeros(0), np.zeros((0, 0)), 0.0
        for leg in self._legs():
            can_be = leg.entered(can_be) if joined.size else np.zeros((leg.piece.places.size, 0))
            goes_on = can_be[ENDINGS:].any(axis=0)
            found = max(found, leg.begin - joined[~goes_on].min(initial=leg.begin))
            joined, can_be = joined[goes_on], can_be[:, goes_on]
            if joined.size and leg.begin > joined[0] + 2 * self._period:
                return math.inf
            if self._is_within(leg.begin):
                if (entering := leg.entering @ (leg.piece.times > 0))[ENDINGS:].any():
                    joined, can_be = np.append(joined, leg.begin), np.column_stack([can_be, entering])
            elif not joined.size:
                break
            count, can_be = -1, (can_be > 0).astype(float)
            while may_move and count < (count := int(np.count_nonzero(can_be))):
                can_be = (can_be + leg.tick.matrix @ can_be > 0).astype(float)
        return found

    def _positive_quantile(self, q: float) -> float:
        """A curve is exact only at its end, so its root is a guess that the secant method then corrects."""
        legs = itertools.takewhile(lambda leg: self._is_within(leg.begin), self._legs())
        waited = sum(
            (leg.end - leg.begin)
            * np.average(np.maximum(leg.piece.line.lengths - leg.served, 0), weights=leg.piece.times)
            for leg in legs
        )
        mean, low, high = waited / self._at_once[1], 0.0, math.inf
        time, last = float(mean * (1 - math.log1p(-q))) or self._period / 1000, (math.inf, 0.0)
        while True:
            tail = partial(_log_tail, curve := self.curve(time))
            excess = tail(time) - math.log1p(-q)
            low, high = (time, high) if excess > 0 else (low, time)
            is_secant = abs(last[0] - time) < 0.1 * time
            if is_secant or excess > 0:
                other = last if is_secant else (0.9 * time, tail(0.9 * time) - math.log1p(-q))
                slope = (other[1] - excess) / (time - other[0])
                guess = min(time + excess / slope, 4 * time) if slope > 0 else 2 * time
            else:
                guess = crossing(curve, min(q, curve(time).sum()), time)
            if abs(guess - time) < (3e-4 if is_secant else 1e-5) * time and low <= guess <= high:
                return guess
            if high - low < 1e-6 * low:
                return high
            time, last = guess if low < guess < high else (low + high) / 2, (time, excess)


def _log_tail(curve: Callable[[float], Floats], wait: float) -> float:
    return math.log(max(1 - curve(wait).sum(), 1e-300))


@cache
def _gauss_legendre(count: int) -> tuple[Floats, Floats]:
    from scipy.special import roots_legendre

    places, weights = roots_legendre(count)
    return places, weights
