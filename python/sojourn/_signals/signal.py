"""A signal as an expression."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn._errors import ModelError, WrongType
from sojourn._expr import Expr, walk
from sojourn._signals.bins import Bins

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray


class Signal(Expr):
    """A random number that is seen just before an event's choice. Made by `Event.signal`."""

    __slots__ = ("_bins", "_key")

    def __init__(self, name: str, bins: Bins) -> None:
        super().__init__("signal", value=name)
        self._bins = bins
        self._key = os.urandom(12).hex()  # Its identity, which copies and pickles of its model keep.

    @property
    def name(self) -> str:
        """The name that it was declared with."""
        return str(self.value)

    def map(self, function: Callable[[NDArray[np.float64]], ArrayLike]) -> Expr:
        """Return a function of the signal, which is called once, on the array of the bins' values.

        Between those values it is interpolated. A function that gives booleans gives a condition.
        """
        subject = f"the function that maps the signal {self.name!r}"
        if not callable(function):
            raise WrongType(f"{subject} must be callable, such as np.sqrt, not {function!r:.100}")
        values = self._bins.values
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
        table.flags.writeable = False
        interpolated = Expr("interpolate", (self,), table)
        return interpolated >= 0.5 if mapped.dtype == bool else interpolated


def signals_in(expr: Expr) -> Iterator[Signal]:
    """Yield the signals that an expression uses."""
    return (node for node in walk(expr) if isinstance(node, Signal))
