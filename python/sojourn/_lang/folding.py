"""Conditions and probabilities that are folded where they are known already, which keeps generated models small."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable
from typing import TypeAlias

from sojourn._lang.expr import Expr, Parameter, walk

Truth: TypeAlias = "Expr | bool"
Number: TypeAlias = "Expr | int"

_MAY_GIVE_FRACTIONS = frozenset(["divide", "power", "exp", "log", "sqrt", "lookup", "interpolate", "schedule"])


def all_of(conditions: Iterable[Truth]) -> Truth:
    """Return the conjunction."""
    open_: list[Truth] = [each for each in conditions if each is not True]
    return False if any(each is False for each in open_) else functools.reduce(operator.and_, open_ or [True])


def any_of(conditions: Iterable[Truth]) -> Truth:
    """Return the disjunction."""
    open_: list[Truth] = [each for each in conditions if each is not False]
    return True if any(each is True for each in open_) else functools.reduce(operator.or_, open_ or [False])


def negation(condition: Truth) -> Truth:
    """Return the opposite."""
    return not condition if isinstance(condition, bool) else ~condition


def is_certain(probability: Truth) -> bool:
    """Return whether a probability is a condition, and so 0 or 1."""
    return isinstance(probability, bool) or probability._is_condition


def product(*probabilities: Truth) -> Truth:
    """Return the probability of independent steps in a row. The conditions among them guard the others."""
    guard = all_of(filter(is_certain, probabilities))
    shares = [each for each in probabilities if not is_certain(each)]
    if guard is False or not shares:
        return guard
    share: Expr = functools.reduce(operator.mul, shares)  # type: ignore[assignment]
    return share if guard is True else Expr("where", (guard, share, Expr("constant", value=0.0)))


def union(probabilities: Iterable[Truth]) -> Truth:
    """Return the probability of one of several cases that exclude each other."""
    cases = [each for each in probabilities if each is not False]
    return any_of(cases) if all(map(is_certain, cases)) else functools.reduce(operator.add, cases)


def rounded(change: Expr) -> Expr:
    """Return a `step` or a `to` as the engine takes it: arithmetic such as 0.1 * 3 / 0.1 may miss a whole number."""
    return (change + 0.5) // 1 if any(map(_may_be_fractional, walk(change))) else change


def _may_be_fractional(node: Expr) -> bool:
    if node._op in ("constant", "parameter"):
        return (node._number if isinstance(node, Parameter) else node._value) % 1 != 0
    return node._op in _MAY_GIVE_FRACTIONS
