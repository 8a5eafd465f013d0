"""Where a truncation distorts a solution.

The effect reaches well inside the boundary: near it, a policy may let a queue fill so that arrivals are lost. How far
depends on the load, the costs and the policy, so it is measured, by solving again with the limits moved out.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sojourn._base.arrays import Floats, Ints, Mask
from sojourn._base.errors import ModelError, NotConverged, TooLarge
from sojourn._engine import Built, Context, Solved, solve_built
from sojourn._lang.description import Limit
from sojourn._lang.expr import clauses, sides, variables_in

CHEAP_STATES = 200_000  # A wider model may always have this many.
_LARGE_STATES = 1_000_000  # Beyond this, a model is solved again only on request.


class Distortion:
    def __init__(self, solved: Solved, cheap_states: int = CHEAP_STATES) -> None:
        self._solved, self._cheap_states = solved, cheap_states
        self._built = solved.built
        limits = self._built.description.limits
        self._clauses = [clause for limit in limits if limit.artificial for clause in clauses(limit.condition)]

    def blocked(self, numbers: Ints) -> Mask:
        """Return whether a truncation blocks an event or a choice in each of these states."""
        if not self._clauses:
            return np.zeros(len(numbers), dtype=bool)
        return np.asarray(self._built.blocking_truncations()[numbers] != 0)

    def distorted(self, order: Ints, changes: Callable[[Solved, Ints], Mask]) -> Mask:
        """Return the zone among these states. `changes(wider, numbers)` tells which of them differ in a wider model."""
        if (wider := self.wider(insist=True)) is None:
            return self.blocked(order)
        numbers = wider.built.numbers(self._built.points(order)).astype(np.int32)
        changed = changes(wider, np.maximum(numbers, 0)) & (numbers >= 0)
        is_timed = (order < self._built.mdp.timed_size).all()  # A stage's states have no depth.
        return self.blocked(order) | (self.zone(order, changed) if is_timed else changed)

    def wider(self, *, insist: bool) -> Solved | None:
        """Return the solution with the limits moved out, or None if that fails, or is dear and not insisted on."""
        return self._wider if insist or self._built.mdp.size <= _LARGE_STATES else None

    def zone(self, numbers: Ints, changed: Mask) -> Mask:
        """Return which of these states are as near to a limit as the deepest that `changed` when it was moved."""
        depths = np.array([room[numbers] / room.max() for room in self._room.values()])
        nearest = depths.argmin(axis=0)
        zone = np.zeros(len(numbers), dtype=bool)
        for limit, depth in enumerate(depths):
            zone |= depth <= depth[changed & (nearest == limit)].max(initial=-1)
        return zone

    @cached_property
    def _room(self) -> dict[int, Floats]:
        """For each clause that is an inequality, by how much each state meets it."""
        rooms = {}
        for place, clause in enumerate(self._clauses):
            if pair := sides(clause):
                rooms[place] = self._built.tabulate(pair[1] - pair[0], "a truncation")
        return {place: room for place, room in rooms.items() if room.max() > 0}

    @cached_property
    def _wider(self) -> Solved | None:
        solved = self._solved
        if not solved.solution.converged or not self._clauses:
            return None
        context = Context(0, 60 + 20 * (self._built.mdp.build_seconds + solved.solution.stats.solve_seconds), None)
        try:
            if not self._room:
                return None
            description = self._built.description.copy()
            description.limits = [limit for limit in description.limits if not limit.artificial] + self._wider_limits()
            built = Built(description, context, solved.objective)
            wider = solve_built(built, solved.objective, solved.tol, "auto", context, solved)
        except (ModelError, NotConverged, TooLarge):  # A model need not make sense beyond its truncation.
            return None
        return wider if wider.solution.converged else None

    def _wider_limits(self) -> list[Limit]:
        """Move each limit out to about twice the states, or in a small model to twice its distance."""
        limited = variables_in(*self._clauses)
        factor = min(2.0, max(2.0, self._cheap_states / self._built.mdp.size) ** (1 / max(len(limited), 1)))
        limits = []
        for place, clause in enumerate(self._clauses):
            if place in self._room and (pair := sides(clause)):
                reach = float(self._room[place].max())
                clause = pair[0] <= pair[1] + max((factor - 1) * reach, min(1.0, reach))
            limits.append(Limit(clause, artificial=True))
        return limits
