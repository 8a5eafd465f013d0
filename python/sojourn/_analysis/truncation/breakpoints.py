"""The heights on an axis at which a model changes its form: the last server, a threshold, a cap on a cost."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from sojourn._analysis.truncation.dynamics import Floats, Points
from sojourn._analysis.truncation.limits import Axis
from sojourn._engine import Evaluator, lower
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, walk
from sojourn._lang.rules import Rule
from sojourn._lang.signals import along_signal

_TWO_SIDED = {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "minimum", "maximum"}
_DISTANCES = np.array([*range(64), *(2**power for power in range(6, 31))])
_PARTS = 64
_PERIODS = 2  # Of a remainder or a floor division, that count as a change of form.


def find_breakpoints(
    description: Description, more: Iterable[Expr], ends: Points, axes: Sequence[Axis]
) -> list[list[int]]:
    """Return, for each axis, the heights after which some comparison changes sides, ascending.

    `ends` has two rows, the least and the greatest values, or the origin for a variable without a limit.
    The other variables are held at each end in turn.
    """
    rules = [part for rule in description.rules.values() if isinstance(rule, Rule) for part in rule._walk()]
    model = lower(description)
    amounts = [expr for expr in model.rates_and_costs() if expr is not None]
    roots = [*amounts, *(expr for _, expr in model.structure()), *more]
    nodes = [node for root in (*roots, *(term for rule in rules for term in rule._terms)) for node in walk(root)]
    sides = [node._operands[0] - node._operands[1] for node in nodes if node._op in _TWO_SIDED]
    sides += [node._operands[0] for node in nodes if node._op == "abs"]
    divisions = [node._operands for node in nodes if node._op in ("floor_divide", "modulo")]
    sides += [abs(dividend / divisor) - _PERIODS for dividend, divisor in divisions]
    sides += [side for rule in rules for side in _sides_of(rule, description)]
    evaluate = Evaluator(each for side in sides for each in along_signal(side))
    corners = np.unique(ends, axis=0) if sides else ()
    return [sorted({mark for corner in corners for mark in _along(evaluate, corner, axis)}) for axis in axes]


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
