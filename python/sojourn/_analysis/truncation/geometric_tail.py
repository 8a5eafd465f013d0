"""The answer where a cost grows exponentially, and overflows before the limits reach far enough.

If the rates are constant from some height on, the answers at evenly spaced limits converge geometrically, and Aitken's
formula gives their limit. The states at the last limit then pay for those beyond it.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sojourn._analysis.truncation.beyond import Ray
from sojourn._analysis.truncation.dynamics import Points
from sojourn._analysis.truncation.occupation import heights_of
from sojourn._analysis.truncation.outlook import Outlook
from sojourn._analysis.truncation.report import half_width
from sojourn._analysis.truncation.rounds import TAIL_SHARE, Round
from sojourn._analysis.truncation.trials import Runner
from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError, NotConverged
from sojourn._engine import Solved
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, log, maximum, where

_TOL = 1e-12  # The formula magnifies errors.
_STRIDE = 12  # The limits differ by a multiple of this, which evens out small batches.
_STRAIGHT = 1e-10  # For each step in height, how far the logarithm of the cost may stray from a line.
_FAINT = 40  # A term whose logarithm stays this far below the largest is lost in rounding.
_MOST_RAYS = 1000  # One for each combination of the other variables.
_TINY = 1e-300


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
    built = solved.built
    bases = built.points(np.flatnonzero(heights_of(built, limits.quantities()[place]) == sizes[0]).astype(np.int32))
    if not step or sizes[0] < outlook.clear_sizes[place] or not 0 < len(bases) <= _MOST_RAYS:
        return None
    if (line := _log_cost_line(outlook, place, bases)) is None:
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
        unit = math.exp(np.polyval(line, sizes[-1]))
        if not (slope := solve(sizes[-1], unit).solution.headline - answers[-1]):
            return None
        closed = solve(sizes[-1], unit * float((answer - answers[-1]) / slope))
    except (ModelError, NotConverged):
        return None
    error = float(abs(answer - earlier) + abs(answer - closed.solution.headline) + others * abs(answer))
    return (replace(closed, tol=run.tol), error + half_width(closed)) if error <= run.tol * abs(answer) else None


def _log_cost_line(outlook: Outlook, place: int, bases: Points) -> Floats | None:
    """Return the slope and intercept of the logarithm of the largest cost against the height, beyond these states.

    None unless the rates are constant there, and each term of a cost is negligible or an exponential no steeper.
    """
    lowered = outlook.dynamics.lowered
    terms = [term for each in lowered.rates_and_costs() if each is not None for term in _log_terms(each)]
    curves = []
    for base in bases:
        ray = Ray(outlook, [place], base)
        if not ray.is_uniform or any(np.ptp(ray.values(event.rate)) != 0 for event in lowered.events):
            return None
        curves += [(ray.heights, ray.values(term)) for term in terms]
    heights, logs = max(curves, key=lambda curve: curve[1][0])
    with np.errstate(invalid="ignore"):
        slope = _slope(heights, logs)
        line = np.array([slope, logs[0] - slope * heights[0]])
        for heights, logs in curves:
            own = _slope(heights, logs)
            is_straight = (np.abs(logs - logs[0] - own * (heights - heights[0])) <= _STRAIGHT * heights).all()
            if not ((is_straight and own <= slope + _STRAIGHT) or (logs < np.polyval(line, heights) - _FAINT).all()):
                return None
    return line


def _slope(heights: Points, logs: Floats) -> float:
    return float((logs[-1] - logs[0]) / (heights[-1] - heights[0]))


def _log_terms(expr: Expr) -> list[Expr]:
    """Return the logarithms of the sizes of an expression's terms, in a form that does not overflow."""
    operands = expr._operands
    match expr._op:
        case "exp":
            return [operands[0]]
        case "power":
            return [operands[1] * _log_size(operands[0])]
        case "multiply":
            first, second = map(_log_terms, operands)
            if len(first) == 1:
                return [first[0] + each for each in second]
            return [each + _log_size(operands[1]) for each in first]
        case "divide":
            return [each - _log_size(operands[1]) for each in _log_terms(operands[0])]
        case "add" | "subtract" | "maximum" | "negate" | "abs":
            return [term for each in operands for term in _log_terms(each)]
        case "where":
            return [
                *(where(operands[0], each, math.log(_TINY)) for each in _log_terms(operands[1])),
                *(where(operands[0], math.log(_TINY), each) for each in _log_terms(operands[2])),
            ]
    return [log(maximum(abs(expr), _TINY))]


def _log_size(expr: Expr) -> Expr:
    terms = _log_terms(expr)
    return terms[0] if len(terms) == 1 else log(maximum(abs(expr), _TINY))
