"""Models from QuantEcon's `DiscreteDP`."""

from __future__ import annotations

from typing import Any

import numpy as np

from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError
from sojourn._base.tables import positional
from sojourn._io.matrices import Integers, as_csr, as_floats
from sojourn._io.pairs import Pairs, checked_model
from sojourn._lang.model import Model


def from_quantecon(ddp: Any) -> Model:
    """Return the model of a `quantecon.markov.DiscreteDP`, in product or in pair form. Rewards are maximised.

    States and actions keep their numbers. The discount belongs to the objective: `Discounted(factor=ddp.beta)`.
    """
    if not (hasattr(ddp, "R") and hasattr(ddp, "Q")):
        raise ModelError(f"from_quantecon takes a DiscreteDP, not a {type(ddp).__name__}.")
    rewards = as_floats(ddp.R, "R", -np.inf)
    if getattr(ddp, "s_indices", None) is None:
        return checked_model(_product_form(rewards, as_floats(ddp.Q, "Q")), maximize=True, actions=rewards.shape[1])
    return checked_model(_pair_form(rewards, ddp), maximize=True)


def _product_form(rewards: Floats, moves: Floats) -> Pairs:
    if rewards.ndim != 2 or moves.shape != (*rewards.shape, len(rewards)):
        raise ModelError(
            f"R has shape {rewards.shape} and Q has shape {moves.shape}, "
            "but they must be (states, actions) and (states, actions, states)."
        )
    row = np.arange(rewards.size)
    state, action = np.divmod(row, rewards.shape[1])
    return Pairs(state, action, rewards.ravel(), row, as_csr(moves.reshape(rewards.size, len(rewards)), "Q"))


def _pair_form(rewards: Floats, ddp: Any) -> Pairs:
    matrix = as_csr(ddp.Q, "Q").copy()
    count, states = matrix.shape
    if rewards.shape != (count,):
        raise ModelError(f"R has shape {rewards.shape}, but Q has {count} rows, so the shape must be {(count,)}.")
    state, action = _numbers(ddp.s_indices, "s_indices", count), _numbers(ddp.a_indices, "a_indices", count)
    if state.max(initial=-1) >= states:
        raise ModelError(f"s_indices holds state {state.max()}, but Q has only {states} columns.")
    pairs = Pairs(state, action, rewards, np.arange(count), matrix)
    if _ascends(pairs).all():
        return pairs
    pairs = pairs.select(np.lexsort((action, state)))
    ascends = _ascends(pairs)
    if not ascends.all():
        raise ModelError(f"the pair of {pairs.describe(int(ascends.argmin()))} is repeated.")
    return pairs


def _numbers(values: Any, name: str, count: int) -> Integers:
    numbers = np.asarray(positional(values, name))
    if numbers.shape != (count,):
        raise ModelError(f"{name} has shape {numbers.shape}, but Q has {count} rows.")
    if numbers.dtype.kind not in "iu" or numbers.min(initial=0) < 0:
        raise ModelError(f"{name} must hold whole numbers from 0 up.")
    return numbers.astype(np.int64, copy=False)


def _ascends(pairs: Pairs) -> np.ndarray:
    """For each pair but the last, whether the next one comes strictly after it."""
    state, action = pairs.state, pairs.action
    ascends: np.ndarray = (state[1:] > state[:-1]) | ((state[1:] == state[:-1]) & (action[1:] > action[:-1]))
    return ascends
