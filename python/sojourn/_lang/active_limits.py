"""Which limits can block an event, read off the expressions without visiting a state."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

from sojourn._lang.description import Description, Effect
from sojourn._lang.expr import Expr, Variable, clauses, leaves, sides, walk
from sojourn._lang.notation import show

_WIDTH = 60


class Blocking:
    def __init__(self, description: Description) -> None:
        self._variables = description.variables
        self._limits = [
            (f"{'truncate' if limit.artificial else 'require'}({show(clause, _WIDTH)})", _Clause(clause))
            for limit in description.limits
            for clause in clauses(limit.condition)
        ]

    def limits_on(self, effect: Effect) -> Iterator[str]:
        """Yield each limit that the effect moves towards, with "perhaps" where that depends on the state."""
        moves = {place: constant_value(change) for place, change in effect.step.items()} | dict.fromkeys(effect.to)
        changes = {**effect.step, **effect.to}
        # A draw is never blocked: beyond a limit it is an error, or is cut back.
        drawn = {place for place, new in changes.items() if any(leaf._op == "source" for leaf in leaves(new))}
        for place, move in moves.items():
            if place in drawn:
                continue
            variable = self._variables[place]
            target = constant_value(effect.to[place]) if place in effect.to else None
            for bound, outward, symbol in ((variable.min, -1, ">="), (variable.max, 1, "<=")):
                if bound is not None and not (place in effect.to and _keeps_within(changes[place], bound, outward)):
                    excess = move if target is None else target - bound
                    yield from _verdict(f"{variable.name} {symbol} {bound}", _beyond(excess, outward))
        for text, clause in () if drawn else self._limits:
            yield from _verdict(text, clause.blocks(moves))


class _Clause:
    """A condition, as far as it is linear: the weight of each variable in the side that must stay small."""

    def __init__(self, condition: Expr) -> None:
        self._is_equation = condition._op == "equal"
        pair = condition._operands if self._is_equation else sides(condition)
        root = condition if pair is None else pair[0] - pair[1]
        # NaN is the weight of whatever lies under an operation that is not linear.
        by_node: defaultdict[int, float] = defaultdict(float, {id(root): 1.0})
        self._weights: defaultdict[int, float] = defaultdict(float)
        for node in reversed(list(walk(root))):
            if isinstance(node, Variable):
                self._weights[node._index] += by_node[id(node)]
            for operand, slope in zip(node._operands, _slopes(node), strict=True):
                by_node[id(operand)] += slope * by_node[id(node)]

    def blocks(self, moves: dict[int, float | None]) -> bool | None:
        """Return whether the moves lead towards breaking the condition, or None if that is not known."""
        terms = [
            self._weights[place] * (math.nan if move is None else move)
            for place, move in moves.items()
            if move != 0 and self._weights.get(place, 0) != 0
        ]
        change = sum(terms)
        if math.isnan(change):
            return None
        return (abs(change) if self._is_equation else change) > 1e-12 * sum(map(abs, terms))


def _slopes(node: Expr) -> list[float]:
    """Return the slope of an operation in each operand, or NaN where that is not constant."""
    if node._op in ("add", "subtract", "negate"):
        return {"add": [1.0, 1.0], "subtract": [1.0, -1.0], "negate": [-1.0]}[node._op]
    if node._op in ("multiply", "divide"):
        left, right = map(constant_value, node._operands)
        if node._op == "multiply":
            return [math.nan if other is None else other for other in (right, left)]
        return [1 / right if right else math.nan, math.nan]
    return [math.nan] * len(node._operands)


def constant_value(expr: Expr) -> float | None:
    """Return the value of a number, or of a sum of numbers such as an event's step and its choice's."""
    values: dict[int, float] = {}
    for node in walk(expr):
        if node._op not in ("constant", "add"):
            return None
        values[id(node)] = sum(values[id(term)] for term in node._operands) if node._operands else float(node._value)
    return values[id(expr)]


def _keeps_within(target: Expr, bound: int, outward: int) -> bool:
    """Whether a target is a variable that cannot pass the bound, or is clamped there."""
    if isinstance(target, Variable):
        end = target.max if outward > 0 else target.min
        return end is not None and not _beyond(end - bound, outward)
    clamps = map(constant_value, target._operands) if target._op == ("minimum" if outward > 0 else "maximum") else ()
    return any(clamp is not None and not _beyond(clamp - bound, outward) for clamp in clamps)


def _beyond(excess: float | None, outward: int) -> bool | None:
    return None if excess is None else excess * outward > 0


def _verdict(limit: str, blocks: bool | None) -> list[str]:
    return [f"perhaps {limit}"] if blocks is None else [limit] if blocks else []
