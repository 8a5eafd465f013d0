"""The four classes, and the parameters that run over them."""

from __future__ import annotations

from typing import Any

from sojourn import ModelError
from sojourn.models._shared.parameters import Declare, checked_list, parameter, probability

CLASSES = ("US", "UC", "NS", "NC")  # Urgent or non-urgent, and simple or complex.

_LABEL_ERRORS = {
    "urgent": (0.1, "Chance that an urgent patient is labelled non-urgent (γU)"),
    "nonurgent": (0.1, "Chance that a non-urgent patient is labelled urgent (γN)"),
    "simple": (0.17, "Chance that a simple patient is labelled complex (γS)"),
    "complex": (0.17, "Chance that a complex patient is labelled simple (γC)"),
}


def label_error(kind: str) -> Any:
    """Declare the chance that triage gives a patient of this kind the opposite label. The defaults are the paper's."""
    return probability(*_LABEL_ERRORS[kind])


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
