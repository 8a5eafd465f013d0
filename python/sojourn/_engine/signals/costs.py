"""What an event's signal adds to the costs of its choices, and which choice is best in each bin."""

from __future__ import annotations

import numpy as np

from sojourn._base.arrays import Floats
from sojourn._engine.lowering import Event
from sojourn._engine.signals.means import bin_means
from sojourn._lang.expr import as_expr

_CHUNK = 2**20


class SignalCosts:
    def __init__(self, event: Event) -> None:
        assert event.signal is not None
        self.bins = event.signal._bins
        self.probabilities = self.bins.probabilities
        costs = [as_expr(0) if each.by_signal is None else each.by_signal for each in event.choices.values()]
        self.table: Floats = np.array([bin_means(cost, event.signal) for cost in costs])  # By choice and bin.

    def best(self, offsets: Floats, amounts: Floats) -> tuple[Floats, Floats]:
        """Return the probability that each choice is best, and the expectation of its `amounts` over those bins.

        The results are by choice and state, as `offsets` is: a choice's other costs, infinite if it is not available.
        `amounts` is by choice and bin.
        """
        with np.errstate(invalid="ignore"):
            leads = np.where(offsets == offsets.min(axis=0), 0, offsets - offsets.min(axis=0))
        leads[~(leads <= np.ptp(self.table))] = np.inf  # Most states then look alike.
        distinct, places = np.unique(leads, axis=1, return_inverse=True)
        shares, sums = np.zeros((2, *distinct.shape))
        step = max(_CHUNK // self.table.size, 1)
        for begin in range(0, distinct.shape[1], step):
            part = slice(begin, begin + step)
            winners = (distinct[:, part, None] + self.table[:, None]).argmin(axis=0)
            for choice, amount in enumerate(amounts):
                shares[choice, part] = (winners == choice) @ self.probabilities
                sums[choice, part] = (winners == choice) @ (self.probabilities * amount)
        is_available = offsets < np.inf
        return shares[:, places.ravel()] * is_available, sums[:, places.ravel()] * is_available
