"""A decision that is made in no time as a schedule changes, as when a network's servers come on duty."""

from __future__ import annotations

import numpy as np

from sojourn._base.arrays import Floats, Ints
from sojourn._engine.built import Built
from sojourn._engine.edges import EdgeReader, Edges
from sojourn._engine.lowering import Event


class Jump:
    """The choices of one event, which cost nothing. A state in which it is not made, or is blocked, stays as it is."""

    def __init__(self, built: Built, event: Event, *, only_if_forced: bool) -> None:
        assert event.decision is not None
        self.decision, self._size = event.decision, built.mdp.size
        self._first = event.first_branch
        self._is_open = built.lowered.rule_of(event.decision) is None
        edges = EdgeReader(built).edges(only=event)
        if only_if_forced:
            edges = edges[~np.isin(edges.source, edges.source[edges.source == edges.target])]
        self._edges = edges[edges.share > 0]

    def edges(self, picks: Ints) -> Edges:
        """Return those that a policy takes, given its picks by state and decision."""
        edges = self._edges
        return edges[picks[edges.source, self.decision] == edges.branch - self._first] if self._is_open else edges

    def forward(self, distribution: Floats, picks: Ints) -> Floats:
        """Return the distribution just after it."""
        edges = self.edges(picks)
        moved = distribution[edges.source] * edges.share
        kept = distribution.copy()
        kept[edges.source] = 0
        return np.asarray(kept + np.bincount(edges.target, moved, self._size))

    def backward(self, values: Floats, picks: Ints | None = None) -> Floats:
        """Return the values just before it, under a policy or else under the best choices."""
        edges = self._edges if picks is None else self.edges(picks)
        before = values.copy()
        if picks is None and self._is_open:
            before[edges.source] = np.inf
            np.minimum.at(before, edges.source, values[edges.target])
        else:
            before[edges.source] = np.bincount(edges.source, edges.share * values[edges.target], self._size)[
                edges.source
            ]
        return before

    def best(self, values: Floats, picks: Ints) -> Ints:
        """Return the picks with this decision's replaced by the first that are best for the values after it."""
        edges, chosen = self._edges, picks.copy()
        if self._is_open:
            order = np.lexsort((edges.branch, values[edges.target], edges.source))
            firsts = order[np.unique(edges.source[order], return_index=True)[1]]
            chosen[edges.source[firsts], self.decision] = edges.branch[firsts] - self._first
        return chosen
