"""Handing a network to the engine's simulator of customers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import starmap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sojourn import _core
from sojourn._engine.lowering import Decision, without_events
from sojourn._engine.own_events import OwnEvents
from sojourn._engine.simulated import Experiment, Observed
from sojourn._engine.spec import Compiler
from sojourn._engine.timeline import Calendar, require_covered
from sojourn._lang.arithmetic import values_over_time
from sojourn._lang.description import Activity, Description, decisions_of
from sojourn._lang.expr import Expr, Variable, as_expr, total, variables_in, where
from sojourn._lang.folding import Truth
from sojourn._lang.network import Wiring
from sojourn._lang.network.checks import limit_holds_back
from sojourn._lang.network.durations import Duration
from sojourn._lang.network.moves import ABANDONS, ADVANCES, ARRIVES, CLOCK, ENDS, OWN, Starts
from sojourn._lang.network.parts import IDLE, Count, Service, Source, Way
from sojourn._lang.network.points import origin_of
from sojourn._lang.rules import Rule, RuleLike, has_kind, rules_in
from sojourn._lang.schedules import by_piece, expressions_in, schedules_in

if TYPE_CHECKING:
    from numpy.typing import NDArray

_NONE = -1
_UNCOVERED = "\0uncovered"
REMOVED = "\0removed"  # By an event of the user's own.
_QUEUE_EVENTS = "arrives", "lost", "abandons", "displaced", REMOVED


class Setup(NamedTuple):
    """A network with a policy."""

    written: Description
    rules: Mapping[str, RuleLike]  # By the network's decisions.
    home: Wiring | None  # That of a solved policy,
    joint: Mapping[str, RuleLike]  # and its rules, by the decisions of its plain model.
    truncations: Sequence[Expr]


class Request(NamedTuple):
    """What to note besides the averages."""

    queue: str | None = None
    span: tuple[float, float] = (0.0, math.inf)  # When they join: from this time of the cycle, for so long.
    logs_visits: bool = False


class Findings(NamedTuple):
    observed: Observed  # Its rates are those of `Simulator.events`.
    wait_totals: NDArray[np.float64]  # By replication: how many ended, their sum, how many gave up, how many are open.
    wait_ranges: NDArray[np.float64]  # Replication, least, greatest, how many ended in service, and how many otherwise.
    visits: NDArray[np.float64]


def obstacle(setup: Setup) -> str:
    """Return what keeps a network from being simulated customer by customer, or ""."""
    written, layout = setup.written, setup.written.layout
    assert layout is not None
    if any(event.signal is not None for event in written.events()):
        return "an event of your own has a signal"
    served = {each._index for each in layout.variables() if each.name not in layout.queue}
    if any(served & {*effect.step, *effect.to} for event in written.events() for _, effect in event.outcomes()):
        return "an event of your own changes the numbers in service"
    if limit_holds_back(written, layout, setup.rules):
        return "a limit of your own may keep a customer from leaving, or overrule a pool"
    controls = [] if setup.home is None else [group.control for group in setup.home.compiled.groups]
    rules = [*(setup.rules.get(pool.name) for pool in layout.pools if pool.preemptive), *map(setup.joint.get, controls)]
    if has_kind("mix", *rules):
        return "a preemptive pool picks at random, which shares out its servers' time"
    return ""


class Simulator:
    def __init__(self, setup: Setup, recorded: Sequence[Expr]) -> None:
        written, layout = setup.written, setup.written.layout
        assert layout is not None
        self._setup, self._layout = setup, layout
        self._variables = list(written.variables)
        self._serving = {
            each: self._variable(f"{each.pool}_{each.name}") for each in layout.services if not each.phases
        }
        self._turns: dict[Service, Variable] = {}
        self._shares = {
            control: [self._variable(f"share of {option} in {control}") for option in options]
            for control, options in written.controls.items()
        }
        self._origin = replace(origin_of(written), serving=self._serving)
        self._queues = {queue.name: place for place, queue in enumerate(layout.queues)}
        self._calendar = Calendar(schedules_in([written, setup.rules, setup.joint, recorded]), "continuous")
        own = Calendar(schedules_in([written, setup.rules]), "continuous")
        self.period = own.period
        self._spans = self._calendar.pieces()
        keys = [own.key(begin) for begin, _ in self._spans]
        self._reads_phases = _reads_phases(setup, recorded)
        self._piece = self._variable("piece of the cycle")

        decisions = [Decision(name, names, self._rule(name)) for name, names in decisions_of(written).items()]
        decisions = [
            each._replace(alternatives=list(dict.fromkeys([*each.alternatives, IDLE])))
            if each.name in layout.pool
            else each
            for each in decisions
        ]
        self.events: list[tuple[str, str | None]] = [
            (f"{q.name} {verb}", None) for q in layout.queues for verb in _QUEUE_EVENTS
        ]
        inflows = layout.inflows()
        self.events += [(each.event, None) for each in layout.services]
        self.events += [("" if each.name in layout.queue else f"{each.name} arrives", None) for each in inflows]
        self.events += [("" if event.choices else event.name, None) for event in written.events()]
        counted = {each.name: each.name for each in decisions if each.name not in (*layout.pool, *written.controls)}
        counted |= {name: f"\0{name}" for name in written.amounts()}
        self.events += [(counted.get(each.name, ""), name) for each in decisions for name in each.alternatives]
        self._decisions = {each.name: each for each in decisions}
        self._joints: dict[object, int] = {}
        scripts: list[list[Any]] = [[] for _ in decisions]
        for name, rule in setup.joint.items():
            keys_, options = self._joint(name)
            if keys_:
                self._joints |= dict.fromkeys(keys_, len(decisions))
                scripts.append(list(options.values()))
                decisions.append(
                    Decision(name, [*options, _UNCOVERED], Rule("otherwise", (self._in_time(rule), _UNCOVERED)))
                )

        self._own = OwnEvents(written, self._origin, setup.truncations, len(self._variables), self._in_time)
        model = without_events(self._variables, decisions, self._own.limits)
        free = model.free._replace(events=tuple(self._own.branches))
        self._compiler = compiler = Compiler(replace(model, free=free))
        self._prices, cost = self._costs()
        engine, clock = _core.customers, self._joints.get((CLOCK, 0, 0), _NONE)
        epochs = [key != keys[place - 1] for place, key in enumerate(keys)]
        self._network = engine.Network(
            [self._queue(place) for place in range(len(layout.queues))],
            [self._pool(pool.name) for pool in layout.pools],
            [self._service(place, each) for place, each in enumerate(layout.services)],
            [*starmap(self._source, enumerate(inflows)), *self._own_events()],
            list(map(self._control, written.controls)),
            [engine.Room(room.size, [self._queues[each] for each in room.queues]) for room in layout.rooms],
            [
                engine.Displacement(
                    self._queues[d.queue], self._queues[d.by], self._queues.get(d.then or "", _NONE), self._node(d.cost)
                )
                for d in layout.displacements
            ],
            scripts,
            [
                engine.Piece(end, is_epoch, clock if is_epoch else _NONE)
                for (_, end), is_epoch in zip(self._spans, epochs, strict=True)
            ],
            self._piece._index,
            [self._node(each) for each in (cost, *recorded)],
        )
        self._spec, self._recorded = compiler.spec(), len(recorded)

    def run(self, experiment: Experiment, context: _core.Context, request: Request) -> Findings:
        """Simulate. The same experiment meets the same customers, whatever is requested."""
        time, warmup, replications, seed, _ = experiment
        require_covered(self._calendar.end, warmup + time if warmup + time < math.inf else 0)
        queue = self._queues.get(request.queue or "", _NONE)
        plan = _core.customers.Plan(
            time, warmup, replications, seed, queue, *request.span, self.period or math.inf, request.logs_visits
        )
        flat, totals, ranges, visits, events = _core.customers.follow(self._spec, self._network, plan, context)
        cuts = np.cumsum([1, len(self._variables), 1, self._recorded])
        paid, variables, cost, means, rates = np.split(flat.reshape(replications, -1), cuts, axis=1)
        observed = Observed(paid[:, 0] + cost[:, 0] + variables @ self._prices, means, rates, events)
        return Findings(observed, totals.reshape(-1, 4), ranges.reshape(-1, 5), visits.reshape(-1, 9))

    def _variable(self, name: str) -> Variable:
        """Add a variable that messages leave out."""
        self._variables.append(Variable(f"\0{len(self._variables)} {name}", len(self._variables), 0, None, 0))
        return self._variables[-1]

    def _counters(self, service: Service) -> list[Variable]:
        return list(service.phases) or [self._serving[service]]

    def _in_time(self, holder: Any) -> Any:
        """Return an expression or a rule in which the piece of the cycle stands for the time."""
        return by_piece(holder, [begin for begin, _ in self._spans], self._piece)

    def _node(self, expr: Truth) -> int:
        if expr is True:
            return _NONE
        own = self._origin.read(as_expr(expr))
        values = set(values_over_time(own) or ())
        is_constant = len(values) == 1 and math.isfinite(min(values))
        return self._compiler.graph.add(as_expr(min(values)) if is_constant else self._in_time(own))

    def _costs(self) -> tuple[NDArray[np.float64], Expr]:
        """Return the prices of the variables, whose means come for nothing, and the rest of the cost per unit time."""
        prices, rest = np.zeros(len(self._variables)), list(self._setup.written.free.costs)
        rest += [_during(share, cost) for share, option in self._options() for cost in option.costs]
        for queue in self._layout.queues:
            held = [
                v._index
                for each in self._layout.services_for(queue.name)
                for v in (*self._counters(each), *each.blocked)
            ]
            for price, count, less in (
                (queue.cost, queue.present, []),
                (queue.waiting_cost, Count("waiting", queue.name), held),
            ):
                if len(values := set(values_over_time(price) or ())) == 1:
                    prices[queue.present._index] += min(values)
                    prices[less] -= min(values)
                else:
                    rest.append(price * count)
        return prices, total(rest)

    def _rule(self, decision: str) -> Any:
        def written_out(rule: RuleLike) -> RuleLike:
            if not isinstance(rule, Rule):
                return rule
            if rule._kind == "fifo":
                services = self._layout.services_of(decision)
                for each in (each for each in services if each not in self._turns):
                    self._turns[each] = self._variable(f"next for {each.pool}_{each.name}")
                return Rule(
                    "argmax", tuple(each.name for each in services), tuple(-self._turns[each] for each in services)
                )
            terms = tuple(self._in_time(self._origin.read(term)) for term in rule._terms)
            return replace(rule, _parts=tuple(map(written_out, rule._parts)), _terms=terms)

        return written_out(self._setup.rules[decision]) if decision in self._setup.rules else None

    def _decision(self, name: str | None) -> int:
        return list(self._decisions).index(name) if name in self._decisions else _NONE

    def _joint(self, name: str) -> tuple[list[object], dict[str, Any]]:
        """Return the events or pools that a solved policy's decision is about, and a script for each alternative."""
        assert self._setup.home is not None
        compiled = self._setup.home.compiled

        def script(starts: Starts, picks: Sequence[tuple[str, str, object]] = ()) -> Any:
            counts = {(each.pool, each.name): count for each, count in starts.items()}
            numbers = [(self._decision(own), self._decisions[own].alternatives.index(pick)) for own, pick, _ in picks]
            return _core.customers.Script(
                numbers, [counts.get((each.pool, each.name), 0) for each in self._layout.services]
            )

        for group in (group for group in compiled.groups if group.control == name):
            return [pool.name for pool in group.pools], {
                option: script(starts) for option, starts in group.options.items()
            }
        moves = {choice: move for (event, choice), move in compiled.moves.items() if event == name}
        occurrence = next(iter(moves.values())).occurrence
        is_followed = occurrence.is_last_phase and occurrence.key[0] != ADVANCES
        if occurrence.key[0] == OWN:
            own = list(self._setup.written.events())[occurrence.key[1] :]
            is_followed = bool(own) and own[0].name == occurrence.name.rstrip("'")
        return [occurrence.key] * is_followed, {
            choice: script(move.starts, move.path.picks) for choice, move in moves.items()
        }

    def _ways(self, ways: Sequence[Way], kind: str, place: int) -> list[Any]:
        return [
            _core.customers.Way(
                self._node(way.share),
                [self._queues[each] for each in way.queues],
                _NONE if way.blocked is None else way.blocked._index,
                self._joints.get((kind, place, number), _NONE),
            )
            for number, way in enumerate(ways)
        ]

    def _source(self, place: int, source: Source) -> Any:
        ways = self._ways(source.ways, ARRIVES, place)
        return _core.customers.Source(source.name, self._node(source.rate), ways, self._decision(source.decision), [])

    def _options(self) -> Iterator[tuple[Variable, Activity]]:
        """Yield the options of the user's own controls, each after its share of the time."""
        for control, options in self._setup.written.controls.items():
            yield from zip(self._shares[control], options.values(), strict=True)

    def _own_events(self) -> Iterator[Any]:
        shares = {event: share for share, option in self._options() for event in option.events}
        events = list(self._setup.written.events())
        for place, event in enumerate(events):
            rate = where(self._own.can_fire[event], event.rate, 0)
            yield _core.customers.Source(
                event.name + "'" * sum(each.name == event.name for each in events[:place]),
                self._node(_during(shares[event], rate) if event in shares else rate),
                self._ways([Way(as_expr(1), ())], OWN, place),
                self._decision(event.decision),
                self._own.places[event],
            )

    def _control(self, name: str) -> Any:
        whens = [self._node(self._own.is_available(each)) for each in self._setup.written.controls[name].values()]
        return _core.customers.Control(self._decision(name), whens, [each._index for each in self._shares[name]])

    def _queue(self, place: int) -> Any:
        queue = self._layout.queues[place]
        return _core.customers.Queue(
            queue.name,
            queue.present._index,
            None
            if queue.patience is None
            else self._time(queue.patience, Count("waiting", queue.name), has_phases=False),
            self._node(queue.abandon_cost),
            self._node(queue.lost_cost),
            self._node(self._origin.may_join(queue.name)),
            self._node(replace(self._origin, requires=tuple(self._setup.truncations)).may_join(queue.name)),
            self._decision(queue.name if queue.admission else None),
            self._decision(next((each.decision for each in self._layout.displacements if each.by == queue.name), None)),
            self._joints.get((ABANDONS, place, 0), _NONE),
        )

    def _pool(self, name: str) -> Any:
        layout, rule = self._layout, self._decisions[name].rule
        pool, own = layout.pool[name], {each.name for each in layout.services_of(name)}
        is_shared = any(len({each.pool for each in layout.services_for(queue.name)}) > 1 for queue in layout.queues)
        reads_others = any(self._reads_other_pools(each.name) for each in layout.pools if each.preemptive)
        is_entangled = is_shared or reads_others or bool(self._joints)
        acts_always = pool.idling or bool(self._origin.limits_on_servers()) or (is_entangled and bool(self._serving))
        picks_always = _takes_any(rule, own)
        joint = self._joints.get(name, _NONE)
        return _core.customers.Pool(
            self._node(pool.servers),
            pool.preemptive,
            pool.idling,
            pool.idling or (is_shared and any(part._table or IDLE in part._parts for part in rules_in(rule))),
            acts_always,
            picks_always,
            self._decision(name),
            joint,
        )

    def _reads_other_pools(self, name: str) -> bool:
        rule = self._decisions[name].rule
        others = {variable._index for each, variable in self._serving.items() if each.pool != name}
        others |= {variable._index for each in self._layout.services for variable in each.counters}
        terms = (term for part in rules_in(rule) for term in part._terms)
        return has_kind("table", rule) or bool(others & variables_in(*terms))

    def _service(self, place: int, service: Service) -> Any:
        return _core.customers.Service(
            service.event,
            list(self._layout.pool).index(service.pool),
            self._queues[service.queue],
            self._time(
                service.time, total([*self._counters(service)]), has_phases=bool(service.phases) and self._reads_phases
            ),
            self._ways(service.ways, ENDS, place),
            self._decision(service.decision),
            service.full is not None,
            self._node(service.cost),
            self._node(self._origin.may_start(service)),
            [variable._index for variable in self._counters(service)],
            self._turns[service]._index if service in self._turns else _NONE,
        )

    def _time(self, time: Duration, running: Expr, *, has_phases: bool) -> Any:
        """`running` counts the customers for whom it runs. Where there are none, its mean need not be defined."""
        means = set(values_over_time(time._mean) or ())
        mean, scale = (min(means), _NONE) if len(means) == 1 else (1.0, self._node(where(running > 0, time._mean, 1)))
        starts = [mean * start for start in time._phase_starts()] if has_phases else []
        values = [] if time._values is None else time._values.tolist()
        return _core.customers.Time(
            _core.customers.TimeKind.__members__[time._kind], mean, time._cv, values, starts, scale
        )


def _during(share: Expr, amount: Expr) -> Expr:
    return where(share > 0, share * amount, 0)


def _takes_any(rule: object, names: set[str]) -> bool:
    """Return whether a rule is sure to pick whichever of these alternatives is available, and no other."""
    if not isinstance(rule, Rule):
        return {rule} == names
    if rule._kind == "cases":
        return rule._terms[-1]._value is True and all(_takes_any(part, names) for part in rule._parts)
    return rule._kind in ("priority", "argmax") and set(rule._parts) == names


def _reads_phases(setup: Setup, recorded: Sequence[Expr]) -> bool:
    """Return whether anything tells one phase of a service from another. If not, they need no timers."""
    layout = setup.written.layout
    assert layout is not None
    if setup.joint or layout.displacements or has_kind("table", *setup.rules.values()):
        return True
    phases = {variable._index for service in layout.services for variable in service.phases}
    written = replace(setup.written, variables=[], layout=replace(layout, services=()))
    ways = [(service.cost, service.time._mean, [way.share for way in service.ways]) for service in layout.services]
    return bool(phases & variables_in(*expressions_in([written, ways, setup.rules, recorded])))
