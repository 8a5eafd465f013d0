"""Digests that tell one study or scenario from another, and are the same in every process.

Checkpoints store them, so what is digested is a stored format. Version 3 reads all of a value, with its types.
Version 2 is computed only to resume older checkpoints. Where that version leaves out something that matters, it is
appended, so that the stored digest no longer matches and its row is not trusted.
"""

from __future__ import annotations

import argparse
import dataclasses
import datetime
import enum
import functools
import hashlib
import numbers
import os
import pickle
from collections.abc import Iterator, Mapping, MappingView
from contextlib import contextmanager
from types import BuiltinFunctionType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from sojourn._studies.encoding import Verbatim, encode
from sojourn._studies.installed import is_installed, is_users_own
from sojourn._studies.objects import (
    holds_only_attributes,
    is_stateless,
    library_name,
    pickled_parts,
    quantiles,
    source_of,
)
from sojourn._studies.surroundings import seen_by_version_2, surroundings

_WORTH_KEEPING = 50  # The work, in values reduced, from which a value is remembered.


def fingerprint(value: object, version: int = 2) -> str:
    """Return a digest of data, or of a function's code with what it reads."""
    return Digester(version).digest(value)


def sha(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:32]


class Digester:
    """Reduces values to nested lists and text, free of addresses, file names and the order of sets.

    It remembers large values, which must therefore not change while it is in use.
    """

    def __init__(self, version: int) -> None:
        self.is_complete = True  # False after an input that cannot be read, whose digest then matches no other.
        self._version, self._typed = version, version > 2
        self._open: dict[int, int] = {}  # The depth of each value that is being reduced, to cut cycles.
        self._numbers: dict[object, int] = {}  # Of the functions and classes met so far.
        # Each with its value, so that the id stays that value's own.
        self._known: dict[tuple[object, ...], tuple[object, object]] = {}
        self._numbering_depth = -1  # Of the value that started the numbers. In version 2 they span the whole digest.
        self._reach = 0  # The least depth that the value refers back to. If that is outside it, it is not remembered.
        self._work = 0
        self._ambient = False  # Within what a function reads from its surroundings.
        self._in_library = False  # Within the globals of an installed package, where objects are mostly caches.
        self._in_sojourn = False  # Within an encoding, where the types of containers are no part of the format.

    def digest(self, value: object) -> str:
        if (id(value),) not in self._known:
            self._numbers, work = {}, self._work
            digest = sha(self._reduce(value))
            if self._work - work < _WORTH_KEEPING:
                return digest
            self._known[id(value),] = value, digest
        return str(self._known[id(value),][1])

    def _reduce(self, value: Any) -> object:
        self._work += 1
        if isinstance(value, Verbatim):
            return value.content
        if isinstance(value, np.generic):
            if value.dtype.kind in "mMV":  # `item` drops the unit, or the names of the fields.
                return [repr(value.item()), str(value.dtype)]
            value = value.item()
        if isinstance(value, enum.Enum) and self._typed:
            return [value.name, self._reduce(value.value), type(value).__name__]
        if value is None or isinstance(value, numbers.Number | str | bytes | range | enum.Enum):
            return self._besides(repr(value), self._typed and getattr(value, "__dict__", None))
        if id(value) in self._open:
            self._reach = min(self._reach, self._open[id(value)])
            return ["cycle", len(self._open) - self._open[id(value)]] if self._typed else "cycle"
        key = id(value), self._ambient, self._in_library, self._in_sojourn, bool(self._numbers)
        if key in self._known:
            return self._known[key][1]
        work, reach, depth = self._work, self._reach, len(self._open)
        self._open[id(value)] = self._reach = depth
        starts_numbering = self._typed and isinstance(value, FunctionType | type) and not self._numbers
        if starts_numbering:
            self._numbering_depth = depth
        reduced = self._encoded(value)
        if starts_numbering:
            self._numbers = {}
        del self._open[id(value)]
        if self._reach == depth and (starts_numbering or self._work - work >= _WORTH_KEEPING):
            self._known[key] = value, reduced
        self._reach = min(self._reach, reach)
        return reduced

    def _encoded(self, value: Any) -> object:
        if (encoded := encode(value, self._version)) is not None:
            with self._within(_in_sojourn=True):
                return self._reduce(encoded)
        reduced = self._compound(value)
        if self._typed:
            return sha(reduced if self._in_sojourn else [reduced, self._details(value)])
        return reduced

    @contextmanager
    def _within(self, **flags: bool) -> Iterator[None]:
        before = {name: getattr(self, name) for name in flags}
        vars(self).update(flags)
        yield
        vars(self).update(before)

    def _besides(self, reduced: object, rest: Any) -> object:
        """Append what version 2 left out, if there is any."""
        return [reduced, self._reduce(rest)] if rest else reduced

    def _compound(self, value: Any) -> object:
        match value:
            case list() | tuple():
                return self._besides([self._reduce(item) for item in value], getattr(value, "__dict__", None))
            case set() | frozenset():
                return self._set(value)
            case dict():
                rest = getattr(value, "default_factory", None) or getattr(value, "__dict__", None)
                entries = [[self._reduce(key), self._reduce(item)] for key, item in value.items()]
                return self._besides(entries, None if rest is value else rest)
            case MappingProxyType() | MappingView():
                return ["view", self._reduce(dict(value) if isinstance(value, Mapping) else list(value))]  # type: ignore[call-overload]
            case np.ndarray():
                return self._array(value)
            case os.PathLike():
                return os.fspath(value)
            case functools.partial():
                return self._reduce([value.func, value.args, value.keywords])
            case MethodType():
                return self._reduce([value.__func__, value.__self__])
            case FunctionType() | type() if value in self._numbers:
                self._reach = min(self._reach, self._numbering_depth)
                return self._numbers[value]
            case FunctionType():
                return self._function(value)
            case CodeType():
                return self._reduce([value.co_code, value.co_names, value.co_varnames, value.co_consts])
            case type() if is_users_own(value.__module__):
                return self._class(value)
            case ModuleType() if is_users_own(value.__name__):
                with self._within(_ambient=True):
                    return self._module(value, sorted(name for name in vars(value) if not name.startswith("__")))
            case ModuleType() | type() | np.ufunc():
                is_wrapper = value.__name__.endswith("(vectorized)")  # Of a function that it does not give away.
                return self._unreadable(value.__name__) if is_wrapper else value.__name__
            case property():
                return self._reduce(value.fget)
            case functools.cached_property():
                return self._reduce(value.func)
            case np.vectorize():
                return self._reduce(value.pyfunc)
            case BuiltinFunctionType():
                owner = value.__self__
                is_bound = owner is not None and not isinstance(owner, ModuleType | type) and not self._ignores(owner)
                return self._besides(value.__name__, is_bound and [owner])
            case datetime.date() | datetime.time() | datetime.timedelta():
                return str(value)
            case SimpleNamespace() | argparse.Namespace():
                return self._reduce(vars(value))
        return self._instance(value)

    def _details(self, value: Any) -> object:
        """Return what tells values apart that hold the same, such as a list and a tuple."""
        kind = type(value)
        details: list[object] = ["path" if isinstance(value, os.PathLike) else kind.__name__]
        if isinstance(value, CodeType):
            handlers = getattr(value, "co_exceptiontable", b"")
            details += [value.co_argcount, value.co_kwonlyargcount, value.co_freevars, handlers]
        elif isinstance(value, type | BuiltinFunctionType):
            details.append("" if is_users_own(module := value.__module__ or "builtins") else _package(module))
        elif isinstance(value, datetime.datetime | datetime.time):
            details.append(str(value.tzinfo))
        elif isinstance(value, list | tuple | dict | set | frozenset) and kind.__module__ != "builtins":
            details.append(self._reduce(kind))
        elif kind.__module__.startswith("pandas") and hasattr(value, "axes"):
            dtypes = list(value.dtypes) if value.ndim == 2 else [value.dtype]
            orders = [[list(each.categories), each.ordered] if each == "category" else str(each) for each in dtypes]
            names = [list(axis.names) for axis in value.axes], value.name if value.ndim == 1 else None
            details.append(self._reduce([orders, names, value.attrs]))
        elif kind.__module__.startswith("scipy.stats"):
            details.append(self._reduce(getattr(getattr(value, "dist", value), "_histogram", None)))
        elif dataclasses.is_dataclass(value) and not kind.__module__.startswith("sojourn."):
            declared = {field.name for field in dataclasses.fields(value)} | set(dir(kind))
            held = getattr(value, "__dict__", {})
            details.append(self._reduce({name: held[name] for name in held if name not in declared}))
        return details

    def _set(self, items: Any) -> object:
        numbers, reduced = self._numbers, []
        for item in items:  # In any order, so no item's numbers may affect another's.
            self._numbers = dict(numbers)
            reduced.append(repr(self._reduce(item)))
        self._numbers = numbers
        return sorted(reduced)

    def _array(self, array: Any) -> object:
        self._work += array.size
        if array.dtype.hasobject:
            return self._reduce(array.tolist())
        reduced = [array.shape, str(array.dtype), hashlib.sha256(array.tobytes()).hexdigest()]
        if isinstance(array, np.ma.MaskedArray):
            return self._besides(reduced, [np.ma.getmaskarray(array)])
        return self._besides(reduced, not isinstance(array, np.memmap | np.matrix) and getattr(array, "__dict__", None))

    def _instance(self, value: Any) -> object:
        kind = type(value)
        if kind.__module__.startswith("pandas") and hasattr(value, "axes"):
            if self._typed:  # Column by column, numbers stay in their arrays.
                columns = [column for _, column in value.items()] if value.ndim == 2 else [value]
                return self._reduce([each.to_numpy() for each in (*value.axes, *columns)])
            return self._reduce([[axis.tolist() for axis in value.axes], value.to_numpy()])
        if kind.__module__.startswith("scipy.sparse") and hasattr(value, "tocoo"):
            entries = value.tocsr().sorted_indices()
            return self._reduce([entries.shape, entries.indptr, entries.indices, entries.data])
        if kind.__module__.startswith("scipy.stats") and (points := quantiles(value)) is not None:
            return [kind.__name__, self._reduce(points)]
        if (
            kind.__module__.startswith("sojourn.")
            and hasattr(value, "__dict__")
            and not dataclasses.is_dataclass(value)
        ):
            return [kind.__name__, self._reduce(vars(value))]  # An internal object, which has no stable encoding.
        if not is_users_own(kind.__module__):
            return self._contents(value)
        is_skipped = (self._ambient or hasattr(value, "__wrapped__")) and not dataclasses.is_dataclass(value)
        state = getattr(value, "__dict__", None) if is_skipped else None
        return [self._contents(value), self._reduce(kind), self._reduce(state)]

    def _contents(self, value: Any) -> object:
        kind = type(value)
        parts: list[object] = [kind.__name__]
        if hasattr(value, "__wrapped__"):
            return self._reduce(value.__wrapped__)
        if callable(value) and isinstance(kind.__call__, FunctionType):
            parts.append(self._reduce(kind.__call__))
        if dataclasses.is_dataclass(value):
            parts += [self._reduce(getattr(value, field.name, None)) for field in dataclasses.fields(value)]
        elif kind.__module__.startswith("scipy.stats") and hasattr(value, "kwds"):  # Without its random state.
            parts.append(self._reduce([value.dist.name, value.args, value.kwds]))
        elif (self._typed or self._ambient) and (name := library_name(value)):
            parts += [name] if self._typed else []
        elif not self._ignores(value):
            parts += self._state(value)
        return parts

    def _ignores(self, value: object) -> bool:
        is_librarys = self._in_library and not is_users_own(type(value).__module__)
        return is_librarys or is_stateless(value, is_global=self._ambient)

    def _state(self, value: Any) -> list[object]:
        attributes = getattr(value, "__dict__", None)
        parts = pickled_parts(value)
        if parts is None:
            return [] if self._ambient else [self._unreadable(type(value).__name__)]
        if not self._typed and not self._ambient and attributes is None:
            return [self._pickle_hash(value)]
        if not holds_only_attributes(value, parts):
            maker, *contents = parts
            return [getattr(maker, "__name__", None), self._reduce(contents)]
        if self._ambient and (not attributes or is_users_own(type(value).__module__)):  # `_instance` adds the latter's.
            return []
        return [self._reduce(attributes)]

    def _pickle_hash(self, value: object) -> str:
        try:
            return hashlib.sha256(pickle.dumps(value, protocol=4)).hexdigest()
        except (pickle.PicklingError, TypeError, AttributeError):
            return self._unreadable(type(value).__name__)

    def _unreadable(self, name: str) -> str:
        if self._ambient:
            return name
        self.is_complete = False
        return os.urandom(16).hex()

    def _function(self, function: FunctionType) -> object:
        self._number(function)
        if str(function.__globals__.get("__name__")).startswith("sojourn."):  # Its code changes with each release.
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            return [_package(function.__module__), function.__qualname__, self._reduce(cells)]
        with self._within(_in_library=False, _in_sojourn=False):
            parts = [self._reduce([function.__code__, function.__defaults__, function.__kwdefaults__])]
            with self._within(_ambient=True):
                return parts + self._read_by(function)

    def _read_by(self, function: FunctionType) -> list[object]:
        found, is_library = surroundings(function), is_installed(function.__code__.co_filename)
        read, edited = (found.read, {}) if self._typed else seen_by_version_2(function)
        parts = [self._reduce(list(edited.values()))]
        for name, value in read.items():
            if _is_imported(value, name, function) and not is_users_own(value.__module__):
                parts.append([_package(value.__module__), value.__qualname__] if self._typed else value.__qualname__)
            elif isinstance(value, ModuleType) and not {"getattr", "vars"} & set(function.__code__.co_names):
                parts.append(self._module(value, found.attributes))
            else:
                with self._within(_in_library=is_library and name not in function.__code__.co_freevars):
                    parts.append(self._reduce(value))
        if is_library:
            return parts
        rest: list[object] = [source for module in found.imports for source in source_of(module)]
        rest += [(name, value) for name, value in vars(function).items() if not name.startswith("__")]
        for name, value in found.read.items():
            if name in edited:
                value = [item for key, item in value.items() if key not in edited[name]]
            if name not in read and not _is_blank(value):
                rest.append(value)
        return parts + [self._reduce(each) for each in rest]

    def _number(self, value: object) -> None:
        """Functions and classes are numbered apart, each from 0."""
        self._reach = min(self._reach, self._numbering_depth)
        self._numbers[value] = sum(isinstance(other, type) == isinstance(value, type) for other in self._numbers)

    def _class(self, kind: type) -> object:
        self._number(kind)
        members = {
            name: member
            for name, member in vars(kind).items()
            if (isinstance(member, FunctionType) and not name.startswith("__annotate")) or not name.startswith("__")
        }
        with self._within(_ambient=True):
            return self._reduce([kind.__name__, kind.__bases__, members])

    def _module(self, module: ModuleType, attributes: list[str]) -> object:
        parts: list[object] = [module.__name__]
        for name in attributes if is_users_own(module.__name__) else ():
            member = vars(module).get(name)
            if isinstance(member, ModuleType) and member.__name__.startswith(module.__name__ + "."):
                parts.append(self._module(member, attributes))
            else:
                parts.append(self._reduce(member))
        return parts


def _package(module: str) -> str:
    """Return the part of a module's name that outlasts a reorganisation. Each published model is a package."""
    return ".".join(module.split(".")[: 3 if module.startswith("sojourn.models.") else 1])


def _is_imported(value: object, name: str, user: FunctionType) -> bool:
    """Return whether a value is a function that its module and name identify, as they do not a closure."""
    is_global = isinstance(value, FunctionType) and name in user.__globals__ and "<locals>" not in value.__qualname__
    return is_global and value.__module__ != user.__module__


def _is_blank(value: object) -> bool:
    """Return whether a value is a cache or a counter as it starts."""
    if isinstance(value, dict | list | set):
        items = value.values() if isinstance(value, dict) else value
        return all(isinstance(item, int | None) and not item for item in items)
    return isinstance(value, int | None) and not value
