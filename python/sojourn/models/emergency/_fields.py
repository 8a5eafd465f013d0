"""The four classes, and the parameters that run over them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Set
from typing import Any

from sojourn import ModelError
from sojourn.models._shared.parameters import Declare, checked, checked_list, is_list, parameter, probability

CLASSES = ("US", "UC", "NS", "NC")  # Urgent or non-urgent, and simple or complex.

_STREAMS = {"complexity": (("US", "NS"), ("UC", "NC")), "urgency": (("US", "UC"), ("NS", "NC"))}
LABEL_ERRORS = {
    "urgent_error": (0.1, "Chance that an urgent patient is labelled non-urgent (γU)"),
    "nonurgent_error": (0.1, "Chance that a non-urgent patient is labelled urgent (γN)"),
    "simple_error": (0.17, "Chance that a simple patient is labelled complex (γS)"),
    "complex_error": (0.17, "Chance that a complex patient is labelled simple (γC)"),
}


def label_error(kind: str) -> Any:
    """Declare the chance that triage gives a patient of this kind the opposite label. The defaults are the paper's."""
    return probability(*LABEL_ERRORS[f"{kind}_error"])


def by_class(default: tuple[Any, ...] | float | None, meaning: str, each: Declare) -> Any:
    """Declare four numbers, given in the order of `CLASSES`, or by their names in a dict or a Series.

    One number stands for all four. It is kept as it is if the default is one number too.
    """

    def check(value: Any, name: str) -> Any:
        if isinstance(default, float) and not is_list(value) and not str(value).startswith("["):
            return checked(value, name, each)
        names = list(value.keys()) if hasattr(value, "keys") else []
        if set(names) == set(CLASSES):
            value = [value[each] for each in CLASSES]
        elif any(isinstance(key, str) for key in names):
            raise ModelError(f"{name} must have the keys {', '.join(CLASSES)}, not {', '.join(map(str, names))}")
        return checked_list(value, name, each=each, length=len(CLASSES))

    return parameter(default, f"{meaning}, for {', '.join(CLASSES)}", check)


def checked_order(order: Any, name: str, labels: Iterable[str] = CLASSES) -> tuple[str, ...]:
    """Return a list of queues that holds each of `labels` once. A queue is a label, or a letter that joins two."""
    is_ordered = is_list(order) and not isinstance(order, Set | Mapping)
    queues = list(order) if is_ordered else re.findall(r"\w+", order) if isinstance(order, str) else [order]
    known = all(isinstance(queue, str) and queue in (*CLASSES, *"UNSC") for queue in queues)
    if not known or any(sum(queue in label for queue in queues) != 1 for label in labels):
        raise ModelError(f"{name} must list each label once, as in [US,UC,NS,NC] or [U,N], not {order!r}")
    return tuple(map(str, queues))


def by_falling(indices: Mapping[str, float]) -> tuple[str, ...]:
    """Indices that differ only by rounding are tied, and keep their order."""
    return tuple(sorted(indices, key=lambda name: -float(f"{indices[name]:.12g}")))


def streams(by: str) -> tuple[tuple[str, str], ...]:
    """Return the labels of each stream, in their order of priority."""
    if by not in tuple(_STREAMS):
        raise ModelError(f"by must be 'complexity' or 'urgency', not {by!r}")
    return _STREAMS[by]
