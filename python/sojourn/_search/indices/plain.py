"""Lowering a plain model, or the events that a user has added to a network, into moves for the search."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sojourn._engine.effects import Branch
from sojourn._engine.learner import Allocation, Alternative, Factor, Move, Process
from sojourn._engine.lowering import Event, lower
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, Variable, as_expr, is_zero, substitute, walk, where
from sojourn._lang.network.algebra import Truth, all_of, any_of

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
    reads = [{leaf._index for leaf in walk(limit) if isinstance(leaf, Variable)} for limit in limits]

    def shifts_of(branch: Branch) -> dict[int, Expr]:
        variables = model.variables
        return {at: read(value) if relative else read(value) - variables[at] for at, value, relative in branch.updates}

    def can_fire(event: Event, branch: Branch) -> Truth:
        conditions: list[Truth] = [read(when) for when in (event.when, branch.when) if when is not None]
        targets = {}
        for index, shift in shifts_of(branch).items():
            variable, known = model.variables[index], shift._value if shift._op == "constant" else None
            target = targets[index] = variable + shift
            if variable.min is not None and (known is None or known < 0):
                conditions.append(target > variable.min - 0.5 if known is None else variable >= variable.min - known)
            if variable.max is not None and (known is None or known > 0):
                conditions.append(target < variable.max + 0.5 if known is None else variable <= variable.max - known)

        def moved(leaf: Expr) -> Expr:
            return targets.get(leaf._index, leaf) if isinstance(leaf, Variable) else leaf

        touched = (limit for limit, own in zip(limits, reads, strict=True) if own & targets.keys())
        return all_of([*conditions, *(substitute(limit, moved) for limit in touched)])

    def add(event: Event, factors: tuple[Factor, ...], is_open: Truth) -> None:
        whens = [all_of([is_open, can_fire(event, branch)]) for branch in event.branches]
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
            is_open = True if option.when is None else read(option.when)
            able = [can_fire(event, branch) for event in option.events for branch in event.branches]
            when = any_of(able) if option.when is None and able else is_open
            alternatives.append(own := Alternative(model.decisions[decision].name, option.name, as_expr(when)))
            process.charges += [] if option.cost is None else [(guarded(when, read(option.cost)), own)]
            for event in option.events:
                add(event, (own,), is_open)
        process.allocations += [Allocation(ONE, alternatives)] if alternatives else []
