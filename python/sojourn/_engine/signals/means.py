"""The mean of a function of a signal in each of its bins, and whether its expectation is finite."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sojourn._base.arrays import Floats, Mask
from sojourn._base.errors import ModelError, NotConverged
from sojourn._engine.signals.breakpoints import breakpoints, knots_of, tabulate_signal
from sojourn._lang.expr import Expr, brief
from sojourn._lang.signals import MOST_UNDEFINED, Density, Signal, running_sums

_MOST_HALVINGS = 400
_MOST_CELLS = 2**21
_MOST_KEPT = 512
_OUTER = 0.8  # The outermost stretch of a tail begins at this share of its distance from the median.


class Cells(NamedTuple):
    """Intervals on each of which Gauss's rule integrates an expression."""

    edges: Floats
    masses: Floats
    integrals: Floats  # Not finite where the expression is not.


def bin_means(expr: Expr, signal: Signal) -> Floats:
    """Return an expression's mean in each bin. Bins that the user has fixed, and discrete ones, are single values."""
    bins, density = signal._bins, signal._law
    if not isinstance(density, Density):
        return tabulate_signal(expr, bins.values)
    if expr._op == "constant":
        return np.full(len(bins.values), float(expr._value))
    if len(memo := signal._means) >= _MOST_KEPT:
        memo.clear()
    if expr not in memo:
        memo[expr] = _averaged(expr, signal, density)
    return np.asarray(memo[expr])


def _averaged(expr: Expr, signal: Signal, density: Density) -> Floats:
    bins = signal._bins
    cells, cuts = cells_of(expr, signal, density), bins.edges(density)
    edges = np.union1d(cells.edges, cuts)
    owner = np.searchsorted(cells.edges, edges[:-1], side="right") - 1
    masses, integrals = cells.masses[owner], cells.integrals[owner]
    cut = np.bincount(owner)[owner] > 1
    masses[cut], integrals[cut] = _integrate(expr, density, edges[:-1][cut], edges[1:][cut])
    place = np.searchsorted(cuts[1:-1], edges[:-1], side="right")
    usable = np.isfinite(integrals)
    mass, integral = (np.bincount(place[usable], each[usable], len(bins.values)) for each in (masses, integrals))
    if masses[~usable].sum() > MOST_UNDEFINED:
        integral[place[(masses * ~usable).argmax()]] = integrals[(masses * ~usable).argmax()]
        mass += mass == 0
    known = np.flatnonzero(mass > 0)
    nearest = known[np.minimum(np.searchsorted(known, np.arange(len(mass))), len(known) - 1)]
    return np.asarray(integral[nearest] / mass[nearest])


def _integrate(expr: Expr, density: Density, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    points, weights = density.quadrature(left, right)
    heights = tabulate_signal(expr, points, is_strict=True)
    with np.errstate(all="ignore"):
        return weights.sum(axis=0), np.where(weights > 0, weights * heights, 0).sum(axis=0)


def cells_of(expr: Expr, signal: Signal, density: Density) -> Cells:
    """Return cells that hold for any bins, by halving them until the halves agree with the whole."""
    memo = signal._cells
    if expr in memo:
        return Cells(*memo[expr])
    edges = np.unique(np.concatenate([density.grid, breakpoints([expr], density.grid), *knots_of(expr)]))
    left, right = edges[:-1], edges[1:]
    whole = _integrate(expr, density, left, right)[1]
    size, done, count = _size(whole), [], len(left)
    for depth in range(_MOST_HALVINGS + 1):
        middle = (left + right) / 2
        masses, halves = _integrate(expr, density, np.append(left, middle), np.append(middle, right))
        masses, halves = masses.reshape(2, -1), halves.reshape(2, -1)
        size = max(size, _size(halves))
        with np.errstate(all="ignore"):
            again = np.abs(halves.sum(axis=0) - whole) > 1e-14 * size + 1e-12 * np.abs(whole)
        again &= ~_is_narrow(left, right) & (depth < _MOST_HALVINGS)
        done.append(np.array([left, masses.sum(axis=0), halves.sum(axis=0)])[:, ~again])
        if not again.any():
            break
        if (count := count + again.sum()) > _MOST_CELLS:
            raise NotConverged(
                f"{brief(expr)} varies too much for its mean to be found from {count:,} intervals. Smooth it, or give "
                f"the signal {signal.name!r} `bins=`, to read it at the means of that many bins only."
            )
        left, right = np.append(left[again], middle[again]), np.append(middle[again], right[again])
        whole = halves[:, again].ravel()
    table = np.hstack(done)
    lefts, masses, integrals = table[:, np.argsort(table[0])]
    if len(memo) >= _MOST_KEPT:
        memo.clear()
    memo[expr] = cells = Cells(np.append(lefts, edges[-1]), masses, integrals)
    return cells


def _size(integrals: Floats) -> float:
    return float(np.abs(integrals[np.isfinite(integrals)]).sum())


def _is_narrow(left: Floats, right: Floats) -> Mask:
    return np.asarray(right - left <= 16 * np.spacing(np.abs(left)))


def require_mean(cells: Cells, is_open: tuple[bool, bool], tol: float, what: str) -> None:
    """Refuse a cost whose expectation is infinite, or has a part that lies beyond what can be computed."""
    edges, masses, integrals = cells
    usable = np.isfinite(integrals)
    if masses[~usable].sum() > MOST_UNDEFINED:
        return  # Its table of costs is refused, with the place.
    sizes = np.where(usable, np.abs(integrals), 0)
    total = sizes.sum()
    refusal = f"{what} has an infinite expectation, or one that is decided too far out to compute"

    # Near a pole the cells become as narrow as numbers allow, or overflow, and their share still does not vanish.
    at_end = _is_narrow(edges[:-1], edges[1:]) | np.append(~usable[1:], False) | np.append(False, ~usable[:-1])
    at_end |= np.diff(edges) < 2.0 ** (8 - _MOST_HALVINGS) * np.median(np.diff(edges))
    steep = sizes * (at_end & (sizes > 1e6 * total * masses))
    if steep.sum() > 1e-6 * total:
        raise ModelError(f"{refusal}: it grows without bound near {edges[steep.argmax()]:.7g}")

    # A power-law tail's shares of stretches that grow by one factor form a geometric series.
    median = edges[np.searchsorted(np.cumsum(masses), 0.5)]
    first, last = np.flatnonzero(usable & (masses > 0))[[0, -1]]
    for goes_on, end, beyond in zip(is_open, edges[[first, last + 1]], running_sums(sizes), strict=True):
        outer, both = np.interp(median + (end - median) * _OUTER ** np.array([1, 2]), edges, beyond)
        rest = outer / max((both - 2 * outer) / outer, 1e-3) if outer > 0 else 0
        if goes_on and rest > min(tol, 1e-6) * total:
            raise ModelError(f"{refusal}: the tail beyond {end:.3g} still counts")
