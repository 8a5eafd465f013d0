"""Tabulating a user's function of a signal. A table has a row of arguments and a row of results."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError, NotConverged
from sojourn._lang.signals.tabulated import LEAST_TAIL, Density, subdivided, tails_at

Function: TypeAlias = "Callable[[Floats], ArrayLike]"

MOST_UNDEFINED = 1e-9  # The probability with which a cost may be undefined, as the logarithm of norm(10, 1) is.

_MOST_HALVINGS = 60
_MOST_KNOTS = 2**21
_ADVICE = "Give the signal `bins=`, to read it at the means of that many bins only."


def _results(function: Function, table: Floats, points: Floats) -> Floats | None:
    """Return the function at further points, or None if it fails there or its results depend on their company."""
    try:
        with np.errstate(all="ignore"):
            mapped = np.asarray(function(np.append(table[0], points)), dtype=float)
        again, added = np.split(np.broadcast_to(mapped, table.shape[1] + len(points)), [table.shape[1]])
    except Exception:
        return None
    return added if np.allclose(again, table[1], rtol=1e-12, atol=0) else None


def _joined(table: Floats, points: Floats, results: Floats) -> Floats:
    finer = np.hstack([table, np.array([points, results])[:, np.isfinite(results)]])
    return np.ascontiguousarray(finer[:, np.argsort(finer[0], kind="stable")])


def with_knots(table: Floats, function: Function, knots: Floats) -> Floats:
    """Return the table of fixed bins with the knots added, so that a rule's test of the function can split a bin."""
    knots = np.setdiff1d(knots, table[0])
    # A knot at a jump gets the mean of its sides, so that the jump is found there and not half a knot further.
    nudge = 1e-14 * np.abs(knots) + np.finfo(float).tiny
    sides = _results(function, table, np.append(knots - nudge, knots + nudge)) if knots.size else None
    with np.errstate(all="ignore"):
        return table if sides is None else _joined(table, knots, sides.reshape(2, -1).mean(axis=0))


def with_values(table: Floats, function: Function, values: Floats) -> Floats:
    """Return the table of a discrete signal with its rarer values added, as far as the function takes them."""
    values = np.setdiff1d(values, table[0])
    results = _results(function, table, values) if values.size else None
    return table if results is None else _joined(table, values, results)


def over_density(table: Floats, function: Function, density: Density, subject: str) -> Floats:
    """Return a table between whose knots the function is linear to about eight digits."""
    knots = subdivided(density.grid, np.full(len(density.grid) - 1, 4))
    masses = density.masses(knots)
    tails = tails_at(masses)
    for least in (0, 1e-100, LEAST_TAIL, 1e-15, MOST_UNDEFINED):  # A function may raise far out, as math.exp does.
        first, last = np.flatnonzero(tails >= least)[[0, -1]]
        if (results := _results(function, table, knots[first : last + 1])) is not None:
            break
    else:
        raise ModelError(f"{subject} must give, for any value of the signal, a result of that value alone. {_ADVICE}")
    # A column for each interval: its ends, the results there, its probability, and that of its tail.
    span = slice(first, last)
    pending = np.array([knots[span], knots[1:][span], results[:-1], results[1:], masses[span], tails[span]])
    found, count, error = [np.array([knots[first : last + 1], results])], len(results), 0.0
    with np.errstate(all="ignore"):
        size = np.nan_to_num(np.abs(pending[2:4]).min(axis=0), posinf=0) @ pending[4]
        if (undefined := np.isnan(pending[2:4]).all(axis=0) * pending[4]).sum() > MOST_UNDEFINED:
            raise ModelError(f"{subject} gives nan at {pending[0, undefined.argmax()]:.7g}, but must give numbers")
        for _ in range(_MOST_HALVINGS):
            left, right, before, after, mass, tail = pending
            middle = (left + right) / 2
            if count > _MOST_KNOTS or (between := _results(function, table[:, :1], middle)) is None:
                if not error <= 1e-7 * size:
                    raise NotConverged(f"{subject} varies too much to be tabulated at {count:,} values. {_ADVICE}")
                break
            size = max(size, np.nan_to_num(np.abs(between), posinf=0, neginf=0) @ mass)
            misses = np.abs(between - (before + after) / 2)
            again = (misses * mass > 1e-12 * size) & (misses > 1e-8 * np.abs(between)) & np.isfinite(misses)
            again |= np.isfinite(before) != np.isfinite(after)
            if count < _MOST_KNOTS / 16:  # Limits and cuts can lie where the mean has little weight.
                again |= (misses > 2e-7 * (np.abs(between) + size)) & np.isfinite(misses) & (tail > 1e-20)
            again &= (left < middle) & (middle < right) & (mass > 0)
            found.append(np.array([middle, between])[:, (misses != 0) & (left < middle) & (middle < right)])
            count, error = count + again.sum(), np.nan_to_num(misses * mass, posinf=0)[again].sum()
            halves = [left, middle, before, between, mass / 2, tail], [middle, right, between, after, mass / 2, tail]
            pending = np.hstack([np.array(half)[:, again] for half in halves])
            if not again.any():
                break
    table = _joined(np.zeros((2, 0)), *np.hstack(found))
    changes = table[1, 1:] != table[1, :-1]
    return np.ascontiguousarray(table[:, np.append(True, changes) | np.append(changes, True)])
