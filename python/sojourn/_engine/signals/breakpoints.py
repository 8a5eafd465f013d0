"""Where a function of a signal jumps, bends sharply or turns round. Quadrature would miss what lies between those."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from sojourn import _core
from sojourn._base.arrays import Floats, Mask
from sojourn._core import Graph
from sojourn._lang.expr import COMPARISONS, Expr, Variable, lookup, substitute, walk
from sojourn._lang.signals import Signal

_MOST_JUMPS = 2**17
_MOST_TURNS = 2**10
_MOST_GRADED = 64
_GRADES = 2.0 ** -np.arange(32)


def tabulate_signal(expr: Expr, values: Floats, *, is_strict: bool = False) -> Floats:
    """Return an expression of a signal alone at each of these values. If strict, it is NaN beyond a map's table."""
    if not values.size:
        return values
    seen = lookup(values.ravel(), Variable("bin", 0, 0, None, 0))
    graph = Graph()
    root = graph.add(substitute(expr, lambda leaf: seen if isinstance(leaf, Signal) else leaf))
    table: Floats = _core.evaluate(graph.spec(), [root], np.arange(values.size)[:, None])[0]
    table = table.reshape(values.shape)
    for knots in knots_of(expr) if is_strict else ():
        table[(values < knots[0]) | (values > knots[-1])] = np.nan
    return table


def knots_of(expr: Expr) -> list[Floats]:
    """Return the arguments of each table that `Signal.map` has put into an expression."""
    return [node._value[0] for node in walk(expr) if node._op == "interpolate"]


def breakpoints(exprs: Iterable[Expr], grid: Floats) -> Floats:
    """Return the breakpoints of all parts of the expressions that depend on the signal alone, within the grid's span.

    A jump has a point on either side. Further points close in on each breakpoint, since a peak there may be narrow.
    Operands come first, so the band in `abs(x - 1) < 1e-9` is found from the point at which `abs` bends.
    """
    found, points, roots = np.zeros(0), grid, list(exprs)  # The roots are held so that no `id` is reused.
    leaves: dict[int, frozenset[str]] = {}  # By `id`: whether it depends on a "signal" and on a "variable".
    for node in (node for root in roots for node in walk(root, skip=leaves)):
        below = (leaves[id(operand)] for operand in node._operands)
        leaves[id(node)] = frozenset({node._op} & {"signal", "variable"}).union(*below)
        if leaves[id(node)] != {"signal"} or not node._operands:
            continue
        if node._op == "interpolate":
            points = np.union1d(points, node._value[0])
        curve, label = _curve_and_label(node)
        for search, expr in ((_turns, curve), (_jumps, label)):
            if expr is not None and (more := search(expr, points)).size:
                found, points = np.union1d(found, more), np.union1d(points, more)
    if 0 < len(found) <= 2 * _MOST_GRADED:
        widths = np.diff(grid)[np.searchsorted(grid[1:-1], found)]
        apart = np.diff(found, prepend=-np.inf) > _GRADES[-1] * widths
        found = np.union1d(found, found[apart, None] + widths[apart, None] * np.append(_GRADES, -_GRADES))
    return np.asarray(found[(found > grid[0]) & (found < grid[-1])])


def _curve_and_label(node: Expr) -> tuple[Expr | None, Expr | None]:
    """Return an expression whose turning points matter to a node, and one that changes only at its jumps and kinks."""
    first, last = node._operands[0], node._operands[-1]
    if node._op in COMPARISONS or node._op in ("minimum", "maximum"):
        return first - last, (first < last) + 2 * (first > last)
    if node._op in ("floor_divide", "modulo"):
        return None, first // last
    if node._op in ("abs", "log", "sqrt"):
        return None, first < 0
    if node._op in ("divide", "power"):
        return node, (last if node._op == "divide" else first) < 0
    return (node if node._op in ("add", "subtract", "multiply", "interpolate") else None), None


def _nearest_the_middle(places: NDArray[np.intp], most: int, count: int) -> NDArray[np.intp]:
    return places if len(places) <= most else np.sort(places[np.argsort(np.abs(places - count / 2))[:most]])


def _sections(left: Floats, right: Floats) -> Floats:
    """Return a row of points across each interval: many if the intervals are few, which saves rounds."""
    points = left[:, None] + np.outer(right - left, np.linspace(0, 1, 65 if len(left) < 256 else 5))
    points[:, -1] = right
    return points


def _jumps(label: Expr, grid: Floats) -> Floats:
    """Return the numbers on either side of each change in the label."""

    def changes(points: Floats) -> Mask:
        labels = np.nan_to_num(tabulate_signal(label, points), nan=0.5)
        return np.asarray(labels[..., 1:] != labels[..., :-1])

    places = _nearest_the_middle(np.flatnonzero(changes(grid)), _MOST_JUMPS, len(grid))
    left, right, origin = grid[places], grid[places + 1], places
    while (right - left > np.maximum(np.spacing(np.abs(left)), 1e-20 * np.diff(grid)[origin])).any():
        points = _sections(left, right)
        row, column = np.nonzero(changes(points))
        kept = np.argsort(np.abs(origin[row] - len(grid) / 2), kind="stable")[:_MOST_JUMPS]
        row, column = row[kept], column[kept]
        if len(row) == len(left) and np.array_equal(points[row, column + 1] - points[row, column], right - left):
            break
        left, right, origin = points[row, column], points[row, column + 1], origin[row]
    return np.append(left, right)


def _turns(curve: Expr, grid: Floats) -> Floats:
    """Return the places of the peaks and troughs."""
    heights = tabulate_signal(curve, grid)
    with np.errstate(all="ignore"):
        steps = np.diff(heights)
        moves = np.flatnonzero(np.abs(steps) > 1e-13 * (np.abs(heights[1:]) + np.abs(heights[:-1])))
    signs = np.sign(steps[moves])
    turns = np.flatnonzero(signs[1:] != signs[:-1])
    turns = turns[np.isin(moves[turns], _nearest_the_middle(moves[turns], _MOST_TURNS, len(grid)))]
    left, right, rows = grid[moves[turns]], grid[moves[turns + 1] + 1], np.arange(len(turns))
    best = grid[moves[turns] + 1]
    for _ in range(8 if turns.size else 0):
        points = np.sort(np.column_stack([_sections(left, right), best]))
        place = np.nan_to_num(signs[turns, None] * tabulate_signal(curve, points), nan=-np.inf).argmax(axis=1)
        left, best, right = (points[rows, np.clip(place + shift, 0, points.shape[1] - 1)] for shift in (-2, 0, 2))
    return best
