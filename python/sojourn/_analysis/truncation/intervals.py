"""Interval arithmetic on many boxes at once, to find what hides between the points of a sample.

It only chooses where to look, so it does not round outwards. What is not known is NaN or infinite.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sojourn._analysis.truncation.dynamics import Points
from sojourn._base.arrays import Floats
from sojourn._engine import Evaluator
from sojourn._lang.expr import Expr, Parameter, Variable, walk

_SLACK = 0.2  # The share by which an enclosure may pass the values at a gap's two ends.
_ROUNDS, _GAPS_PER_ROUND, _PARTS = 12, 32, 16

_INCREASING = {
    **{name: getattr(np, name) for name in ("add", "minimum", "maximum", "exp", "log", "sqrt")},
    "both": np.minimum,
    "either": np.maximum,
}


def filled_in(exprs: Sequence[Expr], points: Points) -> Points:
    """Return points in order along a line, with more of them wherever an expression may have a spike or a dip."""
    evaluate, column = Evaluator(exprs), int(np.ptp(points, axis=0).argmax())
    found, pending, doubts = [points], np.stack([points[:-1], points[1:]], axis=1), np.zeros(0)
    for _ in range(_ROUNDS):
        doubts = np.append(doubts, _doubts(exprs, evaluate, pending[len(doubts) :]))
        order = np.argsort(-doubts, kind="stable")[: np.count_nonzero(doubts > _SLACK)]
        if not order.size:
            break
        worst, rest = pending[order[:_GAPS_PER_ROUND]], order[_GAPS_PER_ROUND:]
        cuts = worst[:, :1] + (worst[:, 1:] - worst[:, :1]) * np.arange(_PARTS + 1)[:, None] // _PARTS
        found.append(cuts.reshape(-1, points.shape[1]))
        parts = np.stack([cuts[:, :-1], cuts[:, 1:]], axis=2).reshape(-1, 2, points.shape[1])
        pending, doubts = np.concatenate([pending[rest], parts]), doubts[rest]
    every = np.concatenate(found)
    return np.asarray(every[np.unique(np.abs(every[:, column] - points[0, column]), return_index=True)[1]])


def _doubts(exprs: Sequence[Expr], evaluate: Evaluator, gaps: Points) -> Floats:
    """Return, by gap, how far some enclosure passes the values at the two ends, relative to those."""
    doubts, wide = np.zeros(len(gaps)), np.ptp(gaps, axis=1).max(axis=1) > 1
    ends = np.array([evaluate(np.ascontiguousarray(gaps[wide, side])) for side in (0, 1)])
    with np.errstate(all="ignore"):
        for (low, high), least, most in zip(enclose(exprs, gaps[wide]), ends.min(0), ends.max(0), strict=True):
            excess = np.maximum(least - low, high - most) / np.maximum(np.abs(least), np.abs(most))
            doubts[wide] = np.fmax(doubts[wide], excess)
    return doubts


def variables_by_part(exprs: Sequence[Expr]) -> dict[int, tuple[Expr, set[int]]]:
    """Return, by `id`, each part of some expressions and the indices of the variables that it reads."""
    found: dict[int, tuple[Expr, set[int]]] = {}
    for node in (node for root in exprs for node in walk(root, skip=found)):
        own = {node._index} if isinstance(node, Variable) else set()
        found[id(node)] = node, own.union(*(found[id(each)][1] for each in node._operands))
    return found


def enclose(exprs: Sequence[Expr], corners: Points) -> list[Floats]:
    """Return each expression's least and greatest value by box. `corners` is by box, corner and variable."""
    ranges: dict[int, Floats] = {}
    with np.errstate(all="ignore"):
        for node in (node for root in exprs for node in walk(root, skip=ranges)):
            if isinstance(node, Variable):
                ranges[id(node)] = np.sort(corners[:, :, node._index].T, axis=0).astype(float)
            elif isinstance(node, Parameter) or node._op == "constant":
                number = node._number if isinstance(node, Parameter) else node._value
                ranges[id(node)] = np.full((2, len(corners)), float(number))
            else:
                operands = [ranges[id(each)] for each in node._operands] or [np.full((2, len(corners)), np.nan)]
                ranges[id(node)] = np.asarray(_operate(node, operands), dtype=float)
    return [ranges[id(root)] for root in exprs]


def _operate(node: Expr, operands: list[Floats]) -> Floats:
    op, a, b = node._op, operands[0], operands[-1]
    if op in _INCREASING:
        return np.asarray(_INCREASING[op](*operands))
    match op:
        case "subtract":
            return a - b[::-1]
        case "negate" | "invert":
            return (op == "invert") - a[::-1]
        case "abs":
            return _size(a)
        case "multiply":
            return _hull(a[:, None] * b)
        case "divide" | "floor_divide":
            quotient = np.where(_size(b)[0] > 0, _hull(a[:, None] / b), [[-np.inf], [np.inf]])
            return quotient if op == "divide" else np.floor(quotient)
        case "modulo":
            whole = np.floor(_hull(a[:, None] / b))
            return np.where(whole[0] == whole[1], _hull(a[:, None] - whole[0] * b), _hull(np.array([0 * b, b])))
        case "power":
            return _hull(np.where((b[0] == b[1]) & (b[0] % 2 == 0), _size(a), a)[:, None] ** b)
        case "less" | "less_equal":
            return np.asarray(getattr(np, op)(a[::-1], b))
        case "greater" | "greater_equal":
            return np.asarray(getattr(np, op)(a, b[::-1]))
        case "equal" | "not_equal":
            return np.asarray(_size(a - b[::-1])[::-1] == 0 if op == "equal" else _size(a - b[::-1]) > 0)
        case "where":
            return np.where(a[0] > 0, operands[1], np.where(a[1] > 0, _hull(np.array(operands[1:])), b))
        case "lookup":
            return _entries(node._value, np.array(operands))
    return np.full(a.shape, np.nan)


def _hull(candidates: Floats) -> Floats:
    return np.array([candidates.min(axis=(0, 1)), candidates.max(axis=(0, 1))])


def _size(a: Floats) -> Floats:
    return np.array([np.maximum(np.maximum(a[0], -a[1]), 0), np.abs(a).max(axis=0)])


def _entries(table: Floats, indices: Floats) -> Floats:
    """`indices` is by axis, end and box."""
    windows = np.clip(np.nan_to_num(indices), 0, np.reshape(table.shape, (-1, 1, 1)) - 1).astype(np.int64)
    distinct, places = np.unique(windows.transpose(2, 0, 1), axis=0, return_inverse=True)
    parts = [table[tuple(slice(low, max(low, high) + 1) for low, high in window)] for window in distinct]
    return np.reshape([(part.min(), part.max()) for part in parts], (-1, 2))[places.ravel()].T
