"""The answer where a cost grows exponentially, and overflows before the limits reach far enough.

If the rates are constant from some height on, the answers at evenly spaced limits converge geometrically, and Aitken's
formula gives their limit. The states at the last limit then pay for those beyond it.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import reduce

import numpy as np

from sojourn._analysis.truncation.beyond import Ray
from sojourn._analysis.truncation.exposure import outermost
from sojourn._analysis.truncation.report import half_width
from sojourn._analysis.truncation.rounds import TAIL_SHARE, Round
from sojourn._analysis.truncation.trials import Runner
from sojourn._base.errors import ModelError, NotConverged
from sojourn._engine import Solved
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, log, maximum, minimum, where

_TOL = 1e-12  # The formula magnifies errors.
_STRIDE = 12  # The limits differ by a multiple of this, which evens out small batches.
_STRAIGHT = 1e-10  # For each step in height, how far the logarithm of the cost may stray from a line.


def with_geometric_tail(
    written: Description, run: Runner, latest: Round, solved: Solved
) -> tuple[Solved, float] | None:
    """Return a solution with the answer of the model as written, and its error, if the tail is of this kind."""
    limits, outlook = latest.limits, latest.outlook
    place = int(latest.errors.argmax())
    others = float(np.delete(latest.errors, place).sum())
    if not outlook.follows_moves or limits.summed or place in limits.spilling or others > TAIL_SHARE * run.tol:
        return None
    axis, step = limits.axes[place], _STRIDE * (limits.sizes[place] // (8 * _STRIDE))
    sizes = [limits.sizes[place] - count * step for count in (4, 3, 2, 1)]
    base = outermost(solved, [axis], latest.estimate.shares)[0]
    base[axis.column] = axis.value(sizes[0])
    ray = Ray(outlook, [place], base)
    amounts = [each for each in outlook.dynamics.lowered.rates_and_costs() if each is not None]
    logs = ray.values(reduce(maximum, map(_log_size, amounts)))
    if not step or sizes[0] < outlook.clear_sizes[place] or not ray.is_uniform or not _is_straight(ray.heights, logs):
        return None

    def solve(size: int, price: float = 0) -> Solved:
        truncated = limits.resized([*limits.sizes[:place], size, *limits.sizes[place + 1 :]]).impose(written)
        truncated.free.costs.append(where(axis.variable == axis.value(size), price, 0))
        if not (found := run.solve(truncated, None, _TOL)).solution.converged:
            raise NotConverged("")
        return found

    try:
        answers = np.array([solve(size).solution.headline for size in sizes])
        rises = np.diff(answers)
        if not (rises[0] * rises[1:] > 0).all() or not (np.diff(np.abs(rises)) < 0).all():
            return None
        earlier, answer = answers[2:] - rises[1:] ** 2 / np.diff(rises)
        unit = math.exp(np.interp(sizes[-1], ray.heights, logs))
        if not (slope := solve(sizes[-1], unit).solution.headline - answers[-1]):
            return None
        closed = solve(sizes[-1], unit * float((answer - answers[-1]) / slope))
    except (ModelError, NotConverged):
        return None
    error = float(abs(answer - earlier) + abs(answer - closed.solution.headline) + others * abs(answer))
    return (replace(closed, tol=run.tol), error + half_width(closed)) if error <= run.tol * abs(answer) else None


def _is_straight(heights: np.typing.NDArray[np.int64], logs: np.typing.NDArray[np.float64]) -> bool:
    with np.errstate(invalid="ignore"):
        line = np.interp(heights, heights[[0, -1]], logs[[0, -1]])
        return bool((np.abs(logs - line) <= _STRAIGHT * heights).all())


def _log_size(expr: Expr) -> Expr:
    """Return the logarithm of an expression's largest term, in a form that does not overflow."""
    operands = expr._operands
    match expr._op:
        case "exp":
            return operands[0]
        case "power":
            return operands[1] * _log_size(operands[0])
        case "multiply":
            return _log_size(operands[0]) + _log_size(operands[1])
        case "divide":
            return _log_size(operands[0]) - _log_size(operands[1])
        case "add" | "subtract" | "maximum" | "negate" | "abs":
            return reduce(maximum, map(_log_size, operands))
        case "minimum":
            return reduce(minimum, map(_log_size, operands))
        case "where":
            return where(operands[0], _log_size(operands[1]), _log_size(operands[2]))
    return log(maximum(abs(expr), 1e-300))
