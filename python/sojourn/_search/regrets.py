"""What each alternative would lose in each state, weighted by the time spent there.

By the performance difference formula (Cao 2007), a policy p costs more than a policy q by the sum over the states of
p's occupation times the advantage, under q's values, of what p picks. With the occupation of a policy close to p,
that predicts the cost of every short rule without solving anything.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn._base.arrays import Ints, Mask
from sojourn._base.errors import ModelError
from sojourn._engine import Built, Evaluator, Floats, Solved, Successors
from sojourn._engine.lowering import Event
from sojourn._lang.expr import Expr

_MOST_STATES = 12_000  # In one sample,
_MOST_ENTRIES = 2_000_000  # and that times the branches.
_FLOOR = 1e-7  # The weight that all states share evenly, so that the rule is sensible where the policy never goes.
_TIE = 1e-10


class Regrets(NamedTuple):
    """One decision, with a column for each of some states in which there is a choice."""

    features: Floats  # By feature.
    losses: Floats  # By alternative: weighted, and 0 for the best and for those that are not available.
    available: Mask  # By alternative.


def pooled(parts: Sequence[Regrets], weights: Sequence[float]) -> Regrets:
    """Return the regrets of several models or policies as one."""
    scaled = [part._replace(losses=weight * part.losses) for part, weight in zip(parts, weights, strict=True)]
    return Regrets(*(np.concatenate(arrays, axis=1) for arrays in zip(*scaled, strict=True)))


def features_at(built: Built, features: Mapping[str, Expr], points: NDArray[np.int64]) -> Floats:
    """Return a row for each feature, and a column for each point."""
    table = Evaluator(features.values())(points).reshape(len(features), len(points))
    for row, column in np.argwhere(~np.isfinite(table))[:1]:
        pairs = zip(built.description.variables, points[column], strict=False)
        state = ", ".join(f"{variable.name}={value}" for variable, value in pairs)
        raise ModelError(f"the feature {list(features)[row]!r} is not a finite number in state ({state})")
    return table


def regrets_of(
    solved: Solved, occupation: Floats, decisions: Sequence[int], features: Mapping[str, Expr]
) -> list[Regrets]:
    """Return the regrets of these decisions under a solution's values, in a sample of the states."""
    built, found = solved.built, {}
    stage_of, taken = built.lowered.stage_of, solved.alternatives()
    for stage in {stage_of[decision] for decision in decisions}:
        numbers, weights = sample(built, occupation, stage)
        lookahead = _Lookahead(solved, numbers, taken[numbers].T)
        table = features_at(built, features, built.points(numbers))
        for decision in (each for each in decisions if stage_of[each] == stage):
            with np.errstate(invalid="ignore", over="ignore"):
                costs, available = lookahead.costs(decision)
            found[decision] = weighted(table, costs, available & (taken[numbers, decision] >= 0), weights)
    return [found[decision] for decision in decisions]


def weighted(features: Floats, costs: Floats, available: Mask, weights: Floats) -> Regrets:
    """Return the regrets of some costs, in those of the states that have a choice."""
    kept = available.sum(axis=0) > 1
    with np.errstate(invalid="ignore", over="ignore"):
        losses = _above_least(costs[:, kept], available[:, kept])
    return Regrets(features[:, kept], losses * weights[kept], available[:, kept])


def sample(built: Built, occupation: Floats, stage: int = 0) -> tuple[Ints, Floats]:
    """Return some states of a stage, and weights with which their sums estimate those under the occupation."""
    most = int(np.clip(_MOST_ENTRIES // len(built.lowered.branches or [0]), 1000, _MOST_STATES))
    weights = np.maximum(occupation[rows := built.rows_of(stage)], 0)
    numbers, count = np.arange(rows.start, rows.stop, dtype=np.int32), len(weights)
    weights = weights + _FLOOR * (weights.sum() or 1) / max(count, 1)
    if count <= most:
        return numbers, weights
    roots = np.sqrt(weights)
    chances = np.minimum(most * (0.6 * weights / weights.sum() + 0.35 * roots / roots.sum() + 0.05 / count), 1)
    places = np.flatnonzero(np.random.default_rng(0).random(count) < chances)
    return numbers[places], weights[places] / chances[places]


def _above_least(costs: Floats, available: Mask) -> Floats:
    """An infinite cost counts as far more than any finite one."""
    usable = available & np.isfinite(costs)
    losses = np.where(usable, costs - np.where(usable, costs, np.inf).min(axis=0), 0)
    losses[losses <= _TIE * np.where(usable, np.abs(costs), 0).max(axis=0)] = 0
    return np.where(available & ~usable & usable.any(axis=0), 1e3 * (losses.max(initial=0) or 1), losses)


class _Lookahead:
    """The cost per unit time of each alternative in some states, if the solution's values hold afterwards."""

    def __init__(self, solved: Solved, numbers: Ints, taken: Ints) -> None:
        built, solution = solved.built, solved.solution
        self._model, self._numbers, self._taken = built.lowered, numbers, taken
        self._successors = Successors(built, lambda _: None)
        self._table = self._successors(numbers)
        self._values = solved.step_factor * solution.values
        if (gains := solution.gains) is not None and np.ptp(gains) > 100 * solved.tol * np.abs(gains).max():
            self._values = self._values + 1e3 * (np.ptp(self._values) or 1) * gains / np.ptp(gains)  # Gains come first.
        idle = self._successors.idle_targets(numbers)
        unmoved = np.where(idle >= 0, idle, numbers)
        self._here = np.nan_to_num(self._values[unmoved], posinf=0, neginf=0)

    def costs(self, decision: int) -> tuple[Floats, Mask]:
        """Return the costs and what is available, by alternative and state."""
        table, shape = self._table, (len(self._model.decisions[decision].alternatives), len(self._numbers))
        costs, available = np.zeros(shape), np.zeros(shape, dtype=bool)
        for row, control, place in self._options():
            events = self._model.options[row].events
            if control == decision:
                available[place], costs[place] = table.available[row], table.costs.value[row]
                for event in events:
                    changes, fires = self._changes(event, table.available[row])
                    least = np.where(fires, changes, np.inf).min(axis=0)
                    costs[place] += np.where(fires.any(axis=0), table.rates.value[event.number] * least, 0)
            for event in (each for each in events if each.decision == decision):
                changes, fires = self._changes(
                    event, table.available[row] & (control < 0 or self._taken[control] == place)
                )
                own = [branch.alternative for branch in event.branches]
                costs[own] += np.where(fires, table.rates.value[event.number] * changes, 0)
                available[own] |= fires
        return costs, available

    def _options(self) -> Iterator[tuple[int, int, int]]:
        """Yield each option's row, its control's decision or -1, and its place in that control."""
        controls = [
            (-1, 0),
            *((each.decision, place) for each in self._model.controls for place in range(len(each.options))),
        ]
        return ((row, *pair) for row, pair in enumerate(controls))

    def _changes(self, event: Event, is_active: Mask) -> tuple[Floats, Mask]:
        """Return, by branch, its cost plus the change of value, and where it can fire."""
        targets = self._table.targets[event.span]
        fires = (targets >= 0) & is_active & (self._table.rates.value[event.number] > 0)
        after = self._values[targets]
        if event.branches[0].chance is not None and len(rows := np.flatnonzero(fires[0])):
            drawn = self._successors.outcomes(event.first_branch, self._numbers[rows])
            terms = drawn.costs.value + drawn.probabilities.value * self._values[drawn.targets]
            after[0, rows] = np.bincount(drawn.sources, terms, len(rows))
        return self._table.impulses.value[event.span] + after - self._here, fires
