"""The best action for a set of states: a priority order, or for an amount a constant or a level."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sojourn._engine import Floats
from sojourn._search.cases import Action, Level, Order
from sojourn._search.regrets import Regrets

_MOST_PERMUTED = 4
_MOST_MOVED = 12  # Of the alternatives of a long order, those that are tried in other places.
_MOST_LEVELS = 200


def _sums(losses: Floats, groups: NDArray[np.intp], count: int) -> Floats:
    return np.array([np.bincount(groups, row, count) for row in losses])


class Orders:
    """States in which the same alternatives are available are summed, since an order picks alike in them."""

    def __init__(self, regrets: Regrets) -> None:
        self._losses = regrets.losses
        packed = np.ascontiguousarray(np.packbits(regrets.available, axis=0).T)
        _, firsts, self._groups = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
        self._patterns = regrets.available[:, firsts]

    def losses(self, action: Action) -> Floats:
        """Return what the action loses in each state."""
        assert isinstance(action, Order)
        return self._losses[self._picks(action.places)[self._groups], np.arange(len(self._groups))]

    def best(self, weights: Floats) -> Action:
        """Return the action whose weighted losses are least."""
        sums = _sums(self._losses * weights, self._groups, self._patterns.shape[1])
        count, columns = len(sums), np.arange(sums.shape[1])

        def loss(places: tuple[int, ...]) -> float:
            return float(sums[self._picks(places), columns].sum())

        if count <= _MOST_PERMUTED:
            return Order(min(itertools.permutations(range(count)), key=loss))
        order = self._greedy(sums)
        while loss(moved := min(_moves(order), key=loss)) < loss(order):
            order = moved
        return Order(order)

    def near(self, action: Action) -> Iterator[Action]:
        """Yield the actions that differ a little."""
        assert isinstance(action, Order)
        return map(Order, dict.fromkeys(_moves(action.places)))

    def _picks(self, places: tuple[int, ...]) -> NDArray[np.intp]:
        order = np.array(places)
        return np.asarray(order[self._patterns[order].argmax(axis=0)])

    def _greedy(self, sums: Floats) -> tuple[int, ...]:
        """Take next the alternative that loses least, for what is at stake in the states that it settles."""
        excess = np.where(self._patterns, sums - np.where(self._patterns, sums, np.inf).min(axis=0), 0)
        left, order = self._patterns.copy(), []
        while left.any():
            shares = (excess * left).sum(axis=1) / (left @ excess.max(axis=0) + 1e-300)
            order.append(int(np.where(left.any(axis=1), shares, np.inf).argmin()))
            left &= ~self._patterns[order[-1]]
        return tuple(dict.fromkeys([*order, *range(len(sums))]))


def _moves(order: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    for old, new in itertools.product(range(len(order)), range(min(len(order), _MOST_MOVED))):
        if old < _MOST_MOVED or new == 0:
            rest = order[:old] + order[old + 1 :]
            yield (*rest[:new], order[old], *rest[new:])


class Levels:
    """The same for an amount. One that is not available gives way to the nearest that is."""

    def __init__(self, regrets: Regrets, amounts: Sequence[int]) -> None:
        ascending = np.argsort(amounts)
        self._amounts = values = np.array(amounts, dtype=float)[ascending]
        self._features = regrets.features
        available, places = regrets.available[ascending], np.arange(len(values))[:, None]
        below = np.maximum.accumulate(np.where(available, places, -1))
        above = np.minimum.accumulate(np.where(available, places, len(values))[::-1])[::-1]
        padded = np.append(values, np.inf)
        is_below = np.abs(padded[below] - values[:, None]) <= padded[above] - values[:, None]
        self._losses = np.take_along_axis(regrets.losses[ascending], np.where(is_below, below, above), axis=0)
        self._groups = [np.unique(row, return_inverse=True) for row in regrets.features]

    def losses(self, action: Action) -> Floats:
        assert isinstance(action, Level)
        return self._losses[self._nearest(action.wanted(self._features)), np.arange(self._losses.shape[1])]

    def best(self, weights: Floats) -> Action:
        totals = self._losses @ weights
        least, best = totals.min(), Level(None, float(self._amounts[totals.argmin()]))
        weighted = self._losses * weights
        for feature, (values, groups) in enumerate(self._groups):
            sums = _sums(weighted, groups, len(values))
            levels = np.round(values + self._amounts[sums.argmin(axis=0)])[np.argsort(-np.ptp(sums, axis=0))]
            levels = np.unique(levels[:_MOST_LEVELS, None] + [-1, 0, 1])
            totals = sums[self._nearest(levels[:, None] - values), np.arange(len(values))].sum(axis=1)
            if len(totals) and totals.min() < least * (1 - 1e-9):
                least, best = totals.min(), Level(feature, float(levels[totals.argmin()]))
        return best

    def near(self, action: Action) -> Iterator[Action]:
        assert isinstance(action, Level)
        if action.feature is not None:
            return (action._replace(level=action.level + step) for step in (-1, 1, -2, 2))
        place = int(np.searchsorted(self._amounts, action.level))
        return (Level(None, float(amount)) for amount in self._amounts[max(place - 1, 0) : place + 2])

    def _nearest(self, wanted: Floats) -> NDArray[np.intp]:
        return np.searchsorted((self._amounts[1:] + self._amounts[:-1]) / 2, wanted)
