"""The simulator's state: the network's variables, and more for what the solver has in its decisions or its clock."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from sojourn._engine.customers.setup import Setup
from sojourn._engine.timeline import Calendar
from sojourn._lang.description import Activity
from sojourn._lang.expr import Expr, Variable, where
from sojourn._lang.network.parts import Service
from sojourn._lang.network.points import origin_of
from sojourn._lang.rules import Rule, has_kind
from sojourn._lang.schedules import by_piece, schedules_in


class State:
    def __init__(self, setup: Setup, recorded: Sequence[Expr]) -> None:
        self._setup, written = setup, setup.written
        self.variables = list(written.variables)
        preemptive = [each for each in setup.layout.services if not each.phases]
        self.serving = {each: self._variable(f"{each.pool}_{each.name}") for each in preemptive}
        self.origin = replace(origin_of(written), serving=self.serving)
        self.shares = {  # Of the time, for each option of the user's own controls.
            control: [self._variable(f"share of {option} in {control}") for option in options]
            for control, options in written.controls.items()
        }
        self.calendar = Calendar(schedules_in([written, setup.rules, setup.joint, recorded]), "continuous")
        self.spans, self.piece = self.calendar.pieces(), self._variable("piece of the cycle")
        self.turns = {  # For sj.fifo(): when each service's next customer joined.
            each: self._variable(f"next for {each.pool}_{each.name}")
            for each in setup.layout.services
            if has_kind("fifo", setup.rules.get(each.pool))
        }

    def _variable(self, name: str) -> Variable:
        """Add a variable that messages leave out."""
        self.variables.append(Variable(f"\0{len(self.variables)} {name}", len(self.variables), 0, None, 0))
        return self.variables[-1]

    def in_service(self, service: Service) -> list[Variable]:
        """Return the variables that count the customers whose service is running."""
        return list(service.phases) or [self.serving[service]]

    def options(self) -> Iterator[tuple[Variable, Activity]]:
        """Yield the options of the user's own controls, each after its share of the time."""
        for control, options in self._setup.written.controls.items():
            yield from zip(self.shares[control], options.values(), strict=True)

    def in_time(self, holder: Any) -> Any:
        """Return an expression, an effect or a rule in which the piece of the cycle stands for the time."""
        return by_piece(holder, [begin for begin, _ in self.spans], self.piece)

    def written_out(self, rule: Any, decision: str) -> Any:
        """Return a decision's rule in these variables alone."""
        if not isinstance(rule, Rule):
            return rule
        if rule._kind == "fifo":
            services = self._setup.layout.services_of(decision)
            return Rule("argmax", tuple(each.name for each in services), tuple(-self.turns[each] for each in services))
        terms = tuple(self.in_time(self.origin.read(term)) for term in rule._terms)
        return replace(rule, _parts=tuple(self.written_out(part, decision) for part in rule._parts), _terms=terms)


def during(share: Expr, amount: Expr) -> Expr:
    """Return a rate or a cost of an option that has this share of the time. Without any, it need not be defined."""
    return where(share > 0, share * amount, 0)
