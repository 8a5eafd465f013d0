"""A network's queues, pools and services as the engine's records, explained in simulate/customers/network.hpp."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import starmap
from typing import Any

from sojourn import _core
from sojourn._engine.customers.decisions import NONE, Decisions
from sojourn._engine.customers.own_events import OwnEvents
from sojourn._engine.customers.setup import Setup, reads_phases
from sojourn._engine.customers.state import State, during
from sojourn._engine.lowering import without_events
from sojourn._engine.spec import Compiler
from sojourn._engine.timeline import Calendar
from sojourn._lang.arithmetic import fixed_value
from sojourn._lang.expr import Expr, as_expr, total, variables_in, where
from sojourn._lang.folding import Truth
from sojourn._lang.network.durations import Duration
from sojourn._lang.network.moves import ABANDONS, ARRIVES, CLOCK, ENDS, OWN
from sojourn._lang.network.parts import IDLE, Count, Service, Source, Way
from sojourn._lang.rules import Rule, has_kind, rules_in
from sojourn._lang.schedules import schedules_in


class Translator:
    def __init__(self, setup: Setup, state: State, decisions: Decisions, recorded: Sequence[Expr]) -> None:
        self._setup, self._layout, self._state, self._origin = setup, setup.layout, state, state.origin
        self._decisions, self._decision = decisions, decisions.number
        self._queues = {name: place for place, name in enumerate(setup.layout.queue)}
        self._reads_phases = reads_phases(setup, recorded)
        self._own = OwnEvents(setup, state)
        model = without_events(state.variables, decisions.all, self._own.limits)
        self.compiler = Compiler(replace(model, free=model.free._replace(events=tuple(self._own.branches))))
        # The pools decide anew when one of these schedules changes, but not for one that is only recorded.
        self.calendar = Calendar(schedules_in([setup.written, setup.rules]), "continuous")

    def network(self, averaged: Sequence[Expr]) -> Any:
        """Return the whole, with the expressions whose averages over time are wanted."""
        engine, layout, queues = _core.customers, self._layout, self._queues
        return engine.Network(
            [self._queue(place) for place in range(len(queues))],
            [self._pool(pool.name) for pool in layout.pools],
            list(starmap(self._service, enumerate(layout.services))),
            [*starmap(self._source, enumerate(layout.inflows())), *self._own_events()],
            list(map(self._control, self._setup.written.controls)),
            [engine.Room(room.size, [queues[each] for each in room.queues]) for room in layout.rooms],
            [
                engine.Displacement(queues[queue], queues[by], queues.get(then or "", NONE), self._node(cost))
                for queue, by, then, cost in layout.displacements
            ],
            self._decisions.scripts,
            list(self._pieces()),
            self._state.piece._index,
            list(map(self._node, averaged)),
        )

    def _pieces(self) -> Iterator[Any]:
        keys = [self.calendar.key(begin) for begin, _ in self._state.spans]
        for place, (_, end) in enumerate(self._state.spans):
            is_change = keys[place] != keys[place - 1]
            yield _core.customers.Piece(end, is_change, self._joint((CLOCK, 0, 0)) if is_change else NONE)

    def _joint(self, key: object) -> int:
        return self._decisions.joint.get(key, NONE)

    def _node(self, expr: Truth) -> int:
        if expr is True:
            return NONE
        own = self._origin.read(as_expr(expr))
        value = fixed_value(own)
        is_constant = value is not None and math.isfinite(value)
        return self.compiler.graph.add(as_expr(value) if is_constant else self._state.in_time(own))

    def _ways(self, ways: Sequence[Way], kind: str, place: int) -> list[Any]:
        return [
            _core.customers.Way(
                self._node(way.share),
                [self._queues[each] for each in way.queues],
                NONE if way.blocked is None else way.blocked._index,
                self._joint((kind, place, number)),
            )
            for number, way in enumerate(ways)
        ]

    def _source(self, place: int, source: Source) -> Any:
        ways = self._ways(source.ways, ARRIVES, place)
        return _core.customers.Source(source.name, self._node(source.rate), ways, self._decision(source.decision), [])

    def _own_events(self) -> Iterator[Any]:
        shares = {event: share for share, option in self._state.options() for event in option.events}
        events = list(self._setup.written.events())
        for place, event in enumerate(events):
            rate = where(self._own.can_fire[event], event.rate, 0)
            yield _core.customers.Source(
                event.name + "'" * sum(each.name == event.name for each in events[:place]),
                self._node(during(shares[event], rate) if event in shares else rate),
                self._ways([Way(as_expr(1), ())], OWN, place),
                self._decision(event.decision),
                self._own.places[event],
            )

    def _control(self, name: str) -> Any:
        whens = [self._node(self._own.is_available(each)) for each in self._setup.written.controls[name].values()]
        return _core.customers.Control(self._decision(name), whens, [each._index for each in self._state.shares[name]])

    def _queue(self, place: int) -> Any:
        queue = self._layout.queues[place]
        waiting = Count("waiting", queue.name)
        return _core.customers.Queue(
            queue.name,
            queue.present._index,
            None if queue.patience is None else self._time(queue.patience, waiting, has_phases=False),
            self._node(queue.abandon_cost),
            self._node(queue.lost_cost),
            self._node(self._origin.may_join(queue.name)),
            self._node(replace(self._origin, requires=tuple(self._setup.truncations)).may_join(queue.name)),
            self._decision(queue.name if queue.admission else None),
            self._decision(next((each.decision for each in self._layout.displacements if each.by == queue.name), None)),
            self._joint((ABANDONS, place, 0)),
        )

    def _pool(self, name: str) -> Any:
        layout, rule = self._layout, self._decisions.own[name].rule
        pool, own = layout.pool[name], {each.name for each in layout.services_of(name)}
        is_shared = any(len(layout.pools_for(queue)) > 1 for queue in layout.queue)
        reads_others = any(self._reads_other_pools(each.name) for each in layout.pools if each.preemptive)
        is_entangled = is_shared or reads_others or bool(self._decisions.joint)
        acts_always = (
            pool.idling or bool(self._origin.limits_on_servers()) or (is_entangled and bool(self._state.serving))
        )
        return _core.customers.Pool(
            self._node(pool.servers),
            pool.preemptive,
            pool.idling,
            pool.idling or (is_shared and any(part._table or IDLE in part._parts for part in rules_in(rule))),
            acts_always,
            _takes_any(rule, own),
            self._decision(name),
            self._joint(name),
        )

    def _reads_other_pools(self, name: str) -> bool:
        rule = self._decisions.own[name].rule
        others = {variable._index for each, variable in self._state.serving.items() if each.pool != name}
        others |= {variable._index for each in self._layout.services for variable in each.counters}
        terms = (term for part in rules_in(rule) for term in part._terms)
        return has_kind("table", rule) or bool(others & variables_in(*terms))

    def _service(self, place: int, service: Service) -> Any:
        running = self._state.in_service(service)
        return _core.customers.Service(
            service.event,
            list(self._layout.pool).index(service.pool),
            self._queues[service.queue],
            self._time(service.time, total([*running]), has_phases=bool(service.phases) and self._reads_phases),
            self._ways(service.ways, ENDS, place),
            self._decision(service.decision),
            service.full is not None,
            self._node(service.cost),
            self._node(self._origin.may_start(service)),
            [variable._index for variable in running],
            self._state.turns[service]._index if service in self._state.turns else NONE,
        )

    def _time(self, time: Duration, running: Expr, *, has_phases: bool) -> Any:
        """`running` counts the customers for whom it runs. Where there are none, its mean need not be defined."""
        fixed = fixed_value(time._mean)
        mean, scale = (1.0, self._node(where(running > 0, time._mean, 1))) if fixed is None else (fixed, NONE)
        starts = [mean * start for start in time._phase_starts()] if has_phases else []
        values = [] if time._values is None else time._values.tolist()
        return _core.customers.Time(
            _core.customers.TimeKind.__members__[time._kind], mean, time._cv, values, starts, scale
        )


def _takes_any(rule: object, names: set[str]) -> bool:
    """Return whether a rule is sure to pick whichever of these alternatives is available, and no other."""
    if not isinstance(rule, Rule):
        return {rule} == names
    if rule._kind == "cases":
        return rule._terms[-1]._value is True and all(_takes_any(part, names) for part in rule._parts)
    return rule._kind in ("priority", "argmax") and set(rule._parts) == names
