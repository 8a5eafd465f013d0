"""Where a branch leads, when it can fire and when an option is available, as expressions of the state.

The engine's `Successors` answers those at points. These serve what needs them as formulas: a stage that decides for an
event, the proofs on regions, the simulator of customers and the search for an index policy.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from sojourn._engine.effects import Branch
from sojourn._lang.expr import Expr, Variable, substitute, variables_in
from sojourn._lang.folding import Truth, all_of, any_of, rounded


def target_of(branch: Branch, variables: Sequence[Variable]) -> list[Expr]:
    """Return each variable's value after the branch, but for what draws change."""
    target: list[Expr] = list(variables)
    for index, value, relative in branch.updates:
        target[index] = target[index] + rounded(value) if relative else rounded(value)
    return target


def at_target(expr: Expr, target: Sequence[Expr]) -> Expr:
    """Return the expression as it reads after a move."""
    return substitute(expr, lambda leaf: target[leaf._index] if isinstance(leaf, Variable) else leaf)


def can_fire(when: Expr | None, branch: Branch, variables: Sequence[Variable], limits: Iterable[Expr]) -> Truth:
    """Return whether, in a state, the event's `when` and the branch's hold, and the branch leads to a state.

    Limits do not block a target that draws decide: it is cut back or refused once it is known.
    """
    conditions = [each for each in (when, branch.when) if each is not None]
    target = target_of(branch, variables)
    for index, value, relative in branch.updates:
        variable, step = variables[index], value._value if relative and value._op == "constant" else None
        if variable.min is not None and (step is None or step < 0):
            conditions.append(target[index] >= variable.min)
        if variable.max is not None and (step is None or step > 0):
            conditions.append(target[index] <= variable.max)
    changed = {update.variable for update in branch.updates}
    for limit in () if branch.has_random_target else limits:
        if changed & variables_in(limit):
            conditions.append(at_target(limit, target))
    return all_of(conditions)


def is_available(when: Expr | None, fires: Sequence[Truth]) -> Truth:
    """Return whether an option can be taken. `fires` says whether each branch of its events can fire."""
    if when is not None:
        return when
    return any_of(fires) if fires else True
