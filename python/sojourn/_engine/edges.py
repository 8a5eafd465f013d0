"""A built model's transitions as a list, with the probabilities that its rules give them."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from sojourn._base.arrays import Floats, Ints, Mask
from sojourn._base.errors import ModelError
from sojourn._engine.built import Built
from sojourn._engine.lowering import Event
from sojourn._engine.points import RuleFollower
from sojourn._engine.successors import Successors

_ENTRIES_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class Edges:
    """An entry for each state and each branch that can fire there, whatever its rate."""

    source: Ints
    target: Ints
    branch: Ints
    rate: Floats
    cost: Floats
    share: Floats  # The probability that the rules give it. Decisions without a rule count as 1.

    def __getitem__(self, rows: Mask | NDArray[np.intp]) -> Edges:
        return Edges(*(getattr(self, each.name)[rows] for each in fields(self)))


class EdgeReader:
    def __init__(self, built: Built) -> None:
        if built.description.signals() or not built.description.has_plain_events:
            raise ModelError(
                "a network with signals or draws gives its gain, values and measures, but not its waits or the "
                "decisions in a state; write an event for each outcome"
            )
        self._built, self._model = built, built.lowered
        self._successors = Successors(built, lambda _: None)
        self._follow = RuleFollower(built.lowered)
        under = {event.number: (decision, place) for decision, place, event in self._model.controlled_events()}
        rows = [
            (
                event.number,
                *under.get(event.number, (-1, -1)),
                -1 if event.decision is None else event.decision,
                each.alternative,
            )
            for event in self._model.events
            for each in event.branches
        ]
        # By branch. A control or a decision that it lacks is -1.
        self.event, self.control, self.option, self.decision, self.alternative = (
            np.array(rows, dtype=np.int32).reshape(-1, 5).T
        )

    def edges(self, numbers: Ints | None = None, only: Event | None = None) -> Edges:
        """Return those from some states, which ascend, or from all; and of one event, or of all."""
        numbers = np.arange(self._built.mdp.size, dtype=np.int32) if numbers is None else numbers
        step = _ENTRIES_AT_ONCE // (len(self.event) + 1) + 1
        parts = [self._from(numbers[first : first + step], only) for first in range(0, len(numbers) or 1, step)]
        return Edges(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(Edges)))

    def options(self, numbers: Ints, decision: int) -> tuple[Floats, Floats]:
        """Return, by option of a control and state, its cost (infinite if unavailable) and its rule's share."""
        table, rows = self._successors(numbers), self._rows_of(decision)
        available = table.available[rows]
        return np.where(available, table.costs.value[rows], np.inf), self._ruled(
            decision, self._built.points(numbers), available
        )

    def under(self, edges: Edges, taken: Ints) -> Edges:
        """Return the edges with the shares of a policy. `taken` has its alternatives, by state and decision."""
        is_open = np.array([*(each.rule is None for each in self._model.decisions), False])
        share = edges.share.copy()
        for decisions, alternatives in (self.control, self.option), (self.decision, self.alternative):
            rows = np.flatnonzero(is_open[decisions][edges.branch])
            branches = edges.branch[rows]
            share[rows] *= taken[edges.source[rows], decisions[branches]] == alternatives[branches]
        return replace(edges, share=share)

    def _rows_of(self, decision: int) -> slice:
        first = 1
        for control in self._model.controls:
            if control.decision == decision:
                return slice(first, first + len(control.options))
            first += len(control.options)
        raise KeyError(decision)

    def _ruled(self, decision: int | None, points: NDArray[np.int64], available: Mask) -> Floats:
        shares = available.astype(float)
        if (
            decision is not None
            and self._model.rule_of(decision) is not None
            and (arises := available.any(axis=0)).any()
        ):
            shares[:, arises] = self._follow(decision, points[arises], np.ascontiguousarray(available[:, arises]))
        return shares

    def _from(self, numbers: Ints, only: Event | None) -> Edges:
        table, points = self._successors(numbers), self._built.points(numbers)
        options = {
            control.decision: self._ruled(control.decision, points, table.available[self._rows_of(control.decision)])
            for control in self._model.controls
        }
        is_open, shares = np.zeros(table.targets.shape, dtype=bool), np.zeros(table.targets.shape)
        for event in self._model.events if only is None else [only]:
            control, option = int(self.control[event.first_branch]), int(self.option[event.first_branch])
            in_force = 1.0 if control < 0 else options[control][option]
            is_open[event.span] = (table.targets[event.span] >= 0) & (
                control < 0 or table.available[self._rows_of(control)][option]
            )
            places = [branch.alternative for branch in event.branches]
            count = 1 if event.decision is None else len(self._model.decisions[event.decision].alternatives)
            available = np.zeros((count, len(numbers)), dtype=bool)
            available[places] = is_open[event.span] & (in_force > 0)
            shares[event.span] = self._ruled(event.decision, points, available)[places] * in_force
        branch, column = np.nonzero(is_open)
        rate, cost = table.rates.value[self.event[branch], column], table.impulses.value[is_open]
        return Edges(numbers[column], table.targets[is_open], branch.astype(np.int32), rate, cost, shares[is_open])
