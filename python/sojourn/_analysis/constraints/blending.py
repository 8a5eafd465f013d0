"""One stationary policy that spends its time as a mixture of several does.

In each state it follows each of them in proportion to the time that the mixture spends there under that one.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn._analysis.tabular_policy import StateIndex
from sojourn._base.arrays import Floats, Ints, Mask
from sojourn._engine import Built, Lowered, Solved, steps_of
from sojourn._lang.description import Description
from sojourn._lang.expr import Variable, as_expr
from sojourn._lang.rules import Rule, RuleLike, Table
from sojourn._lang.signals import Signal, Steps, overlay


class Pure(NamedTuple):
    """A policy that leaves nothing to chance. States are in declared order, with those of the stages."""

    taken: Ints  # By state and decision.
    steps: Mapping[str, Steps]  # For the open decisions that see a signal.


def pure_policy(solved: Solved) -> Pure:
    """Return what `blend` needs of a solution's policy."""
    built, description = solved.built, solved.built.description
    taken = built.to_declared(solved.alternatives(), with_stages=True)
    steps = {
        decision: steps_of(solved, decision, built.order, taken[built.rows_of(0), place])
        for place, decision in enumerate(description.alternatives())
        if decision in description.signals() and decision not in description.rules
    }
    return Pure(taken, steps)


def blend(built: Built, policies: Sequence[Pure], times: Floats) -> Description:
    """Return the model with every open decision held to the blend.

    `times` is by policy and state, in declared order. Where they are all 0, the first policy is followed.
    """
    description = built.description
    times = times.copy()
    times[0, ~times.any(axis=0)] = 1
    times /= times.sum(axis=0)
    rules, signals = dict(description.rules), description.signals()
    for place, (decision, names) in enumerate(description.alternatives().items()):
        if decision in rules:
            continue
        rows = built.rows_of(stage := built.lowered.stage_of[place])
        states = built.at_stage(stage).declared_states.astype(np.int32)
        taken = np.column_stack([policy.taken[rows, place] for policy in policies])
        if decision in signals:
            steps = overlay([policy.steps[decision] for policy in policies])
            blind = _made_blind(built.lowered, place, policies, times)[steps.row]
            steps.taken[blind] = taken[steps.row[blind]]
            steps = Steps(*(column[~blind | np.isinf(steps.limit)] for column in steps))
        else:
            steps = Steps(np.arange(len(states)), np.full(len(states), np.inf), taken)
        rules[decision] = _table(
            description.variables, states, names, signals.get(decision), steps, times.T[rows][steps.row]
        )
    return replace(description, rules=rules)


def _made_blind(model: Lowered, decision: int, policies: Sequence[Pure], times: Floats) -> Mask:
    """By state, whether the blend takes an option that shares the decision but has no signal for a rule to test."""
    blind = np.zeros(times.shape, dtype=bool)
    for control, option, event in model.controlled_events():
        if event.decision == decision and event.signal is None:
            blind |= np.array([policy.taken[:, control] == option for policy in policies])
    return np.asarray((blind & (times > 0)).any(axis=0))


def _table(
    variables: Sequence[Variable],
    states: Ints,
    names: list[str],
    signal: Signal | None,
    steps: Steps,
    times: Floats,
) -> Rule:
    """The states with more than one pick share a rule, which looks its probabilities up; those with limits, another."""
    taken = np.where(times > 0, steps.taken, -1)  # By step and policy, as `times` is.
    firsts = np.flatnonzero(np.diff(steps.row, prepend=-1))
    entries = np.maximum.reduceat(taken.max(axis=1), firsts).astype(np.int32)
    varies = np.logical_or.reduceat(((taken >= 0) & (taken != entries[steps.row, None])).any(axis=1), firsts)
    parts: tuple[RuleLike, ...] = tuple(names)
    counts = np.diff(firsts, append=len(taken))
    for group in filter(np.any, (varies & (counts == 1), varies & (counts > 1))):
        index = StateIndex(variables, states[group])
        ranks = [firsts[group] + np.minimum(rank, counts[group] - 1) for rank in range(counts[group].max())]
        mixes = tuple(_mix(index, names, taken[own], times[own]) for own in ranks)
        below = [] if signal is None else [signal < index.expression(steps.limit[own]) for own in ranks[:-1]]
        entries[group] = len(parts)
        parts = (*parts, Rule("cases", mixes, (*below, as_expr(True))) if below else mixes[0])
    return Rule("table", parts, _table=Table(tuple(each.name for each in variables), states, entries))


def _mix(index: StateIndex, names: list[str], taken: Ints, times: Floats) -> Rule:
    places = np.unique(taken[taken >= 0]).tolist()
    terms = [index.expression((times * (taken == place)).sum(axis=1)) for place in places]
    return Rule("mix", tuple(names[place] for place in places), tuple(terms))
