"""A built model with the product of its decisions written out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn import _core
from sojourn._base.arrays import Floats, Ints
from sojourn._engine.built import Built


class PairTable(NamedTuple):
    """A CSR row of rates, without self-loops, for each pair of a state and an action. States are in declared order."""

    first_pair: NDArray[np.int64]
    action: Ints  # Its digits are the decisions' alternatives, the last decision's lowest.
    cost: Floats
    row_start: NDArray[np.int64]
    target: Ints
    rate: Floats
    start: int


def expand(built: Built, copies: float) -> PairTable:
    """Return the table, or raise `TooLarge` unless `copies` of it would fit in memory."""
    return PairTable(*_core.expand(built.mdp, copies, built.context()))
