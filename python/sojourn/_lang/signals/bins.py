"""Cutting a distribution into bins.

A position along a signal counts bins, so 2.25 lies a quarter of the way through the third bin's probability.
"""

from __future__ import annotations

import datetime
import math
import warnings
from collections.abc import Iterator, KeysView, ValuesView
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError, WrongType, whole_number
from sojourn._lang.signals.laws import Law, atoms_of, is_discrete, is_distribution, law_of, mixture_of
from sojourn._lang.signals.tabulated import Density, running_sums, tabulated, tails_at

MAX_BINS = 2**22
DEFAULT_BINS = 4096

_LEAST_KNOTS = 4096  # With fewer bins, a rule's cut is still placed this finely.
_TAIL = 2.0 ** -np.arange(40, 5, -1 / 32)  # The probabilities beyond further knots, where the quantiles are steep.
_HEAVIEST_TAIL = 0.99  # A tail whose quantiles grow with this power of 1 / probability has, near enough, no mean.


@dataclass(frozen=True, eq=False)
class Bins:
    """A signal's values, ascending, and their probabilities. A continuous one also has knots, and is linear between."""

    values: Floats
    probabilities: Floats
    positions: Floats  # By knot; empty for a discrete signal, as is the next.
    quantiles: Floats

    @classmethod
    def between(cls, density: Density, edges: Floats, least_tail: float) -> Bins:
        """Return the bins with these edges, less those that have under `least_tail` beyond them or nothing before."""
        points = np.union1d(density.grid, edges)
        nodes, weights = density.quadrature(points[:-1], points[1:])
        masses = weights.sum(axis=0)
        begins = (tails_at(masses) >= least_tail) & np.isin(points, edges)
        firsts = np.append(0, np.flatnonzero(begins[1:-1]) + 1)
        firsts = np.append(0, firsts[np.add.reduceat(masses, firsts) > 1e-290][1:])
        probabilities, knots = np.add.reduceat(masses, firsts), np.append(points[firsts], points[-1])
        values = np.clip(np.add.reduceat((nodes * weights).sum(axis=0), firsts) / probabilities, knots[:-1], knots[1:])
        knots[[0, -1]] = np.where(density.is_open, values[[0, -1]], knots[[0, -1]])
        return cls(values, probabilities / probabilities.sum(), np.arange(len(knots), dtype=float), knots)

    def edges(self, density: Density) -> Floats:
        """Return the values at which the bins of a continuous signal begin and end."""
        inner = np.clip(self.value_at(np.arange(1.0, len(self.values))), *density.edges[[0, -1]])
        return np.concatenate([density.edges[:1], inner, density.edges[-1:]])

    @property
    def knots(self) -> Floats:
        """The values at which a rule's tests are tabulated."""
        return self.quantiles if self.positions.size else self.values

    def value_at(self, positions: Floats) -> Floats:
        """Return the least value that lies beyond each position; infinite at the end."""
        if self.positions.size:
            inner = np.interp(positions, self.positions, self.quantiles)
            return np.where(positions < len(self.values), inner, np.inf)
        return np.asarray(np.append(self.values, np.inf)[positions.astype(int)])

    def expected(self, amounts: Floats | float, begin: Floats, end: Floats) -> Floats:
        """Return the expectation of amounts, one for each bin, over each range of positions."""
        places = np.arange(len(self.values) + 1)
        below, above = (np.interp([begin, end], places, sums) for sums in running_sums(self.probabilities * amounts))
        is_low = np.abs(below[0]) <= np.abs(above[1])  # Summed from its own end, a far tail keeps its digits.
        return np.asarray(np.where(is_low, below[1] - below[0], above[0] - above[1]))

    def bin_of(self, value: float) -> int:
        """Return the bin that holds a value, or else the nearest below it."""
        return int(np.searchsorted(self.value_at(np.arange(1.0, len(self.values))), value, side="right"))


def bins_of(distribution: object, count: int | None, name: str) -> tuple[Bins, Density | Bins | None]:
    """Return the bins of a SciPy distribution, or of `(values, probabilities)`, whose values may be distributions.

    With them comes what a solve chooses its own bins from, if it may: a density, or a longer list of discrete values.
    """
    subject = f"the signal {name!r}"
    if count is not None and not 1 <= whole_number(count, f"`bins` of {subject}") <= MAX_BINS:
        raise ModelError(f"`bins` of {subject} must be from 1 to {MAX_BINS:,}, not {count}")
    parts, weights = ([distribution], np.ones(1)) if is_distribution(distribution) else read_pair(distribution, subject)
    if not any(map(is_distribution, parts)):
        return _from_atoms(read_numbers(parts, f"the values of {subject}"), weights, subject), None
    if not all(map(is_distribution, parts)) or len(set(map(is_discrete, parts))) > 1:
        raise WrongType(f"the parts of {subject} must be all numbers, all discrete or all continuous distributions")
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # SciPy warns far out in the tails. What matters is checked.
        if is_discrete(parts[0]):
            likely, every = (
                np.hstack([atoms * [[1], [weight]] for weight, atoms in zip(weights, lists, strict=True)])
                for lists in zip(*(atoms_of(part, MAX_BINS, subject) for part in parts), strict=True)
            )
            bins, longer = (
                _from_atoms(likely[0], likely[1], subject),
                _from_atoms(every[0], every[1], subject, math.inf),
            )
            return bins, longer if len(longer.values) > len(bins.values) else None
        laws = [(weight, law_of(part, subject)) for weight, part in zip(weights, parts, strict=True)]
        laws = [(weight, law) for weight, law in laws if weight > 0]
        bins = _from_law(laws[0][1] if len(parts) == 1 else mixture_of(laws), int(count or DEFAULT_BINS), subject)
        return bins, tabulated(laws, subject) if count is None else None


def _aligned(values: Any, probabilities: Any, subject: str) -> Any:
    """Return the probabilities in the order of the values. A pandas Series is read by its labels."""
    own, other = (
        each.index if hasattr(each, "reindex") and hasattr(each, "iloc") else None for each in (probabilities, values)
    )
    labels = [each for each in (own, other) if each is not None]
    if not labels or (len(labels) == 2 and labels[0].equals(labels[1])) or len(values) != len(probabilities):
        return probabilities
    wanted = list(values if other is None else other)
    is_plain = all(list(each) == list(range(len(each))) for each in labels)
    if own is not None and list(own) == wanted:
        return probabilities
    is_named = len(labels) == 2 or type(own).__name__ != "RangeIndex"  # A RangeIndex only counts the rows.
    if own is not None and is_named and own.is_unique and set(own) == set(wanted):
        return probabilities.loc[wanted]
    if is_plain or len(set(probabilities)) == 1:
        return probabilities
    raise ModelError(
        f"the values and the probabilities of {subject} cannot be matched by their pandas labels. Give both the same "
        "index, or write .to_numpy() to pair them by position."
    )


def read_pair(given: Any, subject: str, example: str = "scipy.stats.beta(2, 3)") -> tuple[Any, Floats]:
    """Return the values of `(values, probabilities)`, and the checked probabilities."""
    try:
        labelled, probabilities = given
        values = labelled if isinstance(labelled, np.ndarray) and labelled.dtype != object else list(labelled)
    except (TypeError, ValueError):
        raise WrongType(
            f"{subject} needs a SciPy distribution, such as {example}, or a pair (values, probabilities), "
            f"not {given!r:.100}"
        ) from None
    if hasattr(labelled, "__len__") and hasattr(probabilities, "__len__"):
        probabilities = _aligned(labelled, probabilities, subject)
    weights = read_numbers(probabilities, f"the probabilities of {subject}")
    if len(values) != len(weights):
        raise ModelError(f"{subject} has {len(values)} values but {len(weights)} probabilities")
    if (weights < 0).any():
        raise ModelError(f"{subject} has the probability {weights.min()}, but a probability cannot be negative")
    if not abs(weights.sum() - 1) <= 1e-6:
        raise ModelError(f"the probabilities of {subject} add up to {weights.sum():.9g}, not to 1")
    return values, weights / weights.sum()


def read_numbers(given: object, what: str) -> Floats:
    try:
        numbers = np.array(list(given) if isinstance(given, (Iterator, KeysView, ValuesView)) else given)
        kinds = set(map(type, numbers.flat if numbers.dtype == object else numbers.flat[:1]))
        if any(issubclass(kind, (datetime.timedelta, np.timedelta64)) for kind in kinds):
            raise ModelError(f"{what} are durations. Give them a unit, as in durations / pd.Timedelta(hours=1).")
        if np.ma.is_masked(given):
            raise ModelError(f"{what} have masked entries; leave those out")
        numbers = numbers.astype(float, casting="unsafe" if numbers.dtype == object else "same_kind")
    except ModelError:
        raise
    except (TypeError, ValueError):
        numbers = np.zeros(())
    if numbers.ndim != 1:
        raise WrongType(f"{what} must be a list of real numbers, not {given!r:.100}")
    if not np.isfinite(numbers).all():
        raise ModelError(f"{what} must be finite, but one is {numbers[~np.isfinite(numbers)][0]}")
    return numbers


def _from_atoms(values: Floats, probabilities: Floats, subject: str, most: float = MAX_BINS) -> Bins:
    distinct, places = np.unique(values[probabilities > 0], return_inverse=True)
    if len(distinct) > most:
        raise ModelError(f"{subject} has {len(distinct):,} values, but can have at most {MAX_BINS:,}")
    merged = np.bincount(places, probabilities[probabilities > 0])
    return Bins(distinct, merged / merged.sum(), np.zeros(0), np.zeros(0))


def _from_law(law: Law, count: int, subject: str) -> Bins:
    parts = 2 ** max(0, math.ceil(math.log2(_LEAST_KNOTS / count)))
    even = np.arange(count * parts + 1) / parts
    positions = np.unique(np.concatenate([even, count * _TAIL, count * (1 - _TAIL)]))
    quantiles = law.quantile(positions / count)
    if not (usable := np.isfinite(quantiles))[np.isin(positions, even[1:-1])].all():
        raise ModelError(f"the distribution of {subject} has quantiles that are not finite: check its parameters")
    positions, quantiles = positions[usable], np.maximum.accumulate(quantiles[usable])
    levels = positions / count
    moments = quantiles[:-1] * np.diff(levels) + _areas(law, levels, quantiles)
    sums = np.bincount(positions[:-1].astype(int), moments, count)
    median = float(np.interp(0.5, levels, quantiles))
    sums[0] -= _beyond(levels, -quantiles, -median, subject)
    sums[-1] += _beyond(1 - levels[::-1], quantiles[::-1], median, subject)
    inner = (positions > 0) & (positions < count)
    positions = np.concatenate([[0], positions[inner], [count]])
    quantiles = np.concatenate([quantiles[:1], quantiles[inner], quantiles[-1:]])
    edges = np.interp(np.arange(count + 1), positions, quantiles)
    edges[[0, -1]] = np.where(usable[[0, -1]], edges[[0, -1]], [-np.inf, np.inf])
    return Bins(np.clip(sums * count, edges[:-1], edges[1:]), np.full(count, 1 / count), positions, quantiles)


def _areas(law: Law, levels: Floats, quantiles: Floats) -> Floats:
    """Return, from each knot to the next, the integral of the probability up to that next one. Simpson's, adaptive."""
    owner = np.flatnonzero(np.diff(quantiles) > 0)
    left, width = quantiles[owner], np.diff(quantiles)[owner]
    allowed = 1e-11 * np.diff(quantiles) * np.diff(levels)
    areas = np.zeros(len(levels) - 1)
    for depth in range(41):
        points = left[:, None] + width[:, None] * np.linspace(0, 1, 5)
        ahead = levels[owner + 1, None] - np.clip(law.cdf(points), levels[owner, None], levels[owner + 1, None])
        fine, rough = ahead @ [1, 4, 2, 4, 1] * width / 12, ahead @ [1, 0, 4, 0, 1] * width / 6
        again = np.abs(fine - rough) > 15 * allowed[owner] + 1e-15 * width
        again &= depth < 40 and again.sum() <= 8 * _LEAST_KNOTS  # More than that is noise in the distribution function.
        areas += np.bincount(owner[~again], (fine + (fine - rough) / 15)[~again], len(areas))
        if not again.any():
            break
        owner, width = np.tile(owner[again], 2), np.tile(width[again] / 2, 2)
        left = np.concatenate([left[again], points[again, 2]])
    return areas


def _beyond(tails: Floats, quantiles: Floats, median: float, subject: str) -> float:
    """Return the part of the mean that lies beyond the outermost knot, which comes first, in a power-law tail."""
    inner = min(256, len(tails) // 4)
    if tails[0] == 0 or quantiles[inner] <= median:
        return float(tails[0] * quantiles[0])
    power = math.log((quantiles[0] - median) / (quantiles[inner] - median)) / math.log(tails[inner] / tails[0])
    if power > _HEAVIEST_TAIL:
        raise ModelError(f"the distribution of {subject} has so heavy a tail that it has no mean, or none to compute")
    return float(tails[0] * (median + (quantiles[0] - median) / (1 - power)))
