"""Schedules: expressions that depend on the time alone. The engine sees a model only as it is at one moment."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError, WrongType, real_number
from sojourn._base.tables import in_time_order, positional
from sojourn._lang.expr import Expr, as_expr, leaves, lookup, real_array, walk

_Holder = TypeVar("_Holder")

# Times this close, relative to their size, are one moment: 0.3 is where the fourth piece of every=0.1 begins.
SAME_MOMENT = 1e-12
CLOCK_EVENT = "the schedule changes"  # The name of a network's decision as a schedule changes.
_MOST_SHOWN = 6
_PLAIN = frozenset({str, int, float, bool, frozenset})  # What holds no expression.


class Schedule(Expr):
    """It is `_values[k]` from `_starts[k]`. After `_period` it starts again or, unless it `_repeats`, has no value."""

    __slots__ = ("_period", "_repeats", "_starts", "_values")
    _is_used = False  # Most programs make none, and are spared the searches for them.

    def __new__(cls, *_: object, **__: object) -> Schedule:
        Schedule._is_used = True  # Here, so that pickles count too.
        return super().__new__(cls)

    def __init__(self, values: NDArray[Any], starts: Floats, period: float, repeats: bool = True) -> None:
        shown = ", ".join(f"{value:g}" for value in values[:_MOST_SHOWN]) + ", ..." * (len(values) > _MOST_SHOWN)
        super().__init__("schedule", value=f"schedule([{shown}])", is_condition=values.dtype == bool)
        self._values, self._starts, self._period, self._repeats = values, starts, period, repeats

    def _locate(self, time: float) -> tuple[float, int]:
        """Return when the cycle of this moment began, and the piece of it."""
        time += SAME_MOMENT * max(time, self._period)
        origin = math.floor(time / self._period) * self._period if self._repeats else 0.0
        return origin, max(int(self._starts.searchsorted(time - origin, "right")) - 1, 0)

    def _at(self, time: float) -> float:
        value = self._values[self._locate(time)[1]].item()
        return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value

    def _next_start(self, time: float) -> float:
        origin, piece = self._locate(time)
        if piece + 1 < len(self._starts):
            return origin + float(self._starts[piece + 1])
        return origin + self._period if self._repeats else math.inf

    def _outline(self) -> Floats:
        """Return numbers that tell it from other schedules, for comparing expressions."""
        return np.concatenate([self._values, self._starts, [self._period, self._repeats]])

    def _mean(self) -> float:
        return float(np.diff(self._starts, append=self._period) @ self._values) / self._period


def schedule(values: ArrayLike, every: float = 1) -> Expr:
    """Return the expression that is `values[k]` from time `k * every`, and starts again after the last.

    It may stand wherever an expression can, except in limits. All of a model's schedules have one period. On the step
    clock `every` counts steps. Booleans give a condition. A pandas Series is read in the order of its labels:
    evenly spaced numbers from 0, or times such as "7:30", of which the earliest is time 0.
    """
    what = "the argument of sj.schedule"
    table = real_array(listed := positional(in_time_order(values, what), what))
    if table is None and isinstance(listed, list) and (texts := [each for each in listed if isinstance(each, str)]):
        odd = next((each for each in texts if not each.strip().replace(".", "", 1).isdigit()), texts[0])
        raise WrongType(
            f"sj.schedule needs a flat list of plain numbers, not text such as {str(odd)!r:.100}. "
            "If it comes from pd.read_csv, set `decimal` or `thousands` there."
        )
    if table is None or table.ndim != 1:
        raise WrongType(
            f"sj.schedule needs a flat list of plain numbers, not {values!r:.100}. "
            "To bring in a parameter or a variable, multiply the schedule by it."
        )
    if not table.size:
        raise ModelError("sj.schedule needs at least one value, but the list is empty")
    length = real_number(every, "`every`")
    if not 0 < length * len(table) < math.inf:
        raise ModelError(f"`every` must be positive and finite, not {every}")
    for place in np.flatnonzero(~np.isfinite(table))[:1]:
        shown = "missing or NaN" if np.isnan(table[place]) else table[place]
        raise ModelError(f"value {place} of the schedule, from time {place * length:g}, is {shown}, but must be finite")
    table.flags.writeable = False
    return Schedule(table, np.arange(len(table), dtype=np.float64) * length, len(table) * length)


def schedules_in(holder: object) -> list[Schedule]:
    """Return each schedule in an expression, a description, a rule, an objective, or a container of those, once."""
    if not Schedule._is_used:
        return []
    return [leaf for leaf in leaves(*expressions_in(holder)) if isinstance(leaf, Schedule)]


def at_time(holder: _Holder, time: float) -> _Holder:
    """Return the same kind of thing as it is at one moment. What holds no schedule is shared with the original."""
    return with_schedules(holder, lambda each: as_expr(each._at(time)))


def with_schedules(holder: _Holder, replacement: Callable[[Schedule], Expr]) -> _Holder:
    """Return the same with another expression for each schedule."""
    if not schedules_in(holder):
        return holder
    copies: dict[int, Expr] = {}

    def rewritten(item: Any) -> Any:
        if isinstance(item, Expr):
            for node in walk(item, skip=copies):
                operands = tuple(copies[id(operand)] for operand in node._operands)
                if isinstance(node, Schedule):
                    copies[id(node)] = replacement(node)
                elif _are_same(operands, node._operands):
                    copies[id(node)] = node
                else:
                    copies[id(node)] = node._with_operands(operands)
            return copies[id(item)]
        parts = _parts(item)
        changed = {key: rewritten(part) for key, part in parts.items()}
        if _are_same(changed.values(), parts.values()):
            return item
        if isinstance(item, dict):
            return changed
        if isinstance(item, list | tuple):
            return getattr(item, "_make", type(item))(changed.values())
        other = copy.copy(item)
        vars(other).update(changed)
        return other

    result: _Holder = rewritten(holder)
    return result


def by_piece(holder: _Holder, times: Sequence[float], piece: Expr) -> _Holder:
    """Return the same with the variable `piece` for the time: where it is k, schedules are as at `times[k]`."""
    return with_schedules(holder, lambda each: lookup([each._at(time) for time in times], piece))


def period_of(schedules: Iterable[Schedule]) -> float | None:
    """Return the period that those which repeat have in common, if there are any."""
    periods = sorted(each._period for each in schedules if each._repeats)
    if periods and not math.isclose(periods[0], periods[-1], rel_tol=SAME_MOMENT / 100):
        raise ModelError(
            f"all schedules must have one period, but one lasts {periods[0]:.15g} and another {periods[-1]:.15g}. "
            "Repeat the shorter, as in sj.schedule(list(hourly) * 7), or give it another `every`."
        )
    return periods[0] if periods else None


def _are_same(these: Iterable[object], those: Iterable[object]) -> bool:
    return all(one is other for one, other in zip(these, those, strict=True))


def _parts(item: object) -> dict[Any, Any]:
    if isinstance(item, dict):
        return item
    if isinstance(item, (list, tuple)):
        return dict(enumerate(item))
    return {name: getattr(item, name) for name in getattr(type(item), "__dataclass_fields__", ())}


def expressions_in(holder: object) -> list[Expr]:
    """Return the expressions in a description, a rule, an objective, or a container of those."""
    found, pending = [], [holder]
    while pending:
        item = pending.pop()
        if item is None or type(item) in _PLAIN:
            continue
        if isinstance(item, Expr):
            found.append(item)
        elif isinstance(item, (list, tuple)):
            pending += item
        else:
            pending += (item if type(item) is dict else _parts(item)).values()
    return found
