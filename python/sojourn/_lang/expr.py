"""Expressions over the state: immutable trees that may share subtrees.

A builtin `sum` makes a tree as deep as it is long, so nothing here recurses.
"""

from __future__ import annotations

import numbers
import os
import sys
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn._base.errors import ModelError, WrongType, refuse_time
from sojourn._base.tables import positional
from sojourn._lang.membership import refusal
from sojourn._lang.notation import show

ExprLike: TypeAlias = "Expr | float | np.floating[Any] | np.integer[Any] | np.bool_"

MAX_COORDINATE = 2_000_000_000
COMPARISONS = frozenset({"less", "less_equal", "greater", "greater_equal", "equal", "not_equal"})
LOGIC = frozenset({"both", "either", "invert"})


def _binary(op: str) -> Callable[[Expr, ExprLike], Expr]:
    if op in LOGIC:
        return lambda self, other: apply(op, self, other)
    is_condition = op in COMPARISONS
    return lambda self, other: Expr(op, (self, as_expr(other)), None, is_condition)


def _reflected(op: str) -> Callable[[Expr, ExprLike], Expr]:
    return lambda self, other: apply(op, other, self)


class Expr:
    """A number or a condition that depends on the state. Make one from variables, with Python's operators."""

    __slots__ = ("_is_condition", "_op", "_operands", "_value")
    __array_ufunc__ = None  # A NumPy scalar on the left hands the operation over to us.

    def __init__(self, op: str, operands: tuple[Expr, ...] = (), value: Any = None, is_condition: bool = False) -> None:
        self._op = op
        self._operands = operands
        self._value = value  # A constant's number, a lookup's or a map's array, or the name of any other leaf.
        self._is_condition = is_condition

    __add__ = _binary("add")
    __sub__, __rsub__ = _binary("subtract"), _reflected("subtract")
    __mul__, __rmul__ = _binary("multiply"), _reflected("multiply")
    __truediv__, __rtruediv__ = _binary("divide"), _reflected("divide")
    __floordiv__, __rfloordiv__ = _binary("floor_divide"), _reflected("floor_divide")
    __mod__, __rmod__ = _binary("modulo"), _reflected("modulo")
    __pow__, __rpow__ = _binary("power"), _reflected("power")
    __and__, __rand__ = _binary("both"), _reflected("both")
    __or__, __ror__ = _binary("either"), _reflected("either")
    __lt__, __le__ = _binary("less"), _binary("less_equal")
    __gt__, __ge__ = _binary("greater"), _binary("greater_equal")
    __eq__, __ne__ = _binary("equal"), _binary("not_equal")  # type: ignore[assignment]

    def __hash__(self) -> int:
        if error := refusal(sys._getframe(1), Expr):
            raise error(
                f"{_not_a_number(self)}, so a set or a dict of numbers cannot look it up. "
                "Write (x == 1) | (x == 2) for `x in {1, 2}`, and sj.lookup(array, x) for `rates.get(x)`. "
                "If the container does hold expressions, give it a name first."
            )
        return object.__hash__(self)  # No two objects share it, so a dict never asks `==`, which builds a condition.

    def __radd__(self, other: ExprLike) -> Expr:
        starts_sum = type(other) is int and other == 0
        return self if starts_sum else apply("add", other, self)

    def __pos__(self) -> Expr:
        return self

    def __neg__(self) -> Expr:
        return apply("negate", self)

    def __abs__(self) -> Expr:
        return apply("abs", self)

    def __invert__(self) -> Expr:
        return apply("invert", self)

    def __xor__(self, other: object) -> NoReturn:
        raise WrongType("expressions have no ^. Write x**2 for a power, and (a) != (b) for exclusive or.")

    __rxor__ = __xor__

    def __bool__(self) -> NoReturn:
        raise WrongType(
            f"{_not_a_number(self)}, so Python cannot use it as True or False. Write (a) & (b) for "
            "`a and b`, (a) | (b) for `a or b`, ~(a) for `not a`, (0 < x) & (x < 5) for `0 < x < 5`, "
            "(x == 1) | (x == 2) for `x in [1, 2]`, sj.minimum and sj.maximum for min and max, "
            "and sj.where(condition, a, b) for `if`."
        )

    def __float__(self) -> NoReturn:
        raise WrongType(
            f"{_not_a_number(self)}, so it is not a Python number. "
            "Write sj.exp, sj.log or sj.sqrt for the functions of `math`, and sj.lookup(array, i) for array[i]."
        )

    __index__ = __float__

    # Without this, pandas takes an expression for a scalar, and `series.get(x, 0)` gives 0 without hashing it.
    def __getitem__(self, index: object) -> NoReturn:
        raise WrongType(f"{brief(self)} is a single number in each state, so it has no items")

    __iter__ = None

    def __repr__(self) -> str:
        return show(self)

    def _with_operands(self, operands: tuple[Expr, ...]) -> Expr:
        return Expr(self._op, operands, self._value, self._is_condition)

    def __copy__(self) -> Expr:
        return self

    def __deepcopy__(self, memo: object) -> Expr:
        return self

    def __reduce_ex__(self, protocol: Any) -> Any:
        if not self._operands:
            return super().__reduce_ex__(max(protocol, 2))
        places: dict[int, int] = {}
        records: list[Expr | _Record] = []
        for node in walk(self):
            places[id(node)] = len(records)
            operands = [places[id(operand)] for operand in node._operands]
            records.append((node._op, operands, node._value, node._is_condition) if operands else node)
        return _unpickle, (records,)


_Record: TypeAlias = tuple[str, list[int], Any, bool]


def _unpickle(records: list[Expr | _Record]) -> Expr:
    nodes: list[Expr] = []
    for record in records:
        if isinstance(record, Expr):
            nodes.append(record)
        else:
            op, operands, value, is_condition = record
            nodes.append(Expr(op, tuple(nodes[place] for place in operands), value, is_condition))
    return nodes[-1]


class Variable(Expr):
    """An integer state variable, made by `Model.var`, whose arguments it keeps as `.min`, `.max` and `.start`."""

    __slots__ = ("_index", "_key", "max", "min", "start")

    def __init__(self, name: str, index: int, min: int | None, max: int | None, start: int, key: str = "") -> None:
        super().__init__("variable", value=name)
        self._index = index
        self.min = min
        self.max = max
        self.start = start
        self._key = key or os.urandom(12).hex()  # Its identity, which copies and pickles of its model keep.

    def _starting_at(self, start: int) -> Variable:
        return Variable(self.name, self._index, self.min, self.max, start, self._key)

    @property
    def name(self) -> str:
        """The name that it was declared with."""
        return str(self._value)


class Parameter(Expr):
    """A named number, made by `Model.param`. The engine sees a constant."""

    __slots__ = ("_number",)

    def __init__(self, name: str, number: float) -> None:
        super().__init__("parameter", value=name)
        self._number = number

    @property
    def name(self) -> str:
        """The name that it was declared with."""
        return str(self._value)


def walk(root: Expr, skip: Container[int] = ()) -> Iterator[Expr]:
    """Yield each node once, operands first, leaving out the subtrees whose `id` is in `skip`."""
    seen: set[int] = set()
    stack = [] if id(root) in skip else [(root, iter(root._operands))]
    while stack:
        for node in stack[-1][1]:
            if (key := id(node)) not in seen and key not in skip:
                seen.add(key)
                if node._operands:
                    stack.append((node, iter(node._operands)))
                    break
                yield node
        else:
            yield stack.pop()[0]


def leaves(*roots: Expr) -> Iterable[Expr]:
    """Return each leaf once, from left to right. This is much quicker than `walk`."""
    found: dict[int, Expr] = {}
    seen: set[int] = set()
    pending = list(roots[::-1])
    while pending:
        node = pending.pop()
        if not node._operands:
            found[id(node)] = node
        elif id(node) not in seen:
            seen.add(id(node))
            pending += node._operands[::-1]
    return found.values()


def substitute(root: Expr, replacement: Callable[[Expr], Expr]) -> Expr:
    """Return a copy of the expression in which each leaf is its `replacement`."""
    copies: dict[int, Expr] = {}
    for node in walk(root):
        operands = tuple(copies[id(operand)] for operand in node._operands)
        copies[id(node)] = node._with_operands(operands) if operands else replacement(node)
    return copies[id(root)]


def with_variables(root: Expr, values: Mapping[int, Expr]) -> Expr:
    """Return a copy of the expression in which the variables with these indices have these values."""
    return substitute(root, lambda leaf: values.get(leaf._index, leaf) if isinstance(leaf, Variable) else leaf)


def variables_in(*roots: Expr) -> set[int]:
    """Return the indices of the variables that some expressions read."""
    return {leaf._index for leaf in leaves(*roots) if isinstance(leaf, Variable)}


def is_zero(expr: Expr) -> bool:
    """Return whether an expression is written as the number 0."""
    return expr._op == "constant" and expr._value == 0


def clauses(condition: Expr) -> Iterator[Expr]:
    """Yield the conditions that `&` joins, each once."""
    pending, seen = [condition], set()
    while pending:
        clause = pending.pop()
        if id(clause) not in seen:
            seen.add(id(clause))
            if clause._op == "both":
                pending += reversed(clause._operands)
            else:
                yield clause


def sides(condition: Expr) -> tuple[Expr, ...] | None:
    """Return the smaller and the larger side of an inequality, or None for any other condition."""
    if condition._op in ("less", "less_equal"):
        return condition._operands
    return condition._operands[::-1] if condition._op in ("greater", "greater_equal") else None


def brief(expr: Expr) -> str:
    """Return the expression's text, cut to fit in a message."""
    return show(expr, limit=100)


def _not_a_number(expr: Expr) -> str:
    kinds = {leaf._op for leaf in leaves(expr)}
    cause = "holds a parameter" if "parameter" in kinds and "variable" not in kinds else "depends on the state"
    cause = "depends on the time" if "schedule" in kinds and "variable" not in kinds else cause
    cause = "depends on a signal" if "signal" in kinds else cause
    cause = "holds a draw" if "source" in kinds else "holds an amount" if "amount" in kinds else cause
    return f"{brief(expr)} {cause}"


def as_expr(value: object, what: str = "an operand") -> Expr:
    """Return `value` as an expression. `what` is the subject of the error if it is neither that nor a number."""
    if isinstance(value, Expr):
        return value
    if type(value) is int and abs(value) <= MAX_COORDINATE:  # The commonest by far.
        return Expr("constant", (), value)
    refuse_time(value, what)
    if isinstance(value, (np.generic, np.ndarray)) and value.ndim == 0 and not getattr(value, "mask", False):
        value = value.item()
    if not isinstance(value, (int, float, numbers.Real)):
        hint = (
            "; to index an array by the state, write sj.lookup(array, i); by the time, sj.schedule(values, every=...)"
        )
        hint *= hasattr(value, "__array__") or isinstance(value, list | tuple)
        hint += "; write its .present or .waiting" * hasattr(value, "present")
        hint = "; for a random integer, write sj.draw(distribution)" if hasattr(value, "pmf") else hint
        raise WrongType(f"{what} must be a number or an expression of variables, not {value!r:.100}{hint}")
    try:
        number = float(value)
    except OverflowError:
        raise ModelError(f"{what} is too large for a floating-point number") from None
    return Expr("constant", (), value if isinstance(value, int) else number, isinstance(value, bool))


def as_condition(value: object, what: str) -> Expr:
    """Return `value`, which must be a condition, as an expression."""
    expr = as_expr(value, what)
    if not expr._is_condition:
        raise WrongType(f"{what} must be a condition, such as x + y <= 10, not {brief(expr)}")
    return expr


def as_truth(value: object, what: str) -> Expr:
    """Return `value` as a condition: a number is true unless it is 0."""
    expr = as_expr(value, what)
    return expr if expr._is_condition else apply("not_equal", expr, 0)


def apply(op: str, *arguments: object) -> Expr:
    """Return the operation named `op` on numbers and expressions."""
    operands = tuple(map(as_expr, arguments))
    if op in LOGIC:
        for operand in operands:
            if not operand._is_condition:
                raise WrongType(
                    f"&, | and ~ take conditions, and {brief(operand)} is not one. "
                    "They bind more tightly than comparisons, so write (x > 0) & (y > 0), with both pairs of brackets."
                )
    return Expr(op, operands, None, op in COMPARISONS or op in LOGIC)


def total(terms: list[Expr]) -> Expr:
    """Return the sum of `terms`, which is 0 if there are none."""
    return sum(terms[1:], terms[0]) if terms else as_expr(0)


def minimum(first: ExprLike, second: ExprLike, *more: ExprLike) -> Expr:
    """Return the least of the arguments."""
    return _folded("minimum", first, second, *more)


def maximum(first: ExprLike, second: ExprLike, *more: ExprLike) -> Expr:
    """Return the greatest of the arguments."""
    return _folded("maximum", first, second, *more)


def _folded(op: str, first: ExprLike, *others: ExprLike) -> Expr:
    result = as_expr(first)
    for other in others:
        result = Expr(op, (result, as_expr(other)))
    return result


def where(condition: ExprLike, if_true: ExprLike, if_false: ExprLike) -> Expr:
    """Return `if_true` where the condition holds, else `if_false`. The one that is not taken may be undefined."""
    if isinstance(if_true, str) or isinstance(if_false, str):
        raise WrongType('sj.where picks a number. For a rule, write sj.cases((condition, "name"), default="other").')
    yes, no = as_expr(if_true), as_expr(if_false)
    test = as_truth(condition, "the condition of sj.where")
    return Expr("where", (test, yes, no), None, yes._is_condition and no._is_condition)


def exp(x: ExprLike) -> Expr:
    """Return e to the power `x`."""
    return apply("exp", x)


def log(x: ExprLike) -> Expr:
    """Return the natural logarithm of `x`."""
    return apply("log", x)


def sqrt(x: ExprLike) -> Expr:
    """Return the square root of `x`."""
    return apply("sqrt", x)


def lookup(array: ArrayLike, *indices: ExprLike) -> Expr:
    """Return `array[indices]`, from a copy of the array. An array of booleans gives a condition.

    There is one index for each axis. They count from 0, and a negative one is out of range. A pandas object is
    read by its labels, which must be those numbers. A masked entry is an error in a state that uses it.
    """
    table = real_array(array)
    if table is None:
        raise WrongType(f"sj.lookup needs a rectangular array of real numbers, not {array!r:.100}")
    if table.size == 0 or table.ndim == 0:
        raise ModelError(f"sj.lookup needs an array with entries, but its shape is {table.shape}")
    if table.ndim != len(indices):
        raise ModelError(f"sj.lookup needs one index for each axis of shape {table.shape}, but got {len(indices)}")
    table.flags.writeable = False
    entry = Expr("lookup", tuple(as_expr(index, "an index") for index in indices), table, table.dtype == bool)
    is_masked_condition = isinstance(array, np.ndarray) and array.dtype == bool and table.dtype != bool
    return as_truth(entry, "an entry") if is_masked_condition else entry


def real_array(array: ArrayLike) -> NDArray[Any] | None:
    """Return a copy, as booleans or floats, or None if it is anything but real numbers."""
    entries = positional(array, "the array of sj.lookup")
    try:
        given = np.asarray(entries)
    except ValueError:
        return None
    if given.dtype.kind in "biuf" or all(isinstance(entry, numbers.Real) for entry in given.flat):
        return given.astype(bool if given.dtype == bool else float, order="C")
    return None
