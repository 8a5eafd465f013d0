"""The library's exceptions, and the checks of plain arguments that raise them."""

from __future__ import annotations

import datetime
import math
import numbers
import os
from collections.abc import Iterable
from typing import Any


class ModelError(ValueError):
    """The model or the question is wrong. The message names the cause and, where there is one, a state."""

    __module__ = "sojourn"


class Unstable(ModelError):
    """The answer is infinite."""

    __module__ = "sojourn"


class TooLarge(MemoryError):
    """The work would not fit in memory. Raised before the memory is taken."""

    __module__ = "sojourn"


class NotConverged(RuntimeError):
    """The work ended short of its tolerance. The message says what stopped it, and what to try.

    `.result` is the best result so far, whose bounds still hold, or `None`.
    """

    __module__ = "sojourn"

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class WrongType(ModelError, TypeError):
    """A value of the wrong kind, or an expression used as if it had a value already."""


class UnknownName(ModelError, KeyError):
    """A name that is not among those on offer."""

    __str__ = ModelError.__str__  # KeyError would put the message in quotes.


class NotAvailable(ModelError, AttributeError):
    """An attribute that this kind of result does not have."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> UnknownName:
    """Return the error for a `kind` of thing that has no such `name`, with the nearest match."""
    import difflib

    names = list(known)
    message = f"there is no {kind} {name!r}"
    if close := difflib.get_close_matches(str(name), names, n=1):
        message += f" (did you mean {close[0]!r}?)"
    if names:
        message += "; choose from " + ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
    return UnknownName(message)


def refuse_time(value: object, what: str) -> None:
    """Refuse a duration, a date or an array of them, which NumPy would turn into ticks of some unit."""
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if kind in ("m", "M") or isinstance(value, datetime.timedelta | datetime.date):
        raise WrongType(
            f"{what} must be in plain numbers, not timedeltas or dates. Divide a duration by the model's unit of time, "
            'as in stay / np.timedelta64(1, "D"); from a date, subtract the starting date first.'
        )


def real_number(value: object, what: str) -> float:
    """Return `value` as a float that is not NaN. `what` is the subject of the error."""
    refuse_time(value, what)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise WrongType(f"{what} must be a number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        raise ModelError(f"{what} is too large for a floating-point number") from None
    if math.isnan(number):
        raise ModelError(f"{what} must be a number, not NaN")
    return number


def whole_number(value: object, what: str) -> int:
    """Return `value` as an int; 3.0 counts as 3. `what` is the subject of the error."""
    refuse_time(value, what)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real) and float(value).is_integer():
        return int(float(value))
    raise WrongType(f"{what} must be an integer, not {value!r}")


def truth_value(value: object, what: str) -> bool:
    """Return `value` as a bool; 0 and 1 count. `what` is the subject of the error."""
    if value not in (False, True):
        raise WrongType(f"{what} must be True or False, not {value!r}")
    return bool(value)


def allowed_seconds(max_seconds: object) -> float:
    """Return the argument `max_seconds`, which is infinite for None."""
    seconds = math.inf if max_seconds is None else real_number(max_seconds, "max_seconds")
    if seconds < 0:
        raise ModelError(f"max_seconds cannot be negative, but is {max_seconds}")
    return seconds


def checked_seed(seed: object) -> int:
    """Return the argument `seed`, or for None a random one."""
    number = int.from_bytes(os.urandom(8), "little") if seed is None else whole_number(seed, "seed")
    if not 0 <= number < 2**64:
        raise ModelError(f"seed must be from 0 to below 2**64, not {number}")
    return number
