"""A signal as an expression."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError, WrongType, real_number
from sojourn._lang.expr import Expr, as_expr, substitute, walk
from sojourn._lang.signals.bins import Bins, bins_of
from sojourn._lang.signals.maps import over_density, with_knots, with_values
from sojourn._lang.signals.tabulated import Density


class _Memo(dict[Hashable, Any]):
    """What the engine has made of a signal. A pickle leaves it behind."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Memo, ()


class Signal(Expr):
    """A random number that is seen just before an event's choice. Made by `Event.signal`."""

    __slots__ = ("_bins", "_cells", "_declared", "_key", "_law", "_means", "_memo")

    def __init__(self, name: str, bins: Bins, law: Density | Bins | None = None) -> None:
        super().__init__("signal", value=name)
        self._bins = self._declared = bins
        self._law = law  # What a solve chooses bins from; None if they are fixed.
        self._key = os.urandom(12).hex()  # Its identity, which copies and pickles of its model keep.
        self._memo, self._means = _Memo(), _Memo()
        self._cells = _Memo()  # It holds for any bins.

    @classmethod
    def _of(cls, name: str, distribution: object, count: int | None) -> Signal:
        """Return a fresh draw from a distribution, or from that of another signal."""
        if isinstance(distribution, Signal):
            return cls(name, distribution._declared, distribution._law)
        return cls(name, *bins_of(distribution, count, name))

    def _with_bins(self, bins: Bins) -> Signal:
        """Return the same signal, cut otherwise."""
        signal = Signal(self.name, self._declared, self._law)
        signal._bins, signal._key, signal._cells = bins, self._key, self._cells
        return signal

    def _bins_around(self, value: float) -> tuple[int, int, float]:
        """Return the bin of a value, and the neighbour and its weight by which to interpolate between their means."""
        own, means = self._bins.bin_of(value), self._bins.values
        other = own + (1 if value > means[own] else -1)
        if not isinstance(self._law, Density) or not 0 <= other < len(means) or means[other] == means[own]:
            return own, own, 0.0
        return own, other, float((value - means[own]) / (means[other] - means[own]))

    def _bins_text(self) -> str:
        return "automatic bins" if isinstance(self._law, Density) else f"{len(self._bins.values):,} bins"

    @property
    def name(self) -> str:
        """The name that it was declared with."""
        return str(self._value)

    def map(self, function: Callable[[Floats], ArrayLike]) -> Expr:
        """Return a function of the signal, which is called now, on arrays of its values, and tabulated.

        Between those values it is interpolated. A function that gives booleans gives a condition.
        """
        subject = f"the function that maps the signal {self.name!r}"
        if not callable(function):
            raise WrongType(f"{subject} must be callable, such as np.sqrt, not {function!r:.100}")
        values = self._declared.values
        try:
            with np.errstate(all="ignore"):
                mapped: NDArray[Any] = np.asarray(function(values.copy()))
        except (TypeError, ValueError) as error:
            raise WrongType(
                f"{subject} must take a whole array of its values, as np.vectorize(function) does. It raised: {error}"
            ) from error
        if mapped.shape not in ((), values.shape) or mapped.dtype.kind not in "biuf":
            raise WrongType(f"{subject} must give a real number for each of {len(values)} values, not {mapped!r:.100}")
        table = np.array([values, np.broadcast_to(mapped, values.shape)], dtype=float)
        if not (finite := np.isfinite(table[1])).all():
            value, result = table[:, finite.argmin()]
            raise ModelError(f"{subject} gives {result} at {self.name}={value:.7g}, but must give finite numbers")
        if isinstance(self._law, Density):
            table = over_density(table, function, self._law, subject)
        elif self._law is not None:
            table = with_values(table, function, self._law.values)
        else:
            table = with_knots(table, function, self._bins.quantiles)
        table.flags.writeable = False
        interpolated = Expr("interpolate", (self,), table)
        return interpolated >= 0.5 if mapped.dtype == bool else interpolated


def signal_value(given: object, name: str, what: str) -> float:
    """Return a value that a user gave for the signal `name`. `what` is the subject of the error if it is no number."""
    if not math.isfinite(value := real_number(given, what)):
        raise ModelError(f"the signal {name!r} must be a finite number, not {value}")
    return value


def signals_in(expr: Expr) -> Iterator[Signal]:
    """Yield the signals that an expression uses."""
    return (node for node in walk(expr) if isinstance(node, Signal))


def along_signal(expr: Expr, count: int = 5) -> list[Expr]:
    """Return the expression at a few values of its signal, if it has one, from the least to the greatest."""
    if (signal := next(signals_in(expr), None)) is None:
        return [expr]

    def at(value: float) -> Expr:
        return substitute(expr, lambda leaf: as_expr(value) if isinstance(leaf, Signal) else leaf)

    knots = signal._bins.knots
    return [at(value) for value in np.unique(knots[np.linspace(0, len(knots) - 1, count).astype(int)])]
