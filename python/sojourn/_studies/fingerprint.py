"""Digests that tell one study or scenario from another, and are the same in every process."""

from __future__ import annotations

import dataclasses
import dis
import enum
import functools
import hashlib
import numbers
import os
import pickle
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from sojourn._expr import Expr
from sojourn._model import Model

_MUTATORS = frozenset({"add", "append", "extend", "insert", "pop", "setdefault", "update"})
_ITEM_STORES = frozenset({"STORE_SUBSCR", "COPY", "DUP_TOP_TWO"})  # The last two begin `name[key] += ...`.


def fingerprint(value: object) -> str:
    """Return a digest of plain data, or of a function's code with the data and helpers that it reads."""
    return hashlib.sha256(repr(_Reducer().reduce(value)).encode()).hexdigest()[:32]


class _Reducer:
    """Reduces values to nested lists and text, free of addresses, file names and the order of sets."""

    def __init__(self) -> None:
        self._open: list[int] = []  # What is being reduced, to cut cycles.
        self._functions: dict[FunctionType, int] = {}
        self._ambient = False  # Within what a function reads from its surroundings.

    def reduce(self, value: Any) -> object:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, numbers.Number | str | bytes | range | enum.Enum | Expr):
            return repr(value)
        if id(value) in self._open:
            return "cycle"
        self._open.append(id(value))
        reduced = self._compound(value)
        self._open.pop()
        return reduced

    def _compound(self, value: Any) -> object:
        match value:
            case list() | tuple():
                return [self.reduce(item) for item in value]
            case set() | frozenset():
                return sorted(repr(self.reduce(item)) for item in value)
            case dict():
                return self.reduce(list(value.items()))
            case np.ndarray() if value.dtype != object:
                return [value.shape, str(value.dtype), hashlib.sha256(value.tobytes()).hexdigest()]
            case np.ndarray():
                return self.reduce(value.tolist())
            case os.PathLike():
                return os.fspath(value)
            case functools.partial():
                return self.reduce([value.func, value.args, value.keywords])
            case MethodType():
                return [self.reduce(value.__func__), self.reduce(getattr(value.__self__, "__dict__", None))]
            case FunctionType():
                return self._function(value)
            case CodeType():
                return self.reduce([value.co_code, value.co_names, value.co_varnames, value.co_consts])
            case ModuleType() | type():
                return value.__name__
            case Model():
                return self.reduce(value._description)
        return self._instance(value)

    def _instance(self, value: Any) -> object:
        kind = type(value)
        parts: list[object] = [kind.__name__]
        if hasattr(value, "__wrapped__"):
            return self.reduce(value.__wrapped__)
        if callable(value) and isinstance(kind.__call__, FunctionType):
            parts.append(self.reduce(kind.__call__))
        if dataclasses.is_dataclass(value):
            parts += [self.reduce(getattr(value, field.name, None)) for field in dataclasses.fields(value)]
        elif kind.__module__.startswith("pandas") and hasattr(value, "to_dict"):
            parts.append(self.reduce(value.to_dict()))
        elif kind.__module__.startswith("scipy.stats") and hasattr(value, "kwds"):  # Without its random state.
            parts.append(self.reduce([value.dist.name, value.args, value.kwds]))
        elif not self._ambient:  # A logger or a connection nearby changes without changing the study.
            parts.append(self.reduce(vars(value)) if hasattr(value, "__dict__") else _pickled(value))
        return parts

    def _function(self, function: FunctionType) -> object:
        if function in self._functions:
            return self._functions[function]
        self._functions[function] = len(self._functions)
        parts = [self.reduce([function.__code__, function.__defaults__, function.__kwdefaults__])]
        ambient, self._ambient = self._ambient, True
        for name, value in _surroundings(function):
            imported = name in function.__globals__ and getattr(value, "__module__", None) != function.__module__
            parts.append(value.__qualname__ if imported and isinstance(value, FunctionType) else self.reduce(value))
        self._ambient = ambient
        return parts


def _surroundings(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """Yield the globals and enclosed variables that a function reads, but not the logs and caches that it fills."""
    steps = list(_instructions(function.__code__))
    values: dict[str, Any] = {
        step.argval: function.__globals__[step.argval]
        for step in steps
        if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__
    }
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:  # Not assigned yet.
            continue
    changed = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    for load, second, third in zip(steps, steps[1:], steps[2:], strict=False):
        if load.opname in ("LOAD_GLOBAL", "LOAD_DEREF") and isinstance(values.get(load.argval), Mapping | list | set):
            calls_mutator = second.opname in ("LOAD_ATTR", "LOAD_METHOD") and second.argval in _MUTATORS
            if calls_mutator or third.opname in _ITEM_STORES:
                changed.add(load.argval)
    yield from ((name, value) for name, value in values.items() if name not in changed)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _pickled(value: object) -> str:
    try:
        return hashlib.sha256(pickle.dumps(value, protocol=4)).hexdigest()
    except (pickle.PicklingError, TypeError, AttributeError):
        return "opaque"
