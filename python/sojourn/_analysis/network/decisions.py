"""A solved network's decisions, read off those of its plain model.

The plain model's states are those in which time passes. A pool decides before services start, so its decisions are
about more points than those: all that meet the real limits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sojourn._engine import Built, EdgeReader, Edges, Evaluator, Floats, Ints, Solved
from sojourn._lang.expr import as_expr
from sojourn._lang.folding import Truth, product
from sojourn._lang.network.compiling import Compilation, Move
from sojourn._lang.network.groups import Group, SharedTurns
from sojourn._lang.network.moves import Starts
from sojourn._lang.network.parts import IDLE, NOBODY, PoolData
from sojourn._lang.network.points import frame_of
from sojourn._lang.rules import has_kind
from sojourn._lang.schedules import CLOCK_EVENT, at_time

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from scipy.sparse import csc_array

    Points = NDArray[np.int64]


class DecisionShares(NamedTuple):
    """One decision at some points. Where it does not arise, every share is 0."""

    names: list[str]
    shares: Floats  # By alternative and point.
    costs: Callable[[], Floats]  # The same, up to a constant at each point; infinite where it is not available.


class Assigned(NamedTuple):
    """What some pools do together at some points."""

    starts: list[Starts]
    shares: Floats
    costs: Callable[[], Floats]


def possible_starts(compiled: Compilation) -> tuple[list[Starts], list[Truth], Points]:
    """Return all that the pools without preemption may do; where, and how likely under their rules; and the shifts."""
    origin, pools = compiled.origin, compiled.nonpreemptive
    starts, turns = compiled.listed(pools), SharedTurns(compiled.ruling, origin, pools, compiled.mixed)
    shifts = np.zeros((len(starts), len(compiled.model.variables)), dtype=np.int64)
    for row, each in zip(shifts, starts, strict=True):
        row[[service.phases[0]._index for service in each]] = list(each.values())
    return starts, [product(compiled.can_start(each), turns.share(each)) for each in starts], shifts


class Decisions:
    def __init__(self, solved: Solved, values: Callable[[], Floats], time: float | None = None) -> None:
        """`solved` is the policy of one moment, and `values` gives those that its decisions look to."""
        self.solved, self._find_values, self.time = solved, values, time
        self._built, self._description = solved.built, solved.built.description
        assert self._description.wiring is not None
        self.wiring = self._description.wiring
        self._compiled = self.wiring.compiled

    @cached_property
    def frame(self) -> Built:
        """A model without events, whose states are the points at which pools decide."""
        frame = frame_of(self.wiring.written)
        limits = [each for each in frame.limits if not each.artificial]
        limits += [each for each in self._description.limits if each.artificial]
        return Built(replace(frame, limits=limits), self._built.context())

    @cached_property
    def is_random(self) -> bool:
        return has_kind("mix", *self._description.rules.values())

    @cached_property
    def values(self) -> Floats:
        return self._find_values()

    @cached_property
    def taken(self) -> Ints:
        return self.solved.alternatives()

    @cached_property
    def reader(self) -> EdgeReader:
        return EdgeReader(self._built)

    def evaluate(self, exprs: list[Truth], points: Points) -> Floats:
        return Evaluator(at_time([as_expr(each) for each in exprs], self.time or 0.0))(points)

    @cached_property
    def starts(self) -> tuple[list[Starts], list[Truth], Points]:
        return possible_starts(self._compiled)

    def started(self, points: Points) -> tuple[Assigned, Ints]:
        """Return what the pools without preemption do, and the state to which that leads, or -1."""
        starts, weights, shifts = self.starts
        targets = np.array([self._built.numbers(points + shift) for shift in shifts])
        shares = np.where(targets >= 0, np.nan_to_num(self.evaluate(weights, points)), 0)
        is_allowed = shares > 0

        def costs() -> Floats:
            return np.where(is_allowed, self.values[targets], np.inf)

        acting = [*self._compiled.nonpreemptive, *(pool for group in self._compiled.mixed for pool in group.pools)]
        if any(pool.name not in self.wiring.rules for pool in acting):
            shares = self._followed(points)
            if (rest := ~shares.any(axis=0) & is_allowed.any(axis=0)).any():
                has_choice = is_allowed[:, rest].sum(axis=0).max() > 1
                own = costs()[:, rest] if has_choice else np.where(is_allowed[:, rest], 0, np.inf)
                is_best = is_allowed[:, rest] & (own <= own.min(axis=0) + self.solved.solution.tie_slack)
                shares[is_best.argmax(axis=0), np.flatnonzero(rest)] = 1
        after = np.where(shares.any(axis=0), targets[shares.argmax(axis=0), np.arange(len(points))], -1)
        return Assigned(starts, shares, costs), after.astype(np.int32)

    def _followed(self, points: Points) -> Floats:
        """Return the starts that the policy makes after the events that lead to each point, unless it is greedy."""
        shares = np.zeros((len(self.starts[0]), len(points)))
        is_greedy = all(
            name not in self._description.rules or set(within) <= self.wiring.rules.keys()
            for name, within in self._compiled.stands_for.items()
        )
        if self.time is None and is_greedy:
            return shares
        numbers = self.frame.numbers(points)
        shares[:, numbers >= 0] = self._flows[:, numbers[numbers >= 0]].toarray()
        if not self.is_random:
            shares = (shares > 0) & (np.arange(len(shares))[:, None] == shares.argmax(axis=0))
        return np.asarray(shares / np.maximum(shares.sum(axis=0), 1e-300))

    @cached_property
    def approaches(self) -> tuple[Edges, NDArray[np.int64], NDArray[np.int64]]:
        """The policy's transitions, each with the place of its starts, and the point of the frame that it passes."""
        starts, _, shifts = self.starts
        places = {frozenset(each.items()): place for place, each in enumerate(starts)}
        made = np.array([places[frozenset(() if move is None else move.starts.items())] for move in self._moves])
        is_clock = np.array([move is not None and move.occurrence.name == CLOCK_EVENT for move in self._moves])
        edges = self.reader.under(self.reader.edges(), self.taken)
        edges = edges[(edges.share > 0) & ~is_clock[edges.branch]]
        before = self.frame.numbers(self._built.points(edges.target) - shifts[made[edges.branch]])
        return edges[before >= 0], made[edges.branch][before >= 0], before[before >= 0]

    @cached_property
    def _moves(self) -> list[Move | None]:
        """By branch. An event of the user's own may have none."""
        events = self._built.lowered.events
        return [self._compiled.moves.get((event.name, branch.name)) for event in events for branch in event.branches]

    @cached_property
    def _flows(self) -> csc_array:
        from scipy.sparse import csc_array

        edges, made, before = self.approaches
        visits = self.solved.long_run_distribution()[edges.source] if self.is_random and self.time is None else 1.0
        flows = edges.share * (visits * edges.rate + 1e-100)
        return csc_array((flows, (made, before)), shape=(len(self.starts[0]), self.frame.mdp.size))

    def times_at_points(self, times: Floats, *, before_starts: bool) -> Floats:
        """Return the times in the states by point of the frame: as they are, or by the point that led to each."""
        if not before_starts:
            numbers = self._built.numbers(self.frame.points(np.arange(self.frame.mdp.size, dtype=np.int32)))
            return np.where(numbers >= 0, times[numbers], 0)
        edges, _, before = self.approaches
        flows = times[edges.source] * edges.rate * edges.share
        shares = flows / np.maximum(np.bincount(edges.target, flows, len(times)), 1e-300)[edges.target]
        return np.bincount(before, shares * times[edges.target], self.frame.mdp.size).astype(float)

    def allocated(self, pool: PoolData, points: Points, numbers: Ints) -> Assigned:
        """Return what a preemptive pool and those that share its queues do in some states, at these points."""
        group = self._compiled.group_of(pool.name)
        if group is None:
            service = self.wiring.layout.services_of(pool.name)[0]
            counts = self.evaluate([self._compiled.origin.holding(service)], points)[0]  # type: ignore[list-item]
            shares = (np.unique(counts)[:, None] == counts).astype(float)
            return Assigned(
                [{service: int(n)} if n else {} for n in np.unique(counts)], shares, lambda: np.where(shares, 0, np.inf)
            )
        states, back = np.unique(numbers, return_inverse=True)
        decision, count = self._description.decisions.index(group.control), len(group.options)
        costs, shares = (each[:count] for each in self.reader.options(states, decision))
        if group.control not in self._description.rules:
            shares = (np.arange(count)[:, None] == self.taken[states, decision]).astype(float)
        return Assigned(
            list(group.options.values()),
            shares[:, back],
            lambda: (costs + self._drifts(group, decision, states))[:, back],
        )

    def _drifts(self, group: Group, decision: int, states: Ints) -> Floats:
        """Return, by option and state, the rate at which its events change the value."""
        reader, edges = self.reader, self.reader.edges(states)
        edges = edges[(reader.control[edges.branch] == decision) & (edges.rate > 0)]
        changes = np.full((len(self._built.lowered.events), len(states)), np.inf)
        gains = edges.rate * (edges.cost + self.values[edges.target] - self.values[edges.source])
        np.minimum.at(changes, (reader.event[edges.branch], states.searchsorted(edges.source)), gains)
        changes[changes == np.inf] = 0
        options = next(each.options for each in self._built.lowered.controls if each.decision == decision)
        return np.array(
            [changes[[event.number for event in each.events]].sum(axis=0) for each in options[: len(group.options)]]
        )

    def routed(self, numbers: Ints) -> Iterator[tuple[str, DecisionShares]]:
        """Yield the decisions that are made as an event fires in some states."""
        by_branch = [{} if move is None else {pick[0]: pick[1] for pick in move.path.picks} for move in self._moves]
        if not any(by_branch):
            return
        states, back = np.unique(numbers, return_inverse=True)
        edges = self.reader.under(self.reader.edges(states), self.taken)
        last_first = sorted(filter(None, self._moves), key=lambda move: not move.occurrence.is_last_phase)
        ranks = {name: rank for rank, name in enumerate(dict.fromkeys(move.occurrence.name for move in last_first))}
        rank = np.array([0 if move is None else ranks[move.occurrence.name] for move in self._moves])
        for decision, names in self.wiring.alternatives().items():
            alternative = np.array([names.index(picks[decision]) if decision in picks else -1 for picks in by_branch])
            if (alternative >= 0).any():
                # Admitting one who is then turned away is no reason to call a rejection a tie.
                is_futile = np.array([NOBODY in (picks | {decision: ""}).values() for picks in by_branch])
                own = edges[(alternative[edges.branch] >= 0) & ~(is_futile[edges.branch] & (edges.share == 0))]
                yield decision, self._outcome(names, own, alternative[own.branch], rank[own.branch], states, back)

    def _outcome(
        self,
        names: list[str],
        edges: Edges,
        alternative: NDArray[np.int64],
        rank: NDArray[np.int64],
        states: Ints,
        back: NDArray[np.intp],
    ) -> DecisionShares:
        """Several events may share a decision. Each state shows that of the first in which it arises."""
        columns, first = states.searchsorted(edges.source), np.full(len(states), math.inf)
        np.minimum.at(first, columns[edges.share > 0], rank[edges.share > 0])
        edges, places = edges[shown := rank == first[columns]], (alternative[shown], columns[shown])
        shares = np.zeros((len(names), len(states)))
        np.add.at(shares, places, edges.share)

        def costs() -> Floats:
            least = np.full(shares.shape, np.inf)
            np.minimum.at(least, places, edges.cost + self.values[edges.target])
            return least[:, back]

        return DecisionShares(names, (shares / np.maximum(shares.sum(axis=0), 1e-300))[:, back], costs)

    def state_before(self, points: Points, after: Ints) -> Ints:
        """Return the states in which events fire: the points themselves where time can pass, else those that follow."""
        compiled, own = self._compiled, self._built.numbers(points)
        is_settled = self.evaluate([compiled.can_start({})], points)[0] > 0
        return np.where(is_settled & (own >= 0), own, after).astype(np.int32)

    def free_servers(self, pool: PoolData, points: Points) -> Ints:
        busy = 0 if pool.preemptive else self._compiled.origin.busy(pool.name)
        return np.asarray(np.maximum(self.evaluate([pool.servers - busy], points)[0], 0), dtype=np.int32)


def picks_of(pool: PoolData, starts: Starts, free: int) -> tuple[str, ...]:
    """Return what each free server of a pool does."""
    names = [service.name for service, count in starts.items() if service.pool == pool.name for _ in range(count)]
    return (*names, *[IDLE] * (free - len(names)))


def shown_picks(pool: PoolData, starts: Starts, free: int) -> tuple[str, ...] | str | None:
    """Return the same as a policy's call does: for a pool of one server a name, or None if it is busy."""
    picks = picks_of(pool, starts, free)
    return picks if pool.most > 1 else next(iter(picks), None)
