"""Expressions that look their values up by state, of which a solved policy's rules are made."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sojourn._base.arrays import Floats
from sojourn._lang.expr import Expr, Variable, as_expr, lookup


class StateIndex:
    """Makes expressions that have given values in some states, which are sorted.

    It walks down a trie, a level for each variable, since a box around the states can be far larger than the model.
    """

    def __init__(self, variables: Sequence[Variable], states: NDArray[np.integer]) -> None:
        self._slot, self._slots = as_expr(0), np.zeros(len(states), dtype=np.int64)
        for variable, column in zip(variables, states.astype(np.int64).T, strict=True):
            _, firsts, groups = np.unique(self._slots, return_index=True, return_inverse=True)
            widths = np.maximum.reduceat(column, firsts) - column[firsts] + 1
            offsets = (np.cumsum(widths) - widths - column[firsts])[groups]
            self._slot, self._slots = self.expression(offsets.astype(float)) + variable, offsets + column

    def expression(self, values: Floats) -> Expr:
        """Return the expression that has these values, one for each of the states."""
        table = np.zeros(self._slots.max() + 1)
        table[self._slots] = values
        return lookup(table, self._slot)
