"""What a decision takes as its signal grows, state by state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn._base.arrays import Floats, Ints


class Steps(NamedTuple):
    """Ranges of a signal's values: state after state, and ascending within a state. Every state has at least one."""

    row: NDArray[np.integer]  # The place of its state.
    limit: Floats  # It holds the values below this, which is infinite for a state's last.
    taken: Ints  # An alternative or -1; after `overlay`, a column of them for each policy or decision.

    def at(self, value: float) -> Ints:
        """Return, by state, what is taken at one value of the signal."""
        beyond = np.flatnonzero(self.limit > value)
        return np.asarray(self.taken[beyond[np.diff(self.row[beyond], prepend=-1) != 0]])


def overlay(layers: Sequence[Steps]) -> Steps:
    """Return the ranges in which none of several `Steps` over the same states changes."""
    limits = np.unique(np.concatenate([layer.limit for layer in layers]))
    keys = [layer.row.astype(np.int64) * len(limits) + np.searchsorted(limits, layer.limit) for layer in layers]
    merged = np.unique(np.concatenate(keys))
    taken = [layer.taken[np.searchsorted(own, merged)] for layer, own in zip(layers, keys, strict=True)]
    return Steps(merged // len(limits), limits[merged % len(limits)], np.column_stack(taken))
