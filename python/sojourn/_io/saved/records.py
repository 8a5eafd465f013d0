"""Reading JSON whose every field has to be checked, and writing numbers that JSON lacks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeVar

from sojourn._io.saved.archive import Damaged

_Value = TypeVar("_Value")


class Record:
    """A JSON object. A field that is null is the same as one that is left out."""

    def __init__(self, fields: object) -> None:
        self._fields: dict[str, Any] = _checked(fields, dict, "a record")

    def __contains__(self, name: str) -> bool:
        return self._fields.get(name) is not None

    def get(self, name: str, kind: type[_Value]) -> _Value:
        return _checked(self._fields.get(name), kind, f"the field {name!r}")

    def each(self, name: str, kind: type[_Value]) -> list[_Value]:
        return [_checked(entry, kind, f"an entry of {name!r}") for entry in self.get(name, list)]

    def record(self, name: str) -> Record:
        return Record(self.get(name, dict))

    def records(self, name: str) -> list[Record]:
        return list(map(Record, self.each(name, dict)))

    def number(self, name: str) -> float:
        """Return what `plain` stored. An integer stays one, and so do True and False."""
        value = self._fields.get(name)
        if value in ("inf", "-inf", "nan"):
            return float(value)
        return value if isinstance(value, int) else self.get(name, float)

    def entry(self, name: str, entries: Sequence[_Value]) -> _Value:
        """Return the entry whose place the field gives."""
        return _entry(self.get(name, int), entries, name)

    def entries(self, name: str, entries: Sequence[_Value]) -> tuple[_Value, ...]:
        return tuple(_entry(place, entries, name) for place in self.each(name, int))


def plain(number: float) -> float | str:
    """Return the number as JSON can hold it."""
    if isinstance(number, int):
        return number
    return float(number) if math.isfinite(number) else str(float(number))


def _checked(value: object, kind: type[_Value], what: str) -> _Value:
    if not isinstance(value, kind) or (kind is int and isinstance(value, bool)):
        raise Damaged(f"{what} is missing" if value is None else f"{what} should be of type {kind.__name__}")
    return value


def _entry(place: int, entries: Sequence[_Value], name: str) -> _Value:
    if not 0 <= place < len(entries):
        raise Damaged(f"the field {name!r} refers to entry {place}, which does not exist")
    return entries[place]
