"""Draws, which are random integers, and amounts, which are chosen ones."""

from __future__ import annotations

import math
import numbers
import os
import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError, WrongType, whole_number
from sojourn._lang.expr import MAX_COORDINATE, Expr, ExprLike, as_expr, leaves
from sojourn._lang.signals.bins import read_numbers, read_pair
from sojourn._lang.signals.laws import is_discrete, is_distribution

DRAWS = ("draw", "poisson", "binomial")

_TAIL = 1e-15
_MOST_VALUES = 1_000_000
_MOST_AMOUNTS = 10_000


class Source(Expr):
    """The first operand of a draw, which tells it from every other draw. That of `sj.draw` holds its table."""

    __slots__ = ("_key", "_table")

    def __init__(self, text: str = "", table: Floats | None = None) -> None:
        super().__init__("source", value=text)
        self._table = table  # The values, over a row of their probabilities.
        self._key = os.urandom(12).hex()  # Its identity, which copies and pickles of its model keep.


class Amount(Expr):
    """An integer that is chosen as its event or stage fires. Made by `sj.amount`."""

    __slots__ = ("_key", "_values")

    def __init__(self, name: str, values: tuple[int, ...]) -> None:
        super().__init__("amount", value=name)
        self._values = values
        self._key = os.urandom(12).hex()

    @property
    def name(self) -> str:
        """The name of its decision."""
        return str(self._value)


def leaves_in(roots: Iterable[Expr | None]) -> list[Source | Amount]:
    """Return the sources of the draws in some expressions, and their amounts, once for each expression."""
    return [leaf for root in roots if root is not None for leaf in leaves(root) if isinstance(leaf, (Source, Amount))]


def amount(name: str, values: Iterable[int]) -> Amount:
    """Return a decision among integers, for the `step`, `to`, `when`, `cost` and `reward` of one event or stage.

    It is made before any draw. On a tie the policy takes the first value listed.
    """
    if not isinstance(name, str) or not name:
        raise WrongType(f"the name of an amount must be a string that is not empty, not {name!r}")
    if isinstance(values, str | Expr) or not isinstance(values, Iterable):
        raise WrongType(f"the values of amount {name!r} must be integers, such as range(10), not {values!r:.100}")
    listed: dict[int, None] = {}
    for given in values:
        value = given if type(given) is int else whole_number(given, f"each value of amount {name!r}")
        if value in listed or abs(value) > MAX_COORDINATE:
            fault = "twice" if value in listed else f"but must stay within {MAX_COORDINATE:,} of 0"
            raise ModelError(f"amount {name!r} lists the value {value} {fault}")
        if len(listed) == _MOST_AMOUNTS:
            raise ModelError(f"amount {name!r} has more than {_MOST_AMOUNTS:,} values; count it in larger units")
        listed[value] = None
    if not listed:
        raise ModelError(f"amount {name!r} needs at least one value")
    return Amount(name, tuple(listed))


def poisson(mean: ExprLike) -> Expr:
    """Return a draw from the Poisson distribution. The mean may read the state, an amount and other draws."""
    return Expr("poisson", (Source(), _argument(mean, "the mean of sj.poisson", math.inf)))


def binomial(n: ExprLike, p: ExprLike) -> Expr:
    """Return a draw of the successes in `n` trials. Both arguments may read the state, an amount and other draws."""
    trials = _argument(n, "`n` of sj.binomial", math.inf)
    if trials._op == "constant" and trials._value % 1:
        raise ModelError(f"`n` of sj.binomial must be an integer, not {trials._value}")
    return Expr("binomial", (Source(), trials, _argument(p, "`p` of sj.binomial", 1)))


def _argument(given: ExprLike, what: str, most: float) -> Expr:
    expr = as_expr(given, what)
    if expr._op == "constant" and not (0 <= expr._value <= most and math.isfinite(expr._value)):
        span = "finite and not negative" if most == math.inf else f"from 0 to {most}"
        raise ModelError(f"{what} must be {span}, not {expr._value}")
    return expr


def draw(distribution: Any) -> Expr:
    """Return a random integer, for the `step`, `to`, `cost` and `reward` of one event or stage.

    It is drawn afresh at each firing, after the decision, and is one number wherever it appears there.
    `distribution` is a discrete SciPy distribution or `(values, probabilities)`. An endless tail is cut where it holds
    under 1e-15, and that mass goes to the last value kept.
    """
    if _holds_expression(distribution):
        raise WrongType(
            "sj.draw needs plain numbers. For chances that depend on the state or on a parameter, use sj.poisson(mean) "
            "or sj.binomial(n, p), or write an event for each outcome."
        )
    if isinstance(distribution, Mapping) or _is_flat(distribution):
        raise WrongType(
            f"sj.draw needs a SciPy distribution or a pair (values, probabilities), not {distribution!r:.100}. For "
            "observed numbers, write sj.draw((observed, [1 / len(observed)] * len(observed))); for a dict of "
            "probabilities, sj.draw((list(chances), list(chances.values())))."
        )
    if is_distribution(distribution):
        values, probabilities = _tabulated(distribution)
    else:
        listed, probabilities = read_pair(distribution, "sj.draw", "scipy.stats.poisson(3)")
        values = read_numbers(listed, "the values of sj.draw")
    values, probabilities = values[probabilities > 0], probabilities[probabilities > 0]
    if (wrong := values[~((values == np.round(values)) & (np.abs(values) <= MAX_COORDINATE))]).size:
        raise ModelError(
            f"sj.draw has the value {wrong[0]:g}, but a draw is an integer within {MAX_COORDINATE:,} of 0. "
            "For other numbers, draw an index, as in sj.lookup(values, sj.draw((range(len(values)), probabilities)))."
        )
    distinct, places = np.unique(values, return_inverse=True)
    table = np.array([distinct, np.bincount(places, probabilities) / math.fsum(probabilities)])
    return Expr("draw", (Source(f"{distinct[0]:.0f} to {distinct[-1]:.0f}", table),))


def _is_flat(given: object) -> bool:
    is_listed = isinstance(given, Collection) and getattr(given, "ndim", 1) == 1
    return is_listed and isinstance(next(iter(given), None), numbers.Real)  # type: ignore[call-overload]


def _holds_expression(distribution: Any) -> bool:
    """Whether one is among a SciPy distribution's parameters, or in a list of values or of probabilities."""
    is_pair = isinstance(distribution, tuple | list)
    parts = (
        distribution if is_pair else [getattr(distribution, "args", ()), [*getattr(distribution, "kwds", {}).values()]]
    )
    return any(isinstance(each, Expr) for part in parts if isinstance(part, tuple | list) for each in part)


def _tabulated(distribution: Any) -> tuple[Floats, Floats]:
    if not is_discrete(distribution):
        raise WrongType("sj.draw gives an integer, so it needs a discrete distribution, such as scipy.stats.poisson(3)")
    try:
        first, last = map(float, distribution.support())
    except TypeError:
        raise WrongType("sj.draw needs one distribution with its parameters, such as scipy.stats.poisson(3)") from None
    if math.isnan(first):
        raise ModelError("the parameters of the distribution of sj.draw are not valid")
    if hasattr(family := getattr(distribution, "dist", distribution), "xk"):
        return np.asarray(family.xk - family.xk[0] + first, dtype=float), np.asarray(family.pk, dtype=float)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # SciPy warns far out in the tails. What matters is checked.
        values, probabilities = _support(distribution, first, last)
    below, above = np.cumsum(probabilities), np.cumsum(probabilities[::-1])[::-1]
    kept = np.flatnonzero(((below >= _TAIL) | math.isfinite(first)) & ((above >= _TAIL) | math.isfinite(last)))
    if len(kept) > 1:
        probabilities[kept[[0, -1]]] = below[kept[0]], above[kept[-1]]
    return values[kept], probabilities[kept]


def _support(distribution: Any, first: float, last: float) -> tuple[Floats, Floats]:
    """Return the values around the median, and their probabilities, as far out as anything is left."""
    median, reach = float(distribution.median()), 64
    while reach <= 2 * _MOST_VALUES:
        values = np.arange(max(first, median - reach), min(last, median + reach) + 0.5)
        probabilities = np.nan_to_num(distribution.pmf(values))
        is_whole = values[0] == first and values[-1] == last
        if abs(probabilities.sum() - 1) <= 1e-6 and (
            is_whole or probabilities[np.abs(values - median) > reach / 2].sum() < _TAIL / 100
        ):
            return values, probabilities
        if is_whole:
            raise ModelError(f"the probabilities of sj.draw add up to {probabilities.sum():.9g}, not to 1")
        reach *= 2
    raise ModelError(
        f"the distribution of sj.draw has more than {_MOST_VALUES:,} likely values; "
        "cut its tail, and give it as (values, probabilities)"
    )
