"""Writing Storm's DRN format."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from sojourn._base.errors import ModelError
from sojourn._base.files import replacing
from sojourn._io.drn_header import MAXIMIZE_NOTE, RATE_NOTE
from sojourn._io.expanded import Expanded
from sojourn._io.pairs import states_by_label
from sojourn._lang.expr import ExprLike, as_condition
from sojourn._lang.model import Model

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_STATES_AT_ONCE = 4096


def write(model: Model, path: str | os.PathLike[str], *, labels: Mapping[str, ExprLike] | None = None) -> None:
    """Write a model as a DRN file, which appears whole or not at all. States are numbered as in a result.

    A model without decisions becomes a CTMC or a DTMC. Any other becomes an MDP, uniformised as by `to_arrays`;
    a comment gives the rate, from which `read` restores continuous time.
    The reward model is named "cost", or "reward" if the model maximises. The start state has the label "init",
    an imported model keeps its labels, and `labels` adds others by their conditions.
    """
    expanded = Expanded(model)
    names = _labels_by_state(expanded, labels or {})
    kind = "MDP" if expanded.actions > 1 else "CTMC" if expanded.continuous else "DTMC"
    if kind == "CTMC":  # Storm wants a transition from every state.
        rows = expanded.with_self_loops(expanded.rates, expanded.exit_rates == 0)
    else:
        rows = expanded.probabilities()
    with replacing(path) as file:
        file.write(_header(expanded, kind).encode())
        for first in range(0, expanded.states, _STATES_AT_ONCE):
            states = range(first, min(first + _STATES_AT_ONCE, expanded.states))
            file.write("".join(_body(expanded, kind, rows, names, states)).encode())


def _labels_by_state(expanded: Expanded, added: Mapping[str, ExprLike]) -> dict[int, str]:
    description, built = expanded.description, expanded.built
    members = {} if description.arrays is None else dict(states_by_label(description.arrays.labels))
    members.setdefault("init", np.array([expanded.start]))
    for name, condition in added.items():
        if name == "init" or not isinstance(name, str) or not re.fullmatch(r'[^"\r\n]+', name):
            raise ModelError(f"{name!r} cannot name a label: use text without quotation marks, other than 'init'.")
        what = f"the label {name!r}"
        holds = built.tabulate(description.check(as_condition(condition, what), what), what)
        members[name] = np.flatnonzero(built.to_declared(holds))
        if not members[name].size:
            raise ModelError(f"{what} holds in no state, so a DRN file cannot record it.")
    text: defaultdict[int, str] = defaultdict(str)
    for name, states in members.items():
        word = f" {name}" if name.isidentifier() else f' "{name}"'
        for state in states.tolist():
            text[state] += word
    return text


def _header(expanded: Expanded, kind: str) -> str:
    maximize = expanded.description.maximize
    lines = ["// Written by Sojourn"]
    if maximize:
        lines.append(MAXIMIZE_NOTE)
    if kind == "MDP" and expanded.continuous:
        lines.append(RATE_NOTE.format(expanded.uniform_rate))
    lines += [f"@type: {kind}", "@parameters", "", "@reward_models", "reward" if maximize else "cost"]
    lines += ["@nr_states", str(expanded.states), "@nr_choices", str(len(expanded.action)), "@model", ""]
    return "\n".join(lines)


def _body(expanded: Expanded, kind: str, rows: csr_array, labels: dict[int, str], states: range) -> Iterator[str]:
    begin, end = expanded.first_pair[states.start], expanded.first_pair[states.stop]
    first_pair = (expanded.first_pair[states.start : states.stop + 1] - begin).tolist()
    costs = expanded.cost[begin:end]
    amounts = (0.0 - costs if expanded.description.maximize else costs).tolist()
    actions = expanded.action[begin:end].tolist()
    block = rows[begin:end]
    row_start, values = block.indptr.tolist(), block.data.tolist()
    moves = [f"\t\t{target} : {value!r}\n" for target, value in zip(block.indices.tolist(), values, strict=True)]
    for state, first, last in zip(states, first_pair, first_pair[1:], strict=False):
        exit_rate = f" !{sum(values[row_start[first] : row_start[last]])!r}" if kind == "CTMC" else ""
        # A chain's amounts go with its states, where continuous time counts them per unit time.
        yield f"state {state}{exit_rate} [{0 if kind == 'MDP' else amounts[first]!r}]{labels.get(state, '')}\n"
        for pair in range(first, last):
            yield f"\taction {actions[pair]} [{amounts[pair] if kind == 'MDP' else 0!r}]\n"
            yield from moves[row_start[pair] : row_start[pair + 1]]
