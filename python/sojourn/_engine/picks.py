"""Turning a policy's alternatives, which users and files see, back into the engine's picks."""

from __future__ import annotations

import numpy as np

from sojourn._base.arrays import Ints
from sojourn._base.errors import ModelError
from sojourn._engine.lowering import Lowered, lower
from sojourn._lang.description import Arrays, Description


def picks_for(description: Description, taken: Ints, states: Ints | None = None) -> Ints:
    """Return the picks for `taken`, which has a row for each state in declared order and a column for each decision.

    A pick is a place among the choices of one event, or among the actions of one state. A rule needs none.
    `states` gives the places of the rows' states, if they are not all in turn.
    """
    model = lower(description)
    if np.any(taken < -1) or np.any(taken >= np.array([len(each.alternatives) for each in model.decisions], dtype=int)):
        raise ModelError("the policy takes an alternative that the model does not have")
    picks = taken.copy()
    if model.arrays is not None:
        picks[:, 0] = _places_among_pairs(model.arrays, taken[:, 0], states)
    for control, option, event in model.controlled_events():
        # Under a control's rule, the engine numbers the choices as the decision does.
        if event.decision is not None and model.rule_of(control) is None:
            under = taken[:, control] == option
            picks[under, event.decision] = event.places_of(taken[under, event.decision])
    picks[:, [each.rule is not None for each in model.decisions]] = -1
    return picks


def alternatives_for(model: Lowered, states: Ints, picks: Ints) -> Ints:
    """Return the inverse, for rows of picks in any states, which are given by their places in declared order."""
    taken = picks.copy()
    if (arrays := model.arrays) is not None:
        taken[:, 0] = np.where(picks[:, 0] < 0, -1, arrays.action[arrays.first_pair[states] + picks[:, 0]])
    for control, option, event in model.controlled_events():
        if event.decision is not None and model.rule_of(control) is None:
            under = picks[:, control] == option
            taken[under, event.decision] = event.alternatives_of(picks[under, event.decision])
    return taken


def _places_among_pairs(arrays: Arrays, actions: Ints, states: Ints | None) -> Ints:
    owners = np.arange(len(arrays.first_pair) - 1)
    own = owners if states is None else states.astype(np.int64)
    keys = np.repeat(owners, np.diff(arrays.first_pair)) * len(arrays.action_names) + arrays.action  # They ascend.
    wanted = own * len(arrays.action_names) + actions
    pairs = keys.searchsorted(wanted)
    if np.any((np.append(keys, -1)[pairs] != wanted) & (actions >= 0)):
        raise ModelError("the policy takes an action in a state that does not have it")
    return np.where(actions < 0, -1, pairs - arrays.first_pair[own]).astype(np.int32)
