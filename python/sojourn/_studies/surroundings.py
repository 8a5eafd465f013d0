"""What a function reads from around it, going by its compiled code."""

from __future__ import annotations

import dis
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType
from typing import Any, NamedTuple

_MUTATORS = frozenset({"add", "append", "extend", "insert", "pop", "setdefault", "update"})
_ITEM_STORES = frozenset({"STORE_SUBSCR", "COPY", "DUP_TOP_TWO"})  # The last two begin `name[key] += ...`.
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")


class Surroundings(NamedTuple):
    read: dict[str, Any]  # Globals and enclosed variables, but not the logs and caches that it fills.
    settings: list[dict[str, Any]]  # Of each dict in which it sets some named entries, the others.
    attributes: list[str]  # The names that it looks up on anything.


def surroundings(function: FunctionType) -> Surroundings:
    code = function.__code__
    steps = list(_instructions(code))
    values = _referred_to(function, steps)
    filled = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    edited: dict[str, set[object]] = {}  # By name, the keys that may be set.
    for load, second, third in zip(steps, steps[1:], steps[2:], strict=False):
        value = values.get(load.argval) if load.opname in ("LOAD_GLOBAL", "LOAD_DEREF") else None
        if not isinstance(value, Mapping | list | set):
            continue
        method = second.argval if second.opname in _ATTRIBUTE_LOADS else None
        sets_item = third.opname in _ITEM_STORES
        if isinstance(value, Mapping) and method == "update":
            edited.setdefault(load.argval, set()).update(code.co_varnames)
        elif isinstance(value, Mapping) and sets_item and second.opname == "LOAD_CONST":
            edited.setdefault(load.argval, set()).add(second.argval)
        elif sets_item or method in _MUTATORS:
            filled.add(load.argval)
    return Surroundings(
        {name: value for name, value in values.items() if name not in filled and name not in edited},
        [
            {key: value for key, value in values[name].items() if isinstance(key, str) and key not in keys}
            for name, keys in edited.items()
            if name not in filled
        ],
        sorted({step.argval for step in steps if step.opname in _ATTRIBUTE_LOADS and not step.argval.startswith("__")}),
    )


def _referred_to(function: FunctionType, steps: list[dis.Instruction]) -> dict[str, Any]:
    values = {
        step.argval: function.__globals__[step.argval]
        for step in steps
        if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__
    }
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:  # Not assigned yet.
            continue
    return values


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
