"""A model as the arrays that other solvers take."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn._base.arrays import Floats
from sojourn._engine import require_memory
from sojourn._io.expanded import Expanded
from sojourn._io.matrices import csr_from_parts, stack_rows
from sojourn._lang.model import Model

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

# For each state and action, available or not: a cost, the number of a row, and a self-loop with its place.
_BYTES_PER_CELL = 32
# A matrix and a dict of names, as Python objects.
_BYTES_PER_ACTION = 2000


class _Fields(NamedTuple):
    P: list[csr_matrix]
    cost: Floats
    rate: float
    states: NDArray[np.int64]


class Uniformised(_Fields):
    """What `to_arrays` returns. It unpacks as `P, cost, rate, states`.

    Attributes:
        P: By action, the probabilities of one step. An unavailable action stays put.
        cost: By state and action, cost minus reward per unit time; `inf` where the action is unavailable.
        rate: The steps per unit time; 1 on the step clock.
        states: A row for each state, as in a result, and a column for each variable.
        actions: By action, the option or choice that it takes for each decision.
        start: The number of the start state.
    """

    actions: list[dict[str, str]]
    start: int

    def __repr__(self) -> str:
        return f"<arrays for {len(self.states):,} states and {len(self.P):,} actions, at rate {self.rate:.6g}>"


def to_arrays(model: Model) -> Uniformised:
    """Return the uniformised model, with an action for each combination of the decisions' options and choices.

    Costs are to be minimised, also if the model maximises. The gain is the model's. For a total, divide the values
    by `rate`; for a discount rate `r` in continuous time, use the factor `rate / (rate + r)` and divide by `rate + r`.
    """
    from scipy.sparse import csr_matrix

    expanded = Expanded(model)
    states, actions, pairs = expanded.states, expanded.actions, len(expanded.action)
    require_memory(
        float(actions) * (states * _BYTES_PER_CELL + _BYTES_PER_ACTION),
        f"a table of {states:,} states by {actions:,} actions",
    )
    cost = np.full((states, actions), np.inf)
    cost[expanded.state, expanded.action] = expanded.cost
    staying = csr_from_parts(np.ones(states), np.arange(states), np.arange(states + 1), states)
    rows = stack_rows([expanded.probabilities(), staying])
    row = np.tile(pairs + np.arange(states), (actions, 1))
    row[expanded.action, expanded.state] = np.arange(pairs)

    matrices = [csr_matrix(rows[chosen]) for chosen in row]
    arrays = Uniformised(matrices, cost, expanded.uniform_rate, expanded.built.declared_states)
    combinations = itertools.product(*expanded.decisions.values())
    arrays.actions = [dict(zip(expanded.decisions, names, strict=True)) for names in combinations]
    arrays.start = expanded.start
    return arrays
