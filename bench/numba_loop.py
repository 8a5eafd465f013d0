"""The loop that a good researcher writes by hand for the triage benchmark: vectorised value iteration in Numba."""

import time

import numba
import numpy as np

ARRIVAL = 0.9 / 1.17
UNIFORM = ARRIVAL + 5
GHOST = 1e30  # State x is stored at x + 1. Cells at coordinate -1 hold this, so the inner loop needs no branch.


def solve_triage(limit: int, discount: float, tolerance: float, parallel: bool) -> tuple[float, float]:
    """Return the seconds, without compilation, and the gain or the empty state's value to within `tolerance`."""
    beta, scale = (UNIFORM / (UNIFORM + discount), 1 / (UNIFORM + discount)) if discount else (1.0, 1.0)
    c0, c1, c2 = (cost * scale for cost in (3.4, 9.0, 1.0))
    lam, m0, m1, m2, t1, t2 = (rate / UNIFORM for rate in (ARRIVAL, 1.0, 1 / 0.9, 1.0, 1.5, 3.5))

    @numba.njit(fastmath=True, parallel=parallel)
    def sweep(v, w, n):
        for task in numba.prange(n + 1):
            i = np.int64(task)
            i = i // 2 if i % 2 == 0 else n - i // 2  # Mixes large and small slices.
            for j in range(n + 1 - i):
                row, out, up = v[i + 1, j + 1], w[i + 1, j + 1], v[i + 2, j + 1]
                down, moved, left = v[i, j + 1], v[i, j + 2], v[i + 1, j]
                last, base = n + 1 - i - j, c0 * i + c1 * j
                for k in range(last):
                    here = row[k + 1]
                    best = min(
                        m0 * (down[k + 1] - here),
                        t1 * (moved[k + 1] - here) + t2 * (down[k + 2] - here),
                        m1 * (left[k + 1] - here),
                        m2 * (row[k] - here),
                    )
                    out[k + 1] = base + c2 * k + beta * (here + best + lam * (up[k + 1] - here))
                w[i + 2, j + 1, last] = out[last]  # A lost arrival changes nothing.
        w[1, 1, 1] = beta * (v[1, 1, 1] + lam * (v[2, 1, 1] - v[1, 1, 1]))  # Idle.

    @numba.njit
    def iterate(v, w, n, tol):
        while True:
            for _ in range(25):
                sweep(v, w, n)
                sweep(w, v, n)
            lo, hi, shift = GHOST, -GHOST, v[1, 1, 1]
            for i in range(n + 1):
                for j in range(n + 1 - i):
                    for k in range(n + 1 - i - j):
                        change = v[i + 1, j + 1, k + 1] - w[i + 1, j + 1, k + 1]
                        lo, hi = min(lo, change), max(hi, change)
                        v[i + 1, j + 1, k + 1] -= shift
                    v[i + 2, j + 1, n + 1 - i - j] -= shift
            if beta < 1:
                lo, hi = shift + lo * beta / (1 - beta), shift + hi * beta / (1 - beta)
            if hi - lo < 2 * tol:
                return (lo + hi) / 2

    def run(n: int, tol: float) -> float:
        v = np.full((n + 3,) * 3, GHOST)
        v[1:, 1:, 1:] = 0
        return iterate(v, v.copy(), n, tol)

    run(2, 1.0)  # Compiles.
    start = time.perf_counter()
    value = run(limit, tolerance)
    return time.perf_counter() - start, value
