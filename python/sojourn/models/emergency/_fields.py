"""Parameters that are lists, and the four classes that many of them run over."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Set
from functools import partial
from typing import Any

from sojourn import ModelError
from sojourn.models._shared.parameters import parameter

CLASSES = ("US", "UC", "NS", "NC")  # Urgent or non-urgent, and simple or complex.

Declare = Callable[[Any, str], Any]  # Such as `positive`.


def is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "ndim", 1) > 0


def checked_list(value: Any, name: str, *, each: Declare, length: int | None = None) -> tuple[Any, ...]:
    """Return a tuple of entries that `each` accepts. A single number stands for all of them."""
    check = each(None, "").metadata["check"]
    if isinstance(value, str) and value.startswith("[") and value.endswith("]"):  # From a cell of a spreadsheet.
        value = [_number_in(entry) for entry in value[1:-1].split(",")]
    if not is_list(value):
        return (check(value, name),) * (length or 1)
    if isinstance(value, Mapping | Set):
        raise ModelError(f"{name} must be a list, not a {type(value).__name__}")
    entries = list(value)
    if not entries or length not in (None, len(entries)):
        raise ModelError(f"{name} must have {length or 'one or more'} entries, not {len(entries)}")
    return tuple(check(entry, f"{name}[{place}]") for place, entry in enumerate(entries))


def several(default: tuple[Any, ...], meaning: str, each: Declare, length: int | None = None) -> Any:
    return parameter(default, meaning, partial(checked_list, each=each, length=length))


def by_class(default: tuple[Any, ...] | None, meaning: str, each: Declare) -> Any:
    """Declare four numbers, given in the order of `CLASSES`, or by their names in a dict or a Series."""

    def check(value: Any, name: str) -> tuple[Any, ...]:
        names = list(value.keys()) if hasattr(value, "keys") else []
        if set(names) == set(CLASSES):
            value = [value[each] for each in CLASSES]
        elif any(isinstance(key, str) for key in names):
            raise ModelError(f"{name} must have the keys {', '.join(CLASSES)}, not {', '.join(map(str, names))}")
        return checked_list(value, name, each=each, length=len(CLASSES))

    return parameter(default, f"{meaning}, for {', '.join(CLASSES)}", check)


def _number_in(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
