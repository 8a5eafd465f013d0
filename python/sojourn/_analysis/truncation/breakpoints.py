"""The heights on an axis at which a model changes its form: the last server, a threshold, a cap on a cost."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from sojourn._analysis.truncation.dynamics import Points
from sojourn._analysis.truncation.intervals import variables_by_part
from sojourn._analysis.truncation.limits import Axis
from sojourn._base.arrays import Floats
from sojourn._engine import Evaluator, lower
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr
from sojourn._lang.rules import Rule
from sojourn._lang.signals import along_signal, signals_in

_TWO_SIDED = {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "minimum", "maximum"}
_DISTANCES = np.array([*range(64), *(2**power for power in range(6, 31))])
_PARTS = 64
_PERIODS = 2  # Of a remainder or a floor division, that count as a change of form.


def find_breakpoints(
    description: Description, more: Iterable[Expr], ends: Points, axes: Sequence[Axis]
) -> list[list[int]]:
    """Return, for each axis, the heights after which some comparison changes sides, ascending.

    `ends` has two rows, the least and the greatest values, or the origin for a variable without a limit.
    The other variables are held at each end in turn. A comparison does not count at an end that rules it out, as a pool
    with every server busy rules out whether there are customers for more.
    """
    rules = [part for rule in description.rules.values() if isinstance(rule, Rule) for part in rule._walk()]
    model = lower(description)
    amounts = [expr for expr in model.rates_and_costs() if expr is not None]
    roots = [*amounts, *(expr for _, expr in model.structure()), *more]
    roots += [term for rule in rules for term in rule._terms]
    reads = variables_by_part(roots)
    columns, corners = {axis.column for axis in axes}, np.unique(ends, axis=0)
    parts = [part for part, read in reads.values() if read & columns]
    guards = [part for part, read in reads.values() if part._is_condition and not read & columns]
    guards = [part for part in guards if next(signals_in(part), None) is None]
    truths = np.reshape(Evaluator(guards)(corners), (-1, len(corners)))
    in_use = [_in_use(roots, dict(zip(map(id, guards), each, strict=True))) for each in truths.T]
    in_use[0] |= reads.keys() - in_use[-1]  # What neither end uses may count somewhere in between.
    marks: list[set[int]] = [set() for _ in axes]
    for corner, used in zip(corners, in_use, strict=True):
        sides = [side for part in parts if id(part) in used and (side := _side_of(part)) is not None]
        sides += [side for rule in rules for side in _sides_of(rule, description)]
        evaluate = Evaluator(each for side in sides for each in along_signal(side))
        for found, axis in zip(marks, axes, strict=True) if sides else ():
            found.update(_along(evaluate, corner, axis))
    return list(map(sorted, marks))


def _in_use(roots: list[Expr], truths: dict[int, float]) -> set[int]:
    """Return the `id` of each part that matters, given the truth of some conditions by their `id`."""
    used, pending = set(), list(roots)
    while pending:
        if id(part := pending.pop()) in used:
            continue
        used.add(id(part))
        known = [truths.get(id(each)) for each in part._operands]
        if part._op == "where" and known[0] is not None:
            pending.append(part._operands[1 if known[0] else 2])
        elif not (part._op == "both" and 0 in known) and not (part._op == "either" and 1 in known):
            pending += part._operands
    return used


def _side_of(part: Expr) -> Expr | None:
    """Return an expression whose sign decides the form of this one."""
    if part._op in _TWO_SIDED:
        return part._operands[0] - part._operands[1]
    if part._op in ("floor_divide", "modulo"):
        return abs(part._operands[0] / part._operands[1]) - _PERIODS
    return part._operands[0] if part._op == "abs" else None


def _sides_of(rule: Rule, description: Description) -> list[Expr]:
    """Return the expressions whose sign decides what the rule does."""
    if rule._table is not None:
        edges = zip(rule._table.variables, rule._table.states.max(axis=0).tolist(), strict=True)
        return [description.named(name) - edge for name, edge in edges]
    return [first - second for first, second in combinations(rule._terms, 2)] if rule._kind == "argmax" else []


def _along(evaluate: Evaluator, corner: Points, axis: Axis) -> list[int]:
    def signs(heights: Points) -> Floats:
        points = np.tile(corner, (len(heights), 1))
        points[:, axis.column] = axis.origin + axis.sign * heights
        return np.nan_to_num(np.sign(evaluate(points)))

    marks: list[int] = []
    pending = [_DISTANCES]
    while pending and len(marks) < _PARTS**2:  # A comparison of remainders changes sides without end.
        values = pending.pop()
        for place in np.flatnonzero(np.diff(signs(values)).any(axis=0)):
            low, high = values[place : place + 2]
            if high == low + 1:
                marks.append(int(low))
            else:
                pending.append(np.unique(np.linspace(low, high, _PARTS + 1).astype(np.int64)))
    return marks
