"""Which limits can block an event, read off the expressions without visiting a state."""

from __future__ import annotations

import math
from collections.abc import Iterator

from sojourn._lang.arithmetic import constant_value, may_break
from sojourn._lang.description import Description, Effect
from sojourn._lang.expr import Expr, Variable, clauses, leaves, variables_in
from sojourn._lang.notation import show

_WIDTH = 60


def limits_on(description: Description, effect: Effect) -> Iterator[str]:
    """Yield each limit that the effect moves towards, with "perhaps" where that depends on the state."""
    moves = {place: constant_value(change) for place, change in effect.step.items()} | dict.fromkeys(effect.to)
    changes = {**effect.step, **effect.to}
    # A draw is never blocked: beyond a limit it is an error, or is cut back.
    drawn = {place for place, new in changes.items() if any(leaf._op == "source" for leaf in leaves(new))}
    for place, move in moves.items():
        if place in drawn:
            continue
        variable = description.variables[place]
        target = constant_value(effect.to[place]) if place in effect.to else None
        for bound, outward, symbol in ((variable.min, -1, ">="), (variable.max, 1, "<=")):
            if bound is not None and not (place in effect.to and _keeps_within(changes[place], bound, outward)):
                excess = move if target is None else target - bound
                yield from _verdict(f"{variable.name} {symbol} {bound}", _beyond(excess, outward))

    def shift(leaf: Expr) -> float:
        move = moves.get(leaf._index, 0) if isinstance(leaf, Variable) else 0
        return math.nan if move is None else move

    for condition, is_artificial in () if drawn else description.limits:
        for clause in (each for each in clauses(condition) if variables_in(each) & moves.keys()):
            text = f"{'truncate' if is_artificial else 'require'}({show(clause, _WIDTH)})"
            yield from _verdict(text, may_break(clause, shift))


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
