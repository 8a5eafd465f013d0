"""The absorbing chain of one waiting customer: the network's state, and the customer's place in its line.

The line of a queue is those who wait, and those whose service can be interrupted. Place 1 is its head.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn._base.arrays import Mask
from sojourn._base.errors import ModelError
from sojourn._engine import Built, EdgeReader, Edges, Floats, Ints, require_memory
from sojourn._lang.network.moves import ABANDONS, DISPLACED, ENDS, OWN
from sojourn._lang.network.parts import Count
from sojourn._lang.schedules import CLOCK_EVENT

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SERVED, GAVE_UP, PUSHED_OUT, ENDINGS = range(4)  # The first entries of each vector.
_KINDS = {ENDS: 1, ABANDONS: 2, DISPLACED: 3}
_BYTES_AN_ENTRY = 120


class Pattern(NamedTuple):
    """The entries of a sparse matrix, row by row. Each is its edge's weight times a factor."""

    row_starts: NDArray[np.int64]
    columns: Ints
    edges: Ints
    factors: Floats

    def matrix(self, weights: Floats) -> csr_array:
        from scipy.sparse import csr_array

        size = len(self.row_starts) - 1
        parts = weights[self.edges] * self.factors, self.columns.copy(), self.row_starts.astype(np.int32)
        matrix = csr_array(parts, shape=(size, size))
        matrix.eliminate_zeros()
        return matrix


def unknown_leavers(queue: str) -> ModelError:
    return ModelError(
        f"an event of your own takes customers out of {queue!r}, and does not say which, so their waits are unknown. "
        "Little's law gives their mean, from .mean and .rate."
    )


class Line:
    """What each transition of a model, as it is at one moment, does to the line of one queue."""

    def __init__(self, built: Built, queue: str, time: float | None = None) -> None:
        wiring = built.description.wiring
        assert wiring is not None
        self._built, self._queue = built, queue
        self.reader = EdgeReader(built)
        pools = [pool.name for pool in wiring.layout.preemptive_pools(queue)]
        self.is_preempted = bool(pools)
        self._present = built.tabulate(wiring.layout.queue[queue].present, "a queue").astype(np.int32)
        self._group = wiring.compiled.group_of(next(iter(pools), None))
        self.lengths = built.tabulate(wiring.compiled.origin.line(queue), "a queue").astype(np.int32)
        waiting = self.lengths if self._group else built.tabulate(Count("waiting", queue), "a queue", None, time)
        self._served = self.lengths - waiting.astype(np.int32)  # By state, unless that depends on the decision.
        options = [] if self._group is None else self._group.options.values()
        self._by_option = np.array([sum(n for each, n in starts.items() if each.queue == queue) for starts in options])
        self._control = -2 if self._group is None else built.description.decisions.index(self._group.control)

        rows, blocked = [], [each._index for service in wiring.layout.services_for(queue) for each in service.blocked]
        for event in built.lowered.events:
            for branch in event.branches:
                move = wiring.compiled.moves.get((event.name, branch.name))
                leaves = None if move is None else move.path.leaves
                kind = _KINDS[leaves[0]] if leaves is not None and leaves[1] == queue else 0
                starts = 0 if move is None else sum(n for each, n in move.starts.items() if each.queue == queue)
                joins = 0 if move is None else move.path.joins.count(queue)
                is_own = move is None or move.occurrence.key[0] == OWN
                unblocked = 0 if move is None else -sum(move.path.point.shift.get(each, 0) for each in blocked)
                rows.append((kind, starts, joins, is_own, unblocked, event.name == CLOCK_EVENT))
        self._kind, self._starts, self._joins, self._is_own, self._unblocked, self._is_clock = np.array(
            rows, dtype=np.int32
        ).T

    def edges(self, numbers: Ints | None = None) -> Edges:
        """Return the transitions that take time."""
        edges = self.reader.edges(numbers)
        return edges[self._is_clock[edges.branch] == 0]

    def joins(self, edges: Edges) -> Ints:
        """Return how many join the queue on each edge."""
        known = self._joins[edges.branch]
        change = self._present[edges.target] - self._present[edges.source] + self._unblocked[edges.branch]
        joins = np.where(self._is_own[edges.branch], change, known)
        if ((joins < known) & (edges.share * edges.rate > 0)).any():
            raise unknown_leavers(self._queue)
        return np.asarray(np.maximum(joins, 0))

    def gives_up(self, edges: Edges) -> Mask:
        return np.asarray(self._kind[edges.branch] == _KINDS[ABANDONS])

    def in_service(self, taken: Ints) -> Ints:
        """Return, by state, how many places of the line a policy serves. Under a random rule, for part of the time."""
        if self._group is None:
            return self._served
        if self._built.lowered.rule_of(self._control) is None:
            return np.asarray(self._by_option[taken[:, self._control]])
        shares = self.reader.options(np.arange(len(taken), dtype=np.int32), self._control)[1]
        return np.asarray(((shares[: len(self._by_option)] > 0) * self._by_option[:, None]).max(axis=0))

    def served_on(self, edges: Edges) -> Ints:
        """Return how many places of the line are served until each edge fires."""
        is_own = self.reader.control[edges.branch] == self._control
        options = np.where(is_own, self.reader.option[edges.branch], -1)
        return np.asarray(self._served[edges.source] + np.append(self._by_option, 0).astype(np.int32)[options])

    def steps(self, edges: Edges) -> tuple[Ints, Ints]:
        """Return, by edge, how one leaves the line, and how many start from its head."""
        return self._kind[edges.branch], self._starts[edges.branch]


class Places:
    """Numbers the pairs of a state and a place, after the endings. A state that is not `kept` counts as PUSHED_OUT."""

    def __init__(self, lengths: Ints, kept: Mask) -> None:
        self._lengths, self.kept = np.where(kept, lengths, 0), kept
        self._firsts = ENDINGS - 1 + np.cumsum(self._lengths, dtype=np.int64) - self._lengths
        self.size = ENDINGS + int(self._lengths.sum(dtype=np.int64))

    def number(self, states: Ints, places: NDArray[np.integer]) -> NDArray[np.int64]:
        return np.where(places <= 0, SERVED, np.where(self.kept[states], self._firsts[states] + places, PUSHED_OUT))

    def settling(self, counts: Ints) -> csr_array:
        """Return the matrix that ends the waits at the first so many places in each state."""
        from scipy.sparse import csc_array

        states, places = _spread(np.minimum(counts, self._lengths))
        ends = np.arange(self.size, dtype=np.int32)
        ends[self._firsts[states] + places] = SERVED
        columns = np.arange(self.size + 1, dtype=np.int32)
        return csc_array((np.ones(self.size), ends, columns), shape=(self.size, self.size)).tocsr()

    def entering(self, line: Line, edges: Edges) -> csr_array:
        """Return, by place and state, the rates at which customers join, or are served at once."""
        from scipy.sparse import csr_array

        rows, nth = _spread(line.joins(edges))
        own = edges[rows]
        places = self.number(own.target, line.lengths[own.target] + 1 - nth).astype(np.int32)
        return csr_array((own.rate * own.share, (places, own.source)), shape=(self.size, len(self.kept)))

    def pattern(self, line: Line, edges: Edges) -> Pattern:
        """Return where each edge takes each place, with a row for each target."""
        from scipy.sparse import csc_array

        # Most edges leave states that are too unlikely to have places.
        used = np.flatnonzero(self._lengths[edges.source])
        edges = edges[used]
        lengths = self._lengths[edges.source]
        count = int(lengths.sum(dtype=np.int64))
        require_memory(count * _BYTES_AN_ENTRY, f"the waiting times, over {self.size:,} places in line,")
        rows, place = _spread(lengths)
        kind, starts = (each[rows] for each in line.steps(edges))
        source = np.repeat(self._firsts[edges.source], lengths) + place
        target, length = edges.target[rows], lengths[rows]
        after = self.number(target, place - starts - (kind == _KINDS[ENDS]))
        after[(kind == _KINDS[DISPLACED]) & (place == length)] = PUSHED_OUT
        factor = np.ones(count)
        # Each who is not in service is as likely to be the one who gives up.
        some = np.flatnonzero(kind == _KINDS[ABANDONS])
        served = line.served_on(edges)[rows[some]]
        waiting = np.maximum(length[some] - served, 1)
        ahead, own = np.maximum(place[some] - 1 - served, 0) / waiting, (place[some] > served) / waiting
        factor[some] = np.maximum(length[some] - np.maximum(place[some], served), 0) / waiting
        after[some[factor[some] == 0]] = GAVE_UP  # That place may not exist.
        moved_up = self.number(target[some], np.where(ahead > 0, place[some] - 1 - starts[some], 0))
        targets = np.minimum(np.concatenate([after, moved_up, np.full(len(some), GAVE_UP)]), self.size - 1)
        # SciPy sorts by counting. With a column for each entry, it merges none of them.
        by_column = np.concatenate([factor, ahead, own]), targets, np.arange(len(targets) + 1)
        by_row = csc_array(by_column, shape=(self.size, len(targets))).tocsr()
        sources, numbers = (
            np.concatenate([each, each[some], each[some]], dtype=np.int32).take(by_row.indices)
            for each in (source, np.repeat(used, lengths))
        )
        return Pattern(by_row.indptr, sources, numbers, by_row.data)

    def carried(self, onward: Places, line: Line, jump: Edges | None) -> csr_array:
        """Return the matrix that takes these places to the `onward` ones, through the starts of a jump."""
        from scipy.sparse import csr_array

        staying = np.flatnonzero(self._lengths).astype(np.int32)
        staying = staying if jump is None else np.setdiff1d(staying, jump.source)
        moves = [(staying, staying, np.zeros_like(staying), np.ones(len(staying)))]
        moves += [] if jump is None else [(jump.source, jump.target, line.steps(jump)[1], jump.share)]
        source, target, starts, share = map(np.concatenate, zip(*moves, strict=True))
        rows, place = _spread(self._lengths[source])
        before, after = self._firsts[source[rows]] + place, onward.number(target[rows], place - starts[rows])
        ends = np.arange(ENDINGS)
        entries = np.append(np.ones(ENDINGS), share[rows]), (np.append(ends, after), np.append(ends, before))
        return csr_array(entries, shape=(onward.size, self.size))

    def by_place(self, by_state: ArrayLike) -> Floats:
        """Return a vector with each state's number at each of its places, and 0 at the endings."""
        return np.concatenate([np.zeros(ENDINGS), np.repeat(by_state, self._lengths)])


def _spread(counts: NDArray[np.integer]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return each index as often as its count, and with it the numbers from 1 to that count."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(1, len(rows) + 1) - (np.cumsum(counts, dtype=np.int64) - counts)[rows]
