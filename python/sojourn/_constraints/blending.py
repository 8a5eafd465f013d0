"""One stationary policy that spends its time as a mixture of several does.

In each state it follows each of them in proportion to the time that the mixture spends there under that one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sojourn._constraints.master import Floats
from sojourn._description import Description
from sojourn._engine import Built
from sojourn._expr import Expr, Variable, as_expr, lookup
from sojourn._rules import Rule, RuleLike, Table

if TYPE_CHECKING:
    from numpy.typing import NDArray


def blend(built: Built, policies: Sequence[NDArray[np.int32]], times: Floats) -> Description:
    """Return the model with every open decision held to the blend. States are in declared order.

    A policy gives the alternative by state and decision, and `times` is by policy and state. Where they are all 0,
    the first policy is followed.
    """
    description = built.description
    times = times.copy()
    times[0, ~times.any(axis=0)] = 1
    states = built.declared_states.astype(np.int32)
    rules = dict(description.rules)
    for place, (decision, names) in enumerate(description.alternatives().items()):
        if decision not in rules:
            taken = np.where(times > 0, [policy[:, place] for policy in policies], -1)
            rules[decision] = _table(description.variables, states, names, taken, times)
    return replace(description, rules=rules)


def _table(
    variables: Sequence[Variable], states: NDArray[np.int32], names: list[str], taken: NDArray[np.int32], times: Floats
) -> Rule:
    """The states in which the policies differ share one mix, which looks its probabilities up."""
    entries = taken.max(axis=0).astype(np.int32)
    parts: tuple[RuleLike, ...] = tuple(names)
    differ = ((taken >= 0) & (taken != entries)).any(axis=0)
    if differ.any():
        taken, times = taken[:, differ], times[:, differ] / times[:, differ].sum(axis=0)
        slot, slots = _slots(variables, states[differ].astype(np.int64))
        places = np.unique(taken[taken >= 0]).tolist()
        terms = [_looked_up(slot, slots, (times * (taken == place)).sum(axis=0)) for place in places]
        entries[differ] = len(parts)
        parts = (*parts, Rule("mix", tuple(names[place] for place in places), tuple(terms)))
    return Rule("table", parts, table=Table(tuple(each.name for each in variables), states, entries))


def _slots(variables: Sequence[Variable], states: NDArray[np.int64]) -> tuple[Expr, NDArray[np.int64]]:
    """Return an expression that gives each of these sorted states a small number of its own, and those numbers.

    It walks down a trie, a level for each variable, since a box around the states can be far larger than the model.
    """
    slot, slots = as_expr(0), np.zeros(len(states), dtype=np.int64)
    for variable, column in zip(variables, states.T, strict=True):
        _, firsts, groups = np.unique(slots, return_index=True, return_inverse=True)
        widths = np.maximum.reduceat(column, firsts) - column[firsts] + 1
        offsets = (np.cumsum(widths) - widths - column[firsts])[groups]
        slot, slots = _looked_up(slot, slots, offsets.astype(float)) + variable, offsets + column
    return slot, slots


def _looked_up(slot: Expr, slots: NDArray[np.int64], values: Floats) -> Expr:
    table = np.zeros(slots.max() + 1)
    table[slots] = values
    return lookup(table, slot)
