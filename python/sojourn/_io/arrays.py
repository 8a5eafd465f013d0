"""Models from arrays indexed by action first, as pymdptoolbox holds them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError
from sojourn._io.matrices import as_csr, as_floats, is_sequence, is_sparse, stack_rows
from sojourn._io.pairs import Pairs, checked_model
from sojourn._lang.model import Model

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_UNAVAILABLE = {"cost": np.inf, "reward": -np.inf}


def from_arrays(P: Any, cost: Any = None, reward: Any = None, *, start: int = 0) -> Model:
    """Return the step-clock model that moves from `s` to `t` under action `a` with probability `P[a][s][t]`.

    The matrices may be dense or sparse. Give either `cost[s][a]`, which is minimised, or `reward[s][a]`, which is
    maximised; `inf` in the one, `-inf` in the other, or a mask marks an unavailable action. Either may instead be given
    by state alone, or by transition in the shape of `P`. The model's one variable is `state`.
    """
    if (cost is None) == (reward is None):
        raise ModelError("give exactly one of cost= (to minimise) and reward= (to maximise).")
    maximize = cost is None
    matrices = _transition_matrices(P)
    table = _amount_table(reward if maximize else cost, "reward" if maximize else "cost", matrices)
    states, actions = table.shape
    state, action = np.arange(states), np.arange(actions, dtype=np.int32)
    row = np.add.outer(state, np.arange(actions) * states).ravel()
    pairs = Pairs(state.repeat(actions), np.tile(action, states), table.ravel(), row, stack_rows(matrices))
    return checked_model(pairs, maximize=maximize, start=start, actions=actions)


def _by_action(value: Any) -> list[Any]:
    if is_sparse(value):  # Only the coordinate format has three dimensions, and not every SciPy can index it.
        actions, rows, columns = value.shape
        flat = value.reshape((actions * rows, columns)).tocsr()
        return [flat[action * rows : (action + 1) * rows] for action in range(actions)]
    return list(value)


def _dimensions(value: Any) -> int:
    """Count them along first items, so that lists of sparse matrices are never made dense."""
    if is_sequence(value):
        return 1 + (_dimensions(value[0]) if len(value) else 0)
    return int(np.ndim(value))


def _transition_matrices(P: Any) -> list[csr_array]:
    if _dimensions(P) != 3:
        raise ModelError(
            f"P has the wrong shape: it needs 3 dimensions (action, state, next state) and has {_dimensions(P)}. "
            "For a chain with the one matrix M, pass [M]."
        )
    matrices = [as_csr(matrix, f"P[{action}]") for action, matrix in enumerate(_by_action(P))]
    if not matrices:
        raise ModelError("P is empty: it needs a matrix for each action.")
    square = (matrices[0].shape[1],) * 2
    for action, matrix in enumerate(matrices):
        if matrix.shape != square:
            raise ModelError(
                f"P[{action}] has shape {matrix.shape}, but the matrix of each action must have shape {square}. "
                "The order of the indices is P[action][state][next state]."
            )
    return matrices


def _amount_table(amounts: Any, name: str, matrices: list[csr_array]) -> Floats:
    """Return the costs or rewards by state and action, whichever form they came in."""
    states, actions = matrices[0].shape[0], len(matrices)
    if _dimensions(amounts) == 3:
        items = _by_action(amounts)
        if len(items) != actions:
            raise ModelError(f"the shapes differ: {name} holds {len(items)} matrices, but P holds {actions}.")
        return np.column_stack([_expected(item, f"{name}[{a}]", matrices[a]) for a, item in enumerate(items)])

    table = as_floats(amounts, name, _UNAVAILABLE[name])
    if table.shape == (states,):
        return np.broadcast_to(table[:, None], (states, actions))
    if table.shape == (actions, states) and is_sequence(amounts) and hasattr(amounts[0], "__array__"):
        if states == actions and not np.array_equal(table, table.T):
            raise ModelError(
                f"{name} is a list of {states} vectors, which could belong to the states or to the actions. "
                f"Pass np.array({name}) for the first, or np.column_stack({name}) for the second."
            )
        return table.T
    if table.shape != (states, actions):
        hint = " It may need transposing." if table.shape == (actions, states) else ""
        raise ModelError(
            f"{name} has shape {table.shape}, but P has {states} states and {actions} actions, "
            f"so the shape must be {(states, actions)}.{hint}"
        )
    return table


def _expected(amounts: Any, name: str, matrix: csr_array) -> Floats:
    """Return one action's amount by state, from a column of them or from a matrix of amounts by transition."""
    states = matrix.shape[0]
    table = as_csr(amounts, name) if is_sparse(amounts) else as_floats(amounts, name)
    if table.shape == (states, 1):
        return as_floats(table, name).ravel()
    if table.shape != matrix.shape:
        raise ModelError(f"{name} has shape {table.shape}, but amounts by transition need the shape {matrix.shape}.")
    moves = matrix.tocoo()
    possible = moves.data > 0  # The amount of a move that cannot happen may be anything, even infinite.
    source, target, weight = moves.row[possible], moves.col[possible], moves.data[possible]
    if not source.size:
        return np.zeros(states)
    total = np.bincount(source, weight, states)
    with np.errstate(invalid="ignore"):  # Infinite probabilities are reported with the other checks of P.
        shares = weight / total[source] * np.ravel(table[source, target])
    return as_floats(np.bincount(source, shares, states), name)
