"""Lowering a plain model, or the events that a user has added to a network, into moves for the search."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sojourn._engine.effects import Branch
from sojourn._engine.firing import can_fire, is_available
from sojourn._engine.learner import Allocation, Alternative, Factor, Move, Process
from sojourn._engine.lowering import Event, lower
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, Variable, as_expr, is_zero, where
from sojourn._lang.folding import Truth, all_of, rounded

ONE, ZERO = as_expr(1), as_expr(0)


class Quantity(NamedTuple):
    """A variable of the process that has features."""

    variable: Variable
    meaning: Expr | None  # How a rule reads it; None if only the critic does.
    is_stock: bool = True  # Whether it is likely to count customers, so that less is better.
    knee: int = 0  # A value at which servers run out.
    tabulated: Sequence[Expr] = ()  # Its features, if they do not depend on what a pilot run sees.


@dataclass(eq=False)
class Problem:
    process: Process
    quantities: list[Quantity] = field(default_factory=list)
    read: Callable[[Expr], Expr] = lambda expr: expr  # Writes a term of a rule in the variables of the process.
    hidden: dict[str, set[int]] = field(default_factory=dict)  # By decision: the variables that its rule may not read.

    def reads(self, decision: str, variable: int) -> bool:
        return variable not in self.hidden.get(decision, ())


def plain_problem(description: Description) -> Problem:
    """Return the process of a model that is not a network."""
    problem = Problem(Process(list(description.variables), description.alternatives()))
    problem.quantities += [Quantity(each, each) for each in description.variables]
    add_events(problem, description, [limit.condition for limit in description.limits])
    problem.process.charges += [(problem.read(cost), None) for cost in description.free.costs]
    return problem


def guarded(condition: Truth, value: Expr) -> Expr:
    """Return the value where the condition holds, and 0 elsewhere."""
    return value if condition is True or is_zero(value) else where(condition, value, 0)


def add_events(problem: Problem, description: Description, limits: Sequence[Expr]) -> None:
    """Add the description's events and controls. Targets must meet the `limits`, which are in variables alone."""
    process, read, model = problem.process, problem.read, lower(description)

    def shifts_of(branch: Branch) -> dict[int, Expr]:
        values = [(at, read(rounded(value)), relative) for at, value, relative in branch.updates]
        return {at: value if relative else value - model.variables[at] for at, value, relative in values}

    def fires(event: Event, branch: Branch) -> Truth:
        condition = can_fire(event.when, branch, model.variables, limits)
        return condition if isinstance(condition, bool) else read(condition)

    def add(event: Event, factors: tuple[Factor, ...], is_open: Truth) -> None:
        whens = [all_of([is_open, fires(event, branch)]) for branch in event.branches]
        picks: list[tuple[Factor, ...]] = [()]
        if event.decision is not None:
            decision = model.decisions[event.decision].name
            own = [Alternative(decision, b.name, as_expr(when)) for b, when in zip(event.branches, whens, strict=True)]
            process.allocations.append(Allocation(ONE, own))
            picks = [(each,) for each in own]
        for branch, when, pick in zip(event.branches, whens, picks, strict=True):
            cost = ZERO if branch.cost is None else guarded(when, read(branch.cost))
            rate = guarded(when, read(event.rate))
            process.moves.append(Move(event.name, rate, factors + pick, cost, shifts_of(branch)))

    for event in model.free.events:
        add(event, (), True)
    for decision, options in model.controls:
        alternatives = []
        for option in options:
            is_open = None if option.when is None else read(option.when)
            when = is_available(is_open, [fires(event, branch) for event in option.events for branch in event.branches])
            alternatives.append(own := Alternative(model.decisions[decision].name, option.name, as_expr(when)))
            process.charges += [] if option.cost is None else [(guarded(when, read(option.cost)), own)]
            for event in option.events:
                add(event, (own,), True if is_open is None else is_open)
        process.allocations += [Allocation(ONE, alternatives)] if alternatives else []
