"""One face for SciPy's two generations of distributions, and for mixtures of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError, WrongType
from sojourn._lang.signals.density import IntegratedDensity

_NEGLIGIBLE = 1e-15  # A discrete distribution's likely values end where its tail has this probability.


class Law(NamedTuple):
    """A continuous distribution. The functions take arrays."""

    cdf: Callable[[Floats], Floats]
    quantile: Callable[[Floats], Floats]
    sf: Callable[[Floats], Floats]  # 1 - cdf, with its digits in the upper tail if SciPy has them.
    pdf: Callable[[Floats], Floats] | None  # None if SciPy would take differences of the distribution function.
    support: Floats
    corners: Floats  # Where a histogram's density jumps.


def is_distribution(given: object) -> bool:
    """Return whether something has a distribution function and its inverse."""
    return hasattr(given, "cdf") and (hasattr(given, "ppf") or hasattr(given, "icdf"))


def is_discrete(distribution: object) -> bool:
    """Return whether a distribution is one of SciPy's discrete ones."""
    kinds = type(getattr(distribution, "dist", distribution)).__mro__
    return any(kind.__name__ in ("rv_discrete", "DiscreteDistribution") for kind in kinds)


def _quantile_function(distribution: Any, subject: str) -> Callable[[Any], Floats]:
    quantile: Callable[[Any], Floats] = distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf
    try:
        median = quantile(0.5)
    except TypeError as error:
        raise WrongType(f"the distribution of {subject} needs its parameters, as in scipy.stats.beta(2, 3)") from error
    if np.ndim(median) != 0:
        raise WrongType(f"the distribution of {subject} must be of one number, but its parameters are arrays")
    if not np.isfinite(median):
        raise ModelError(f"the distribution of {subject} has the median {median}: check its parameters")
    return quantile


def law_of(distribution: Any, subject: str) -> Law:
    """Return the law of a continuous distribution."""
    from scipy.stats import rv_continuous

    quantile = _quantile_function(distribution, subject)
    family = getattr(distribution, "dist", distribution)
    support = np.array(distribution.support() if hasattr(distribution, "support") else quantile([0, 1]), dtype=float)
    corners = getattr(family, "_hbins", np.zeros(0))

    def density(points: Floats) -> Floats:
        try:
            return np.asarray(distribution.pdf(points))
        except (TypeError, ValueError):  # It is written for one number at a time.
            return np.array([distribution.pdf(point) for point in points])

    def complement(points: Floats) -> Floats:
        return np.asarray(1 - distribution.cdf(points))

    has_density = hasattr(distribution, "pdf") and getattr(type(family), "_pdf", None) is not rv_continuous._pdf
    law = Law(
        distribution.cdf,
        quantile,
        getattr(distribution, "sf", getattr(distribution, "ccdf", complement)),
        density if has_density else None,
        support,
        np.interp(corners, corners[[0, -1]], support) if corners.size else corners,
    )
    if getattr(type(family), "_ppf", None) is not rv_continuous._ppf:
        return law
    if has_density and (integral := _integral(density, quantile, support)):
        grid = np.append(integral.edges, support)
        law = law._replace(cdf=integral.cdf, sf=lambda points: 1 - integral.cdf(points))
    else:
        tails = 2.0 ** -np.arange(4, 45, 4)
        grid = quantile(np.concatenate([np.linspace(0, 1, 17), tails, 1 - tails]))
    # SciPy would search for each quantile by itself, which takes a hundred times as long.
    return law._replace(quantile=lambda levels: _inverse(law.cdf, grid, levels))


def _integral(
    density: Callable[[Floats], Floats], quantile: Callable[[Floats], Floats], support: Floats
) -> IntegratedDensity | None:
    """Return None if the quadrature misses some probability, as it can at a pole or a narrow peak."""
    levels = np.array([0.25, 0.5, 0.75])
    quartiles = quantile(levels)
    try:
        integral = IntegratedDensity(density, support, quartiles)
    except (ArithmeticError, TypeError, ValueError):
        return None
    is_whole = abs(integral.mass - 1) < 1e-9 and np.allclose(integral.cdf(quartiles), levels, rtol=0, atol=1e-4)
    return integral if is_whole else None


def mixture_of(parts: Sequence[tuple[float, Law]]) -> Law:
    """Return a law with the distribution function and the quantiles of a mixture."""

    def cdf(points: Floats) -> Floats:
        return np.asarray(sum(weight * law.cdf(points) for weight, law in parts))

    def quantile(levels: Floats) -> Floats:
        return _inverse(cdf, np.concatenate([law.quantile(levels) for _, law in parts]), levels)

    return Law(cdf, quantile, lambda points: 1 - cdf(points), None, np.array([-np.inf, np.inf]), np.zeros(0))


def _inverse(cdf: Callable[[Floats], Floats], grid: Floats, levels: Floats) -> Floats:
    """Return the quantiles, given a grid that spans the distribution, its ends included."""
    ends = np.nanmin(grid), np.nanmax(grid)
    grid = np.unique(grid[np.isfinite(grid)])
    heights = np.maximum.accumulate(cdf(grid))
    above = np.searchsorted(heights, levels)
    bracket = np.clip([above - 1, above], 0, len(grid) - 1)
    sides, misses = grid[bracket], heights[bracket] - levels
    found = sides[1].copy()
    active = np.flatnonzero((misses[0] < 0) & (misses[1] > 0))
    for attempt in range(240):
        if not active.size:
            break
        (left, right), (short, over), level = sides[:, active], misses[:, active], levels[active]
        # Secants are quick where the function is smooth, and halving is sure.
        guess = left + (right - left) * (short / (short - over) if attempt < 6 or attempt % 2 else 0.5)
        found[active], miss = guess, cdf(guess) - level
        side = (miss >= 0).astype(int)
        sides[side, active], misses[side, active] = guess, miss
        active = active[(np.abs(miss) > 1e-15 * level) & (np.nextafter(left, np.inf) < right)]
    return np.select([levels == 0, levels == 1], ends, found)


def atoms_of(distribution: Any, most: int, subject: str) -> tuple[Floats, Floats]:
    """Return a discrete distribution's values over a row of their probabilities: the likely ones, and many more."""
    quantile = _quantile_function(distribution, subject)
    family = getattr(distribution, "dist", distribution)
    first, last = distribution.support()
    if hasattr(family, "xk"):
        listed = np.array([family.xk - family.xk[0] + first, family.pk], dtype=float)
        return listed, listed
    shift = 0.0
    if family is not distribution:  # SciPy takes `loc` off a value again, and after rounding finds no whole number.
        shapes, given = distribution.args[: family.numargs], dict(distribution.kwds)
        shift = given.pop("loc", sum(distribution.args[family.numargs :]))
        distribution = family(*shapes, **given)
        quantile, (first, last) = distribution.ppf, distribution.support()
    median = float(quantile(0.5))
    reach = 16
    while distribution.cdf(median - reach) > _NEGLIGIBLE or 1 - distribution.cdf(median + reach) > _NEGLIGIBLE:
        if (reach := 2 * reach) > most:
            raise ModelError(f"{subject} has more than {most:,} values; write a continuous distribution instead")
        if (
            np.sum(distribution.pmf(median + np.arange(reach, 2 * reach))) * 1e3 < _NEGLIGIBLE
            and median - reach < first
        ):
            break  # Rounding keeps some distribution functions from ever reaching 1.
    far = min(max(8 * reach, 1024), max(most // 2, reach))
    values = np.arange(max(first, median - far), min(last, median + far) + 0.5)
    every = np.array([values + shift, np.nan_to_num(distribution.pmf(values))], dtype=float)
    likely = every[:, np.abs(values - median) <= reach]
    if not abs(likely[1].sum() - 1) <= 1e-6:
        raise ModelError(f"the probabilities of {subject} add up to {likely[1].sum():.9g}, not to 1")
    below, above = np.cumsum(likely[1]), np.cumsum(likely[1, ::-1])[::-1]
    kept = np.flatnonzero(((below > _NEGLIGIBLE) | np.isfinite(first)) & ((above > _NEGLIGIBLE) | np.isfinite(last)))
    likely[1, kept[[0, -1]]] = below[kept[0]], above[kept[-1]]
    return likely[:, kept], every
