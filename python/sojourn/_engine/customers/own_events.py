"""The events that users add to a network, as its simulator of customers takes them."""

from __future__ import annotations

from collections.abc import Iterator

from sojourn._engine.customers.setup import Setup
from sojourn._engine.customers.state import State
from sojourn._engine.effects import Branch, branch_of, by_amount
from sojourn._engine.firing import can_fire, is_available
from sojourn._engine.lowering import Event
from sojourn._lang.description import Activity, EventData, Limit
from sojourn._lang.expr import Expr, as_expr
from sojourn._lang.folding import Truth, all_of, any_of


class OwnEvents:
    """Each choice, and each value of an amount, becomes an event without a decision, whose `when` has the limits."""

    def __init__(self, setup: Setup, state: State) -> None:
        written, origin = setup.written, state.origin
        self._written, self._state = written, state
        real = [*origin.room_limits(), *(origin.line(name) >= 0 for name in origin.layout.queue)]
        self.limits = [Limit(origin.read(as_expr(each)), False) for each in (*real, *origin.requires)]
        self.limits += [Limit(origin.read(each), True) for each in setup.truncations]
        self.branches: list[Event] = []
        self.places: dict[EventData, list[int]] = {}  # Among the branches.
        self.can_fire: dict[EventData, Expr] = {}
        for event in written.events():
            own, first = list(self._branches_of(event)), len(self.branches)
            self.places[event] = list(range(first, first + len(own)))
            self.can_fire[event] = as_expr(any_of(as_expr(each.when) for each in own))
            for number, branch in zip(self.places[event], own, strict=True):
                self.branches.append(Event(event.name, number, number, as_expr(0), None, None, (branch,), None))

    def is_available(self, option: Activity) -> Truth:
        return is_available(option.when, [self.can_fire[event] for event in option.events])

    def _branches_of(self, event: EventData) -> Iterator[Branch]:
        names = self._written.alternatives()[event.name] if event.choices else [""]
        for name, effect in event.outcomes():
            when = all_of(each for each in (event.effect.when, effect.when) if each is not None)
            read = self._state.in_time(self._state.origin.read_effect(effect._replace(when=as_expr(when))))
            branch = branch_of(name, names.index(name), read, len(self._state.variables), has_draws=bool(event.draws))
            yield from map(self._limited, [branch] if event.amount is None else by_amount(branch, event.amount._values))

    def _limited(self, branch: Branch) -> Branch:
        limits = (limit.condition for limit in self.limits)
        return branch._replace(when=as_expr(can_fire(None, branch, self._written.variables, limits)))
