"""The derivative of the headline number under a fixed policy:

    sum over states of  occupation * (d cost + sum over moves of  d rate * (value of the target - value here)).

The cost includes rate * impulse cost, with what a signal adds to that. The occupation takes one linear solve, which
all parameters share. Where the gain differs between states, the time spent on the way to a closed class adds
d rate * (gain of the target - gain here).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn._analysis.measures import LongRun
from sojourn._analysis.sensitivity.calculus import Calculus, no_derivative, uses
from sojourn._analysis.sensitivity.flows import Flows, Numbers
from sojourn._analysis.sensitivity.shares import rules_of_kind
from sojourn._base.arrays import Floats, Ints, Mask
from sojourn._base.errors import ModelError, NotAvailable, NotConverged, unknown_name
from sojourn._engine import Solved, Successors
from sojourn._lang.expr import Expr, Parameter
from sojourn._lang.objectives import Average, Horizon, Total

_CHUNK = 2**20  # States times branches.
_FEWEST_BRANCHES = 16


class Slope(NamedTuple):
    amount: float
    size: float  # The sum of the sizes of its terms.
    size_at_limits: float  # Of the terms at automatic limits. It is infinite if a rate of 0 may lead past them.


class Sensitivities:
    """The derivatives of one solution."""

    def __init__(self, solved: Solved, long_run: LongRun) -> None:
        self._solved = solved
        self._long_run = long_run

    def slope_in(self, name: str | Parameter) -> Slope:
        """Return the derivative of the headline number in a parameter, in the sign that users see."""
        solved = self._solved
        description = solved.built.description
        name = name.name if isinstance(name, Parameter) else name
        if not isinstance(name, str) or name not in description.parameters:
            raise unknown_name("parameter", name, description.parameters)
        if isinstance(solved.objective, Horizon):
            raise NotAvailable(
                "sensitivities are for Average, Discounted and Total; for a Horizon, solve at two values"
            )
        for use, expr in _structure(solved):
            if uses(expr, name):
                wiring, error = self._solved.built.description.wiring, no_derivative(name, use)
                raise error if wiring is None else wiring.reworded(error)
        calculus = Calculus(name, 1)
        rising = self._slope(calculus)
        if calculus.may_kink:
            falling = self._slope(Calculus(name, -1))
            if abs(rising.amount + falling.amount) > solved.tol * rising.size:
                raise ModelError(
                    f"the answer has a kink at {name} = {description.parameters[name]._number}, where a minimum, "
                    "maximum or abs changes sides, or a rule's cut meets a jump in a signal's density: its slope is "
                    f"{description.reported(-falling.amount):.7g} below that value and "
                    f"{description.reported(rising.amount):.7g} above it"
                )
        slope = description.reported(float(rising.amount))
        if not solved.solution.converged:
            raise NotConverged(
                "the result has not converged, so its sensitivities may be far off. Raise tol or max_seconds.",
                slope,
            )
        return rising._replace(amount=slope)

    def _slope(self, calculus: Calculus) -> Slope:
        solution, weights, passage = self._solved.solution, self._occupation, self._passage
        amount = size = size_at_limits = 0.0
        wakes = wakes_growth = False
        for numbers, flows in self._flows(calculus, (weights > 0) | (passage > 0)):
            with np.errstate(all="ignore"):
                local = flows.cost_slope + self._solved.step_factor * _drift(flows, numbers, solution.values)
                terms = weights[numbers] * local
                if solution.gains is not None:
                    terms += passage[numbers] * _drift(flows, numbers, solution.gains)
            if (steep := ~np.isfinite(terms) | (self._rests[numbers] & (local != 0))).any():
                point = self._solved.built.points(numbers[steep][:1].astype(np.int32))[0]
                variables = self._solved.built.description.variables
                state = ", ".join(f"{each.name}={value}" for each, value in zip(variables, point, strict=False))
                raise ModelError(f"the answer has no finite derivative in {calculus.name!r}, owing to state ({state})")
            amount, size = amount + terms.sum(), size + np.abs(terms).sum()
            size_at_limits += np.abs(terms[self._at_automatic_limits[numbers]]).sum()
            wakes_growth |= flows.wakes_growth
            wakes |= any(((rate.value == 0) & (target != numbers[rows])).any() for rate, target, rows in flows.moves)
        if wakes and isinstance(self._solved.objective, Average) and self._changes_classes(calculus):
            raise ModelError(
                f"the gain has no derivative in {calculus.name!r}: any change of it sets off an event whose rate is "
                "now 0, and which leads to states that the policy never comes back from"
            )
        size_at_limits += size * weights[self._at_automatic_limits].sum() / (weights.sum() or 1)
        is_unforeseen = wakes_growth and self._at_automatic_limits.any()
        return Slope(float(amount), float(size), math.inf if is_unforeseen else float(size_at_limits))

    def _flows(self, calculus: Calculus, states: Mask) -> Iterator[tuple[Numbers, Flows]]:
        every = np.flatnonzero(states)
        built = self._solved.built
        successors = Successors(built, calculus.slope)
        chunk = max(_CHUNK // max(len(built.lowered.branches), _FEWEST_BRANCHES), 1)
        for begin in range(0, len(every), chunk):
            numbers = every[begin : begin + chunk]
            with np.errstate(all="ignore"):
                flows = Flows(self._solved, self._taken, calculus, numbers, successors)
            yield numbers, flows

    def _changes_classes(self, calculus: Calculus) -> bool:
        """Return whether the moves that have a rate of 0 and a derivative join a visited closed class to another."""
        size = self._solved.built.mdp.size
        moves = [
            (numbers[rows], target, rate.value > 0)
            for numbers, flows in self._flows(calculus, np.ones(size, dtype=bool))
            for rate, target, rows in flows.moves
        ]
        sources, targets, is_live = map(np.concatenate, zip(*moves, strict=True))
        before, was_closed = _classes(sources[is_live], targets[is_live], size)
        after, is_closed = _classes(sources, targets, size)
        _, representatives = np.unique(before, return_index=True)
        merged = np.bincount(after[representatives[was_closed]], minlength=len(is_closed))
        visited = after[self._long_run.shares > 0]
        return not (is_closed[visited] & (merged[visited] == 1)).all()

    @cached_property
    def _occupation(self) -> Floats:
        solved = self._solved
        return (
            self._long_run.shares
            if isinstance(solved.objective, Average)
            else solved.occupation(solved.built.context())
        )

    @cached_property
    def _passage(self) -> Floats:
        """By state, the time spent there before a closed class is entered, if it matters which."""
        gains = self._solved.solution.gains
        if gains is None or np.ptp(gains) == 0:
            return np.zeros(len(self._occupation))
        return np.where(self._long_run.shares > 0, 0, self._solved.undiscounted_occupation())

    @cached_property
    def _rests(self) -> Mask:
        """By state, whether a total counts all the time for which the policy rests there, which has no end."""
        objective = self._solved.objective
        if isinstance(objective, Total) and objective.until is None:
            return self._long_run.shares > 0
        return np.zeros(len(self._occupation), dtype=bool)

    @cached_property
    def _at_automatic_limits(self) -> Mask:
        built = self._solved.built
        return built.tabulate(built.description.at_automatic_limit(), "a limit") > 0

    @cached_property
    def _taken(self) -> Ints:
        return self._solved.alternatives()


def _drift(flows: Flows, numbers: Numbers, values: Floats) -> Floats:
    """Return the derivative of the rate at which the moves change `values`."""
    drift = np.zeros(len(numbers))
    for rate, target, rows in flows.moves:
        terms = np.where(rate.slope != 0, rate.slope * (values[target] - values[numbers[rows]]), 0)
        drift += terms if isinstance(rows, slice) else np.bincount(rows, terms, len(numbers))
    return drift


def _classes(sources: Numbers, targets: Numbers, size: int) -> tuple[Numbers, Mask]:
    """Return each state's communicating class, and whether each class is closed."""
    from scipy.sparse import csgraph, csr_matrix

    graph = csr_matrix((np.ones(len(sources)), (sources, targets)), (size, size))
    count, labels = csgraph.connected_components(graph, connection="strong")
    is_closed = np.ones(count, dtype=bool)
    is_closed[labels[sources][labels[sources] != labels[targets]]] = False
    return labels, is_closed


def _structure(solved: Solved) -> Iterator[tuple[str, Expr | None]]:
    """Yield the expressions that decide what is a state and what can happen there, each with its role."""
    model, objective = solved.built.lowered, solved.objective
    yield from model.structure()
    blind = {event.decision for event in model.events if event.signal is None}
    blind |= {control.decision for control in model.controls}
    for number, (name, _, root) in enumerate(model.decisions):
        # A condition on a signal may move smoothly, which `ruled_portions` judges.
        for rule in rules_of_kind(root, "cases") if root is not None and number in blind else ():
            yield from ((f"a condition of the rule for {name!r}", term) for term in rule._terms)
    if isinstance(objective, Total) and isinstance(objective.until, Expr):
        yield "the condition `until`", objective.until
