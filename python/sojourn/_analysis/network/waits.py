"""The distribution of a wait, by uniformising the chain of one waiting customer.

Without schedules all who join see the same, so one vector is followed. With them, each node of a Gauss-Legendre rule
over the times of joining is a cohort, and all cohorts go forward together.
"""

from __future__ import annotations

import abc
import bisect
import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn._analysis.measures import LongRun
from sojourn._analysis.network.tagged import ENDINGS, GAVE_UP, SERVED, Line, Pattern, Places
from sojourn._analysis.time import CycleMeasures
from sojourn._base.errors import ModelError, NotConverged
from sojourn._engine import Calendar, Course, Edges, Floats, Ints, Solved, TimedSolved, alternatives_for, require_memory
from sojourn._lang.network.parts import Count

_NEGLIGIBLE = 1e-10  # Of those who join: what may be left waiting, or be lost in states that are left out.
_ROUGH = 1e-8  # What the rough distribution may misplace.
_SELDOM_WAITING = 0.01  # Customers.
_UNVISITED = 1e-24  # A share of the time, for each customer in line.
_MOST_TICKS = 10**7
_NODES = 4
_TICKS_A_PANEL = 24  # Of the uniformised clock, within one panel of the quadrature.
_DELAYED = 1e-7  # A change of policy waits for the next leg while it would affect less probability than this.


class Span(NamedTuple):
    """Of the cycle. It may run on into the next."""

    begin: float
    length: float


class ExactWaits(abc.ABC):
    @property
    @abc.abstractmethod
    def totals(self) -> tuple[float, float]:
        """The mean wait, and the share who give up."""

    @abc.abstractmethod
    def curve(self, time: float) -> Callable[[float], Floats]:
        """Return the shares that have had each ending by a given wait. It serves up to `time`, and is best there."""

    def quantile(self, q: float) -> float:
        from scipy.optimize import brentq

        def root(curve: Callable[[float], Floats], end: float) -> float:
            return float(brentq(lambda time: curve(time).sum() - q, 0, end, xtol=1e-14 * end, rtol=1e-12))

        if self.curve(0)(0).sum() >= q - min(1e-12, 1e-6 * (1 - q)):
            return 0.0
        end = self._first_guess(q)
        while (curve := self.curve(end))(end).sum() < q:
            end *= self._growth
        return self._polished(root(curve, end), end, root)

    _growth = 1.2

    def _first_guess(self, q: float) -> float:
        return 1.0

    def _polished(self, time: float, end: float, root: Callable[..., float]) -> float:
        return time


def exact_waits(
    solved: Solved, measures: LongRun | CycleMeasures, queue: str, span: Span | None, error: float
) -> ExactWaits:
    """Return the waits of those who join a queue in the long run, or within a span of the cycle.

    `error` is the share of them that may be lost.
    """
    negligible = min(error, _NEGLIGIBLE)
    if isinstance(measures, CycleMeasures):
        assert isinstance(solved, TimedSolved)
        return _InCycle(solved, measures, queue, span or Span(0, solved.length), negligible)
    # The rough distribution is much quicker, and has digits enough unless the waits in question are rare.
    shares = measures.shares_so_far()
    is_rare = error < _ROUGH or measures.mean(Count("waiting", queue)) < _SELDOM_WAITING
    return _Steady(solved, Line(solved.built, queue), measures.shares if is_rare else shares, queue, negligible)


class _Tick:
    """One step of the uniformised chain under one policy."""

    def __init__(self, places: Places, pattern: Pattern, edges: Edges, served: Ints) -> None:
        from scipy.sparse import diags

        flows = edges.rate * edges.share
        leaving = places.by_place(np.bincount(edges.source, flows, len(places.kept)))
        self.rate = float(leaving.max()) or 1.0
        self._matrix = pattern.matrix(flows / self.rate) + diags(1 - leaving / self.rate, format="csr")
        self._served = places.served(served)

    def settle(self, vectors: Floats) -> Floats:
        """End the waits at the places that are served."""
        if self._served.size:
            vectors[SERVED] += vectors[self._served].sum(axis=0)
            vectors[self._served] = 0
        return vectors

    def __call__(self, vectors: Floats) -> Floats:
        return self.settle(self._matrix @ vectors)


def _ticks_needed(mean: float, negligible: float) -> int:
    from scipy.special import pdtrc

    counts = np.arange(int(mean), int(mean + 9 * math.sqrt(mean)) + 20)
    return int(counts[np.argmax(pdtrc(counts, mean) < negligible / 100)])


def _poisson(mean: float, most: int) -> Floats:
    """Return the probabilities up to `most`, where the last has those beyond it too."""
    from scipy.special import gammaln, pdtrc, xlogy

    counts = np.arange(most)
    weights = np.append(np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1)), pdtrc(most - 1, mean) if most else 1)
    return np.asarray(weights / weights.sum())


def _likely(shares: Floats, lengths: Ints, budget: float) -> np.typing.NDArray[np.bool_]:
    """Return the states to keep, so that those left out hold at most `budget` customers on average."""
    order = np.argsort(held := shares * lengths)
    kept = np.ones(len(shares), dtype=bool)
    kept[order[np.cumsum(held[order]) <= budget]] = False
    return kept


def _nobody(queue: str) -> ModelError:
    return ModelError(f"nobody joins {queue!r} then under this policy, so there is no wait to measure")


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
            raise _nobody(queue)

    @cached_property
    def _chain(self) -> tuple[_Tick, list[Floats], list[Floats]]:
        """A step, the endings after each so far, and the vector after the last."""
        line, edges = self._line, self._edges
        leaving = np.bincount(edges.source, self._flows, len(self._shares)).astype(float)
        places = Places(line.lengths, _likely(leaving, line.lengths, self._negligible * self._joining))
        tick = _Tick(places, places.pattern(line, edges), edges, line.in_service(self._taken))
        vector = tick.settle(places.entering(line, edges, self._flows) / self._joining)
        return tick, [vector[:ENDINGS].copy()], [vector]

    def _endings(self, ticks: float) -> Floats:
        """Return the endings after each tick, up to so many or until nobody waits."""
        tick, endings, last = self._chain
        while len(endings) <= ticks and (len(endings) % 16 != 1 or last[0][ENDINGS:].sum() > self._negligible / 100):
            if len(endings) > _MOST_TICKS:
                raise NotConverged(
                    "some waits are so long beside the fastest rates that they cannot be followed; use sj.simulate"
                )
            last[0] = tick(last[0])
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

    def curve(self, time: float) -> Callable[[float], Floats]:
        rate = self._chain[0].rate
        endings = self._endings(_ticks_needed(rate * time, self._negligible) if rate * time < _MOST_TICKS else math.inf)
        return lambda wait: _poisson(min(rate * wait, 1e15), len(endings) - 1) @ endings

    def _first_guess(self, q: float) -> float:
        return 1 / self._chain[0].rate


class _Piece(NamedTuple):
    line: Line
    edges: Edges
    pattern: Pattern
    served: Ints | None  # If that does not change with the policy.


class _Record(NamedTuple):
    """A leg of time: by tick, ending and cohort, the shares so far."""

    begin: float
    rate: float
    first_cohort: int
    endings: Floats


class _InCycle(ExactWaits):
    _growth = 2.0

    def __init__(self, solved: TimedSolved, measures: CycleMeasures, queue: str, span: Span, negligible: float) -> None:
        self._negligible = negligible
        self._start, self._shares = measures.at_start, measures.shares
        self._course = Course(solved.course.timeline, solved.course.policy)
        self._period, self._queue, self._span = solved.length, queue, span
        self._context = solved.built.context()
        timeline, grid = self._course.timeline, solved.course.policy.grid
        self._changes = [begin for begin, _ in timeline.calendar.spans(0.0, self._period)]
        self._pieces: dict[tuple[float, ...], _Piece] = {}
        lengths = Line(timeline.first, queue, 0.0).lengths
        self._places = Places(lengths, _likely(self._shares, lengths, negligible / 100 * float(self._shares @ lengths)))
        self._fastest = max(
            np.bincount(each.source, each.rate * each.share).max() for each in map(self._edges_at, self._changes)
        )
        self._switches = [] if grid is None else list(self._telling(Calendar([grid], "continuous")))

    def _telling(self, changes: Calendar) -> Iterator[float]:
        """Yield the times at which the policy's changes so far have come to matter."""
        policy, exposure, pending = self._course.policy, 0.0, 0.0
        for begin, end in changes.spans(0.0, self._period):
            if number := policy.number_at(begin):
                pending += float(self._shares[policy.states[policy.ends[number - 1] : policy.ends[number]]].sum())
            exposure += pending * (end - begin) * self._fastest
            if exposure > _DELAYED:
                exposure = pending = 0.0
                yield begin

    def _piece(self, time: float) -> _Piece:
        timeline = self._course.timeline
        if (key := timeline.calendar.key(time)) not in self._pieces:
            built = timeline.at(time, self._context)
            line = Line(built, self._queue, time)
            edges = line.edges()
            edges = edges[edges.share * edges.rate > 0]
            is_fixed = all(each.rule is not None for each in built.lowered.decisions)
            self._pieces[key] = _Piece(
                line, edges, self._places.pattern(line, edges), line.in_service(self._picks(time)) if is_fixed else None
            )
        return self._pieces[key]

    def _picks(self, time: float) -> Ints:
        return self._course.policy.after(self._course.policy.number_at(time))

    def _taken(self, time: float) -> Ints:
        picks = self._picks(time)
        return alternatives_for(self._course.timeline.first.lowered, np.arange(len(picks), dtype=np.int32), picks)

    def _edges_at(self, time: float) -> Edges:
        piece = self._piece(time)
        return piece.line.reader.under(piece.edges, self._taken(time))

    def _repeated(self, times: list[float], begin: float) -> Iterator[float]:
        """Yield, without end, the moments after `begin` that are these times of a cycle."""
        for cycle in itertools.count(math.floor(begin / self._period)):
            yield from (moment for time in times if (moment := cycle * self._period + time) > begin)

    def _nodes(self, wait: float) -> tuple[Floats, Floats]:
        """Return times of joining and their weights. No panel spans a change, nor a time whose `wait` ends at one."""
        begin, end = self._span.begin, self._span.begin + self._span.length
        kinks = sorted((change - shift) % self._period for change in self._changes for shift in (0, wait))
        cuts = [begin, *itertools.takewhile(lambda time: time < end, self._repeated(kinks, begin)), end]
        panels = [
            panel
            for low, high in itertools.pairwise(cuts)
            if high - low > 1e-9 * self._span.length
            for panel in itertools.pairwise(
                np.linspace(low, high, math.ceil((high - low) * self._fastest / _TICKS_A_PANEL) + 1)
            )
        ]
        lows, highs = np.array(panels).T[:, :, None]
        places, weights = np.polynomial.legendre.leggauss(_NODES)
        return (lows + (highs - lows) * (places + 1) / 2).ravel(), ((highs - lows) * weights / 2).ravel()

    def _cohorts(self, times: Floats, weights: Floats) -> Iterator[Floats]:
        """Yield, for each time of joining, where its customers stand."""
        legs = self._course.forward(self._start, [0.0, *times], 1e-14 / self._period, self._context)
        for time, weight in zip(times, weights, strict=True):
            distribution = next(leg for leg in legs if leg.span.end >= time).distribution
            edges = self._edges_at(time)
            yield self._places.entering(
                self._piece(time).line, edges, weight * distribution[edges.source] * edges.rate * edges.share
            )

    def _legs(
        self, times: Floats, last: float
    ) -> Iterator[tuple[float, float, _Tick, Callable[[Floats], Floats] | None]]:
        """Yield spans of time in which nothing changes, each with its step and with the decision that begins it."""
        import heapq

        timeline, begin, key = self._course.timeline, float(times[0]), None
        marks = heapq.merge(
            times[1:].tolist(), self._repeated(sorted({*self._changes, *self._switches}), begin), [last]
        )
        changes = self._repeated(self._changes, begin)
        change = next(changes)
        for end in (mark for mark in marks if mark > begin):
            piece, jump, middle = self._piece(begin), None, (begin + end) / 2
            if key != (key := (timeline.calendar.key(begin), self._course.policy.number_at(middle))):
                served = piece.line.in_service(self._taken(middle)) if piece.served is None else piece.served
                tick = _Tick(
                    self._places, piece.pattern, piece.line.reader.under(piece.edges, self._taken(middle)), served
                )
            if begin >= change:
                change = next(changes)
                jump = self._jump(piece.line, begin)
            yield begin, end, tick, jump
            begin = end

    def _jump(self, line: Line, time: float) -> Callable[[Floats], Floats] | None:
        if (jump := self._course.timeline.jump(time, self._context)) is None:
            return None
        edges = jump.edges(self._picks(time))
        matrix = self._places.pattern(line, edges).matrix(edges.share)
        stays = 1 - self._places.by_place(np.bincount(edges.source, edges.share, len(self._shares)))
        return lambda vectors: matrix @ vectors + stays[:, None] * vectors

    def _forward(self, times: Floats, weights: Floats, longest: float) -> tuple[list[_Record], float]:
        """Follow each cohort for the `longest` wait; or if that is infinite, all as one until nobody waits."""
        cohorts, records, is_one = self._cohorts(times, weights), [], longest == math.inf
        vectors, first, joined, joining = np.zeros((self._places.size, int(is_one))), 0, 0, 0.0
        for begin, end, tick, jump in self._legs(times, float(times[-1]) + longest):
            if not is_one:
                done = int(times.searchsorted(begin - longest)) - first
                vectors, first = vectors[:, done:], first + done
            vectors = vectors if jump is None else jump(vectors)
            if joined < len(times) and times[joined] <= begin:
                cohort = next(cohorts)[:, None]
                require_memory(32 * vectors.size, "the waiting times of a cycle")
                vectors, joined, joining = (
                    vectors + cohort if is_one else np.hstack([vectors, cohort]),
                    joined + 1,
                    joining + float(cohort.sum()),
                )
            term = tick.settle(np.ascontiguousarray(vectors))
            is_idle = not longest or not term[ENDINGS:].any()
            ticks = tick.rate * (end - begin)
            chances = _poisson(ticks, 0 if is_idle else _ticks_needed(ticks, self._negligible))
            vectors, endings = chances[0] * term, [term[:ENDINGS].copy()]
            for chance in chances[1:]:
                term = tick(term)
                vectors += chance * term
                endings.append(term[:ENDINGS].copy())
            records.append(_Record(begin, tick.rate, first, np.array(endings)))
            if is_one:
                self._waited += self._time_waited(records.pop(), end, joining)
            if joined == len(times) and (
                end >= times[-1] + longest or vectors[ENDINGS:].sum() <= self._negligible * joining
            ):
                records.append(_Record(end, 1.0, first, vectors[None, :ENDINGS]))
                break
        if not joining > 0:
            raise _nobody(self._queue)
        return records, joining

    @staticmethod
    def _time_waited(record: _Record, end: float, joining: float) -> float:
        from scipy.special import pdtrc

        waiting = joining - record.endings.sum(axis=(1, 2))
        return float(pdtrc(np.arange(len(waiting)), record.rate * (end - record.begin)) @ waiting) / record.rate

    @cached_property
    def totals(self) -> tuple[float, float]:
        self._waited = 0.0
        records, joining = self._forward(*self._nodes(0), math.inf)
        return max(self._waited, 0) / joining, float(records[-1].endings[0, GAVE_UP, 0]) / joining

    def curve(self, time: float, beyond: float = 1.0) -> Callable[[float], Floats]:
        times, weights = self._nodes(time)
        records, joining = self._forward(times, weights, min(time * beyond, 1e300))
        begins = [record.begin for record in records]

        def endings(wait: float) -> Floats:
            found = np.zeros(ENDINGS)
            for cohort, joined in enumerate(times):
                place = bisect.bisect_right(begins, joined + wait) - 1
                while cohort < records[place].first_cohort:  # By rounding, it has just been let go.
                    place -= 1
                begin, rate, first, shares = records[place]
                found += (
                    _poisson(min(rate * (joined + wait - begin), 1e15), len(shares) - 1) @ shares[:, :, cohort - first]
                )
            return found / joining

        return endings

    def _first_guess(self, q: float) -> float:
        return max(self.totals[0] * (1 - math.log1p(-q)), 1 / self._fastest)

    def _polished(self, time: float, end: float, root: Callable[..., float]) -> float:
        try:
            return root(self.curve(time, 1.02), 1.02 * time)
        except ValueError:  # The curve is flat here.
            return time
