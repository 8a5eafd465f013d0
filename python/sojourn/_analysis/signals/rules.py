"""A solved policy's limits on a signal, written as rules."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sojourn._analysis.tabular_policy import StateIndex
from sojourn._engine import Solved, stretches_of
from sojourn._lang.expr import as_expr
from sojourn._lang.rules import Rule, Table


def with_limits(rule: Rule, solved: Solved, decision: str) -> Rule:
    """Return a decision's table of picks, with cases on the signal in the states where the pick depends on one."""
    description, table = solved.built.description, rule._table
    assert table is not None
    if (signal := description.signals().get(decision)) is None:
        return rule
    stretches = stretches_of(solved, decision, solved.built.order)
    rows, firsts, counts = np.unique(stretches.row, return_index=True, return_counts=True)
    rows, firsts, counts = rows[counts > 1], firsts[counts > 1], counts[counts > 1]
    if not rows.size:
        return rule
    ranks = np.arange(counts.max())
    places = firsts[:, None] + np.minimum(ranks, counts[:, None] - 1)
    index = StateIndex(description.variables, solved.built.declared_states[rows])
    below = [signal < index.expression(limits) for limits in stretches.limit[places].T[:-1]]
    choices = np.where(ranks < counts[:, None], stretches.alternative[places], -1)
    sequences, sequence_of = np.unique(choices, axis=0, return_inverse=True)
    names, parts, entries = description.alternatives()[decision], list(rule._parts), table.entries.copy()
    entries[rows] = len(parts) + sequence_of.ravel()
    for sequence in sequences:
        taken = tuple(names[place] for place in sequence[sequence >= 0])
        parts.append(Rule("cases", taken, (*below[: len(taken) - 1], as_expr(True))))
    return replace(rule, _parts=tuple(parts), _table=Table(table.variables, table.states, entries))
