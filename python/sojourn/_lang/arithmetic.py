"""What can be worked out about an expression without a state: its value, or how much a move changes it."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

from sojourn._lang.expr import Expr, Parameter, sides, walk

_ROUNDING = 1e-12
_ARITHMETIC: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "floor_divide": operator.floordiv,
    "modulo": operator.mod,
    "power": math.pow,
    "negate": operator.neg,
    "abs": abs,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "minimum": min,
    "maximum": max,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "both": min,
    "either": max,
    "invert": operator.not_,
    "where": lambda test, yes, no: yes if test else no,
}


def constant_value(expr: Expr) -> float | None:
    """Return the value of a number, or of a sum of numbers such as an event's step and its choice's."""
    values: dict[int, float] = {}
    for node in walk(expr):
        if node._op not in ("constant", "add"):
            return None
        values[id(node)] = sum(values[id(term)] for term in node._operands) if node._operands else float(node._value)
    return values[id(expr)]


def values_over_time(expr: Expr) -> list[float] | None:
    """Return the values of an expression of numbers, parameters and schedules, or None if it reads anything else."""
    nodes = list(walk(expr))
    if any(node._op not in (*_ARITHMETIC, "constant", "parameter", "schedule") for node in nodes):
        return None
    schedules: list[Any] = [node for node in nodes if node._op == "schedule"]
    found = []
    for time in sorted({0.0, *(float(start) for each in schedules for start in each._starts)}):
        values: dict[int, float] = {id(each): each._at(time) for each in schedules}
        for node in nodes:
            if node._operands:
                try:
                    values[id(node)] = float(_ARITHMETIC[node._op](*(values[id(each)] for each in node._operands)))
                except (ArithmeticError, ValueError):
                    values[id(node)] = math.nan
            elif node._op != "schedule":
                values[id(node)] = node._number if isinstance(node, Parameter) else node._value
        found.append(values[id(expr)])
    return found


def fixed_value(expr: Expr) -> float | None:
    """Return the value of an expression that is the same in every state and at every time, or else None."""
    values = set(values_over_time(expr) or ())
    return values.pop() if len(values) == 1 else None


def may_break(condition: Expr, shift: Callable[[Expr], float]) -> bool | None:
    """Return whether a move leads towards breaking a condition, or None if that depends on the state.

    `shift` gives the change of each leaf, which is NaN if it is not known.
    """
    is_equation = condition._op == "equal"
    pair = condition._operands if is_equation else sides(condition)
    root = condition if pair is None else pair[0] - pair[1]
    changes: dict[int, float] = {}
    for node in walk(root):
        below = [changes[id(operand)] for operand in node._operands]
        changes[id(node)] = _change(node, below) if below else shift(node)
    change = changes[id(root)]
    return None if math.isnan(change) else (abs(change) if is_equation else change) > 0


def _change(node: Expr, changes: list[float]) -> float:
    """Return how much an operation changes as its operands do, or NaN unless it is linear in them."""
    if not any(changes):
        return 0.0
    if node._op in ("add", "subtract", "negate"):
        change = _ARITHMETIC[node._op](*changes)
        return 0.0 if abs(change) < _ROUNDING * abs(changes[0]) else change
    for place in {"multiply": (0, 1), "divide": (1,)}.get(node._op, ()):
        if not changes[place] and (factor := fixed_value(node._operands[place])) is not None:
            return changes[1 - place] * factor if node._op == "multiply" else changes[0] / (factor or math.nan)
    return math.nan
