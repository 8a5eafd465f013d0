"""The map from a network's plain model back to the network's own names."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from sojourn._base.errors import ModelError, unknown_name
from sojourn._lang.description import Description, decisions_of
from sojourn._lang.expr import Expr, maximum, minimum
from sojourn._lang.network.compiling import Compilation
from sojourn._lang.network.parts import Layout
from sojourn._lang.network.points import DependsOnDecision, origin_of
from sojourn._lang.network.wording import reworded
from sojourn._lang.rules import RuleLike


class Wiring:
    def __init__(self, written: Description, rules: Mapping[str, RuleLike], left_open: Collection[str] = ()) -> None:
        """`rules` are by the network's decisions. The plain model's that are `left_open` follow a solved policy."""
        assert written.layout is not None
        self.written, self.rules, self.left_open = written, rules, tuple(left_open)
        self.layout: Layout = written.layout

    @cached_property
    def compiled(self) -> Compilation:
        return Compilation(self.written, self.rules, self.left_open)

    def model(self) -> Description:
        """Return the plain model."""
        return replace(self.compiled.model.copy(), wiring=self)

    def alternatives(self) -> dict[str, list[str]]:
        """Return the alternatives of each decision that users see."""
        return decisions_of(self.written)

    def read(self, expr: Expr, what: str) -> Expr:
        """Return the expression with its counts written out. `what` is the subject of the error."""
        return origin_of(self.written).read(expr, what)

    def reworded(self, error: ModelError) -> ModelError:
        """Return an error about the plain model in the network's own names."""
        error.args = (reworded(str(error), self.compiled),)
        return error

    def reads_decision(self, expr: Expr) -> bool:
        """Return whether the expression depends on what a preemptive pool does."""
        try:
            self.read(expr, "an expression")
        except DependsOnDecision:
            return True
        return False

    def without_decision(self, expr: Expr) -> Expr:
        """Return the expression in variables alone, at a point where it is about as large as any decision makes it."""
        origin, pool = origin_of(self.written), self.layout.pool
        shared = self.layout.allocated_services()
        idle = origin.started(dict.fromkeys(shared, 0)).read(expr)
        if not self.reads_decision(expr):
            return idle
        working = {each: minimum(origin.present(each.queue), pool[each.pool].servers) for each in shared}
        return maximum(abs(idle), abs(replace(origin, serving=working).read(expr)))

    def outcomes(self, event: str, choice: str | None) -> list[tuple[str, str | None]]:
        """Return the plain model's events and choices that count as one of the network's."""
        check_event(self.layout, self.written, event, choice)
        own = [
            each
            for each in self.compiled.model.events()
            if each.name == event and (choice is None or choice in each.choices)
        ]
        is_generated = any(name == event for name, _ in self.compiled.moves)
        return self._counted[event, choice] + [(event, choice)] * (bool(own) and not is_generated)

    @cached_property
    def _counted(self) -> dict[tuple[str, str | None], list[tuple[str, str | None]]]:
        found = defaultdict(list)
        for (event, choice), move in self.compiled.moves.items():
            names: list[tuple[str, str | None]] = [(tag, None) for tag in move.path.tags]
            names += [name for pick in move.path.picks for name in ((pick.decision, None), pick[:2])]
            for name in dict.fromkeys(names):
                found[name].append((event, choice or None))
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        return Wiring, (self.written, self.rules, self.left_open)


def check_event(layout: Layout, written: Description, event: str, choice: str | None) -> None:
    """Refuse names that `rate` does not know. A decision other than a pool's counts as an event with choices."""
    known: dict[str, list[str]] = {
        f"{q.name} {verb}": [] for q in layout.queues for verb in ("arrives", "lost", "abandons")
    }
    known |= {service.event: [] for service in layout.services}
    known |= {f"{source.name} arrives": [] for source in layout.sources}
    known |= {f"{each.queue} displaced": [] for each in layout.displacements}
    known |= {name: names for name, names in layout.alternatives().items() if name not in layout.pool}
    for each in written.events():
        known[each.name] = [*known.get(each.name, []), *each.choices]
        known[each.name] += [] if each.amount is None else map(str, each.amount._values)
    if event not in known:
        raise unknown_name("event", event, known)
    if choice is not None and not known[event]:
        raise ModelError(f"event {event!r} has no choices, so it has no choice {choice!r}")
    if choice is not None and choice not in known[event]:
        raise unknown_name(f"choice of {event!r} named", choice, known[event])
