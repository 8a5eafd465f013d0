"""The finite model in which a move that would pass a truncation pays a price, and leads to a reference state."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from operator import and_

from sojourn._analysis.truncation.proof.generator import Generator
from sojourn._analysis.truncation.proof.polynomials import minus
from sojourn._analysis.truncation.proof.regions import Algebra, Unprovable, explore
from sojourn._engine.effects import Branch
from sojourn._engine.firing import at_target
from sojourn._engine.lowering import Event, Option
from sojourn._lang.description import Activity, Description, Effect, EventData, Limit
from sojourn._lang.expr import Expr, Variable, as_expr, sides
from sojourn._lang.rules import Rule, RuleLike

_OUTWARD = "\nand leave"  # Ends the name of a choice's twin.


class Exits:
    """Each branch that can leave gets a twin, which fires just where the truncation blocks the branch itself."""

    def __init__(self, generator: Generator, clauses: Sequence[Expr]) -> None:
        self._generator = generator
        self._clauses = clauses
        self._leaves: dict[int, Expr] = {}  # By branch.
        for number, target in enumerate(generator.targets):
            if kept := [at_target(clause, target) for clause in clauses if self._may_break(clause, target)]:
                self._leaves[number] = generator.fires[number] & ~reduce(and_, kept)

    def _may_break(self, clause: Expr, target: list[Expr]) -> bool:
        if (pair := sides(clause)) is None:
            return True
        room = pair[1] - pair[0]
        after = at_target(room, target)

        def shrinks(algebra: Algebra) -> bool:
            return bool(algebra.least(minus(algebra.value(after), algebra.value(room))) < 0)

        try:
            return any(explore([self._generator.everywhere], shrinks, math.inf))
        except Unprovable:
            return True

    def model(self, reference: Sequence[int], price: Callable[[Sequence[Expr]], Expr]) -> Description:
        """Return the model in which leaving for a point costs `price(point)`."""
        model = self._generator.model
        home = {at: as_expr(value) for at, value in enumerate(reference)}

        def effects(number: int, branch: Branch) -> dict[str, Effect]:
            step, to = (
                {at: value for at, value, is_step in branch.updates if is_step == each} for each in (True, False)
            )
            found = {branch.name: Effect(step, to, branch.when, branch.cost, branch.by_signal)}
            if number in self._leaves:
                paid = price(self._generator.targets[number])
                cost = paid if branch.cost is None else paid + branch.cost
                found[branch.name + _OUTWARD] = Effect({}, home, self._leaves[number], cost, branch.by_signal)
            return found

        def events(event: Event) -> list[EventData]:
            pairs = enumerate(event.branches, event.first_branch)
            found = {name: effect for pair in pairs for name, effect in effects(*pair).items()}
            if event.decision is not None:
                name = model.decisions[event.decision].name
                return [EventData(name, event.rate, Effect({}, {}, event.when, None), found, event.signal)]
            ways = (
                effect if effect.to is home else effect._replace(when=_both(event, effect)) for effect in found.values()
            )
            return [EventData(event.name, event.rate, effect) for effect in ways]

        def activity(option: Option) -> Activity:
            costs = [] if option.cost is None else [option.cost]
            return Activity(option.when, costs, [each for event in option.events for each in events(event)])

        return Description(
            model.maximize,
            model.clock,
            variables=list(model.variables),
            limits=[*model.limits, *(Limit(clause, artificial=True) for clause in self._clauses)],
            free=activity(model.free),
            controls={
                model.decisions[decision].name: {option.name: activity(option) for option in options}
                for decision, options in model.controls
            },
            decisions=[decision.name for decision in model.decisions],
            rules=self._rules(),
        )

    def ending(self, goal: Expr | None) -> tuple[Description, Expr | None]:
        """Return the model that ends, at no cost, as soon as it leaves, and the goal that goes with it."""
        variables = self._generator.model.variables
        left = Variable(_OUTWARD, len(variables), 0, 1, 0)
        description = self.model([*(each.start for each in variables), 1], lambda _: as_expr(0))
        description.variables.append(left)
        for activity in description.activities():
            activity.costs = [(left == 0) * cost for cost in activity.costs]
        for event in description.events():
            event.rate = (left == 0) * event.rate
        return description, None if goal is None else goal | (left == 1)

    def _rules(self) -> dict[str, str | Rule]:
        model = self._generator.model
        twins = {
            (event.decision, branch.name)
            for event in model.events
            for number, branch in enumerate(event.branches, event.first_branch)
            if number in self._leaves
        }

        def with_twins(decision: int, rule: RuleLike) -> str | Rule:
            if isinstance(rule, Rule):
                return replace(rule, _parts=tuple(with_twins(decision, part) for part in rule._parts))
            assert isinstance(rule, str)
            return Rule("priority", (rule, rule + _OUTWARD)) if (decision, rule) in twins else rule

        return {name: with_twins(at, rule) for at, (name, _, rule) in enumerate(model.decisions) if rule is not None}


def _both(event: Event, effect: Effect) -> Expr | None:
    conditions = [when for when in (event.when, effect.when) if when is not None]
    return reduce(and_, conditions) if conditions else None
