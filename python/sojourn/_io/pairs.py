"""The form that every import passes through, a row of probabilities for each state and action, and its checks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from sojourn._base.arrays import Floats, Mask
from sojourn._base.errors import ModelError, whole_number
from sojourn._io.matrices import Integers, row_sums, rows_sum_to_one
from sojourn._lang.description import Arrays
from sojourn._lang.model import Model

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# How far a row may miss 1: a few roundings in single precision, and far more than twelve printed digits cause.
ROUNDING = 4 * float(np.finfo(np.float32).eps)
# A miss this small is only the error of adding the row up.
_EXACT = 8 * float(np.finfo(np.float64).eps)
# Every action number up to the largest gets a name, used or not.
_MAX_UNUSED_ACTIONS = 1_000_000


@dataclass(frozen=True)
class Pairs:
    """States with their actions, sorted by state and then by action."""

    state: Integers
    action: Integers  # The model takes it over, like `row` and `matrix`.
    amount: Floats  # The cost or the reward.
    row: Integers  # In `matrix`, which may hold other rows too.
    matrix: csr_array  # A column for each state. The model takes it over, so it must not be the user's own.

    def select(self, which: np.ndarray) -> Pairs:
        return Pairs(self.state[which], self.action[which], self.amount[which], self.row[which], self.matrix)

    def describe(self, pair: int) -> str:
        return f"state {self.state[pair]}, action {self.action[pair]}"


def checked_model(
    pairs: Pairs,
    *,
    maximize: bool,
    start: int = 0,
    actions: int | None = None,
    labels: Mapping[str, Integers] | None = None,
    continuous: bool = False,
    uniform_rate: float | None = None,
    rounding: float = ROUNDING,
    place: Callable[[int], str] = lambda row: "",
) -> Model:
    """Check the pairs, and return their model.

    The matrix holds probabilities, or rates if `continuous`. With `uniform_rate`, the probabilities are those of a
    continuous-time model uniformised at that rate. `labels` gives the states that carry each label. `place` says where
    a row of the matrix came from, to begin a message.
    """
    states = pairs.matrix.shape[1]
    if states == 0:
        raise ModelError("the model has no states.")
    if not 0 <= whole_number(start, "start") < states:
        raise ModelError(f"start is {start}, but the states are 0 to {states - 1}.")
    pairs = _available(pairs, maximize, place)
    counts = np.bincount(pairs.state, minlength=states)
    if not counts.all():
        raise ModelError(f"state {counts.argmin()} has no available action. To let it rest, give it a self-loop.")
    if actions is None:
        actions = int(pairs.action.max()) + 1
    if actions > pairs.action.size + _MAX_UNUSED_ACTIONS:
        raise ModelError(f"an action has the number {actions - 1:,}: number the actions with smaller gaps.")
    if continuous:
        pairs = _with_valid_entries(pairs, place)
    elif not rows_sum_to_one(pairs.matrix, _EXACT):
        pairs = _with_valid_entries(pairs, place)
        _normalise(pairs, rounding, place)
    if uniform_rate is not None:
        continuous = True
        pairs.matrix.data *= uniform_rate
    arrays = Arrays(
        first_pair=np.concatenate([[0], np.cumsum(counts)]),
        action=pairs.action.astype(np.int32, copy=False),
        cost=0.0 - pairs.amount if maximize else pairs.amount.copy(),
        row=pairs.row.astype(np.int64, copy=False),
        row_start=pairs.matrix.indptr.astype(np.int64, copy=False),
        target=pairs.matrix.indices.astype(np.int32, copy=False),
        rate=pairs.matrix.data,
        action_names=tuple(map(str, range(actions))),
        labels=Labels(labels or {}, states),
    )
    return Model._from_arrays(arrays, maximize=maximize, clock="continuous" if continuous else "steps", start=start)


class Labels(Mapping[str, Mask]):
    """Masks made on demand, since a file may give every state a label of its own."""

    def __init__(self, members: Mapping[str, Integers], states: int) -> None:
        self._members, self._states = members, states

    def __getitem__(self, label: str) -> Mask:
        mask = np.zeros(self._states, bool)
        mask[self._members[label]] = True
        return mask

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)


def states_by_label(labels: Mapping[str, Mask]) -> Mapping[str, Integers]:
    """Return the numbers of the states that carry each label, without making a mask for each."""
    return labels._members if isinstance(labels, Labels) else {name: np.flatnonzero(labels[name]) for name in labels}


def _available(pairs: Pairs, maximize: bool, place: Callable[[int], str]) -> Pairs:
    finite = np.isfinite(pairs.amount)
    if finite.all():
        return pairs
    name, mark = ("reward", -np.inf) if maximize else ("cost", np.inf)
    wrong = ~finite & (pairs.amount != mark)
    if wrong.any():
        pair = int(wrong.argmax())
        raise ModelError(
            f"{place(pairs.row[pair])}the {name} of {pairs.describe(pair)} is {_show(pairs.amount[pair])}. "
            f"It must be finite, or {mark} where the action is unavailable."
        )
    return pairs.select(finite)


def _with_valid_entries(pairs: Pairs, place: Callable[[int], str]) -> Pairs:
    entries = pairs.matrix.data
    if not entries.size or (entries.min() >= 0 and entries.max() < np.inf):
        return pairs
    used = pairs.matrix[pairs.row]  # The row of an unavailable action may hold anything.
    wrong = np.flatnonzero(~((used.data >= 0) & (used.data < np.inf)))
    if wrong.size:
        entry = wrong[0]
        pair = int(np.searchsorted(used.indptr, entry, side="right")) - 1
        raise ModelError(
            f"{place(pairs.row[pair])}{pairs.describe(pair)} moves to state {used.indices[entry]} with probability "
            f"{_show(used.data[entry])}, but a probability must be finite and cannot be negative."
        )
    return replace(pairs, row=np.arange(pairs.row.size), matrix=used)


def _normalise(pairs: Pairs, rounding: float, place: Callable[[int], str]) -> None:
    """Rescale the rows that miss 1 by rounding, in place."""
    matrix = pairs.matrix
    sums = row_sums(matrix)
    miss = np.abs(sums[pairs.row] - 1)
    lengths = np.diff(matrix.indptr)
    for pair in map(int, np.flatnonzero(miss > rounding)):
        row = pairs.row[pair]
        if miss[pair] > _single_precision_error(matrix.data[matrix.indptr[row] : matrix.indptr[row + 1]]):
            raise ModelError(
                f"{place(row)}the row of probabilities of {pairs.describe(pair)} does not sum to 1, "
                f"but to {_show(sums[row])}."
            )
    divisors = np.ones_like(sums)
    divisors[pairs.row] = sums[pairs.row]
    matrix.data /= np.repeat(divisors, lengths)


def _single_precision_error(row: Floats) -> float:
    """Return how far a long row may miss 1 if it was normalised in single precision, and 0 if it was not."""
    single = row.max(initial=0) <= 1 and np.array_equal(row, row.astype(np.float32))
    return min(ROUNDING * row.size**0.5, 1e-5) if single else 0


def _show(number: float) -> str:
    return "NaN" if np.isnan(number) else repr(float(number))
