"""Linear programs, put together from dense blocks and solved by HiGHS."""

from __future__ import annotations

import math
import time

import numpy as np

from sojourn._analysis.truncation.dynamics import Points
from sojourn._base.arrays import Floats


class Program:
    def __init__(self) -> None:
        self._costs: list[float] = []
        self._bounds: list[tuple[float, float]] = []
        self._entries: list[tuple[Floats, Points, Points]] = []
        self._limits: list[float] = []

    def unknowns(self, count: int, cost: float | Floats = 0, low: float = 0, high: float = math.inf) -> Points:
        """Add some unknowns, and return their numbers."""
        self._costs += np.broadcast_to(cost, count).tolist()
        self._bounds += [(low, high)] * count
        return np.arange(len(self._costs) - count, len(self._costs))

    def at_most(self, limits: Floats, *terms: tuple[Floats, Points]) -> None:
        """Add the rows `sum of matrix @ unknowns <= limits`."""
        for matrix, unknowns in terms:
            rows, columns = np.nonzero(matrix)
            self._entries.append((matrix[rows, columns], rows + len(self._limits), unknowns[columns]))
        self._limits += limits.tolist()

    def minimise(self, deadline: float) -> Floats | None:
        """Return the unknowns, or None if there is no solution by the time that `time.monotonic()` is `deadline`."""
        from scipy.optimize import linprog
        from scipy.sparse import csr_array

        if not self._entries or (left := deadline - time.monotonic()) <= 0:
            return None
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        if not (np.isfinite(values).all() and np.isfinite(self._limits).all()):
            return None
        matrix = csr_array((values, (rows, columns)), shape=(len(self._limits), len(self._costs)))
        options = {"time_limit": min(left, 1e6), "primal_feasibility_tolerance": 1e-9}
        found = linprog(self._costs, matrix, self._limits, bounds=self._bounds, method="highs-ds", options=options)
        return np.asarray(found.x) if found.status == 0 else None
