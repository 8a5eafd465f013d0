"""Writing a network out as a plain model: its limits, its events with their choices, and its controls."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from sojourn._base.errors import ModelError, TooLarge
from sojourn._lang.active_limits import constant_value
from sojourn._lang.description import Activity, Description, Effect, EventData, Limit
from sojourn._lang.expr import Expr, Variable, as_expr, is_zero, total, walk
from sojourn._lang.folding import Truth, all_of, any_of, is_certain, negation, product, rounded
from sojourn._lang.network.checks import check_network, check_solvable
from sojourn._lang.network.groups import Group, Starting
from sojourn._lang.network.moves import (
    CLOCK,
    OWN,
    Occurrence,
    Path,
    Starts,
    as_text,
    assignments,
    is_feasible,
    occurrences,
    unblocking,
)
from sojourn._lang.network.parts import IDLE, Count, PoolData
from sojourn._lang.network.points import Point
from sojourn._lang.network.ruling import Ruling, Turns
from sojourn._lang.rules import Rule, RuleLike
from sojourn._lang.schedules import schedules_in

Shares: TypeAlias = Callable[[], dict[str, Truth]]
Stalls: TypeAlias = Callable[[], Truth]

_MOST_MOVES = 30_000
CLOCK_EVENT = "the schedule changes"


class Move(NamedTuple):
    """One way in which an event ends."""

    occurrence: Occurrence
    path: Path
    starts: Starts


class Compilation:
    """`rules` are for the network's decisions. The plain model's decisions that are `left_open` will get others."""

    def __init__(self, written: Description, rules: Mapping[str, RuleLike], left_open: Collection[str] = ()) -> None:
        layout = written.layout
        assert layout is not None
        check_network(written, layout)
        check_solvable(layout)
        self.origin = origin_of(written)
        self.ruling = Ruling(rules, written.variables)
        self.holders = [pool for pool in layout.pools if not pool.preemptive]
        self.moves: dict[tuple[str, str], Move] = {}  # By the plain model's event and choice.
        self.stands_for: dict[str, list[str]] = {}  # By the plain model's decision, those of the network within it.
        self.model = replace(written.copy(), layout=None)
        self._left_open, self._count = left_open, 0
        self._rules: dict[str, Rule] = {}
        self.schedules = schedules_in([written, rules])

        self.groups = [self._group(pools) for pools in layout.preemptive_groups() if not self._has_no_choice(pools)]
        self.mixed = [group for group in self.groups if group.partners]
        # No time passes where a server who has come on duty has yet to start, but those are states at other times.
        self._is_settled = self._settles_shifts(self.origin)
        self._add_limits(written)
        places = {event: place for place, event in enumerate(self.model.events())}
        for activity in list(self.model.activities()):
            self._rewrite(activity, places)
        for group in self.groups:
            self._add_control(group)
        for cost in [*written.free.costs, *queue_costs(self.origin)]:
            self.add_cost(self.model, cost)
        for occurrence in occurrences(self.origin):
            # A limit on servers may hold one back though customers wait, and then any event can let it start.
            self._add(occurrence, is_bounded=not self.origin.limits_on_servers())
        self._add_clock()
        self.model.rules = self._rules

    def add_cost(self, model: Description, cost: Expr) -> None:
        """Add a cost per unit time to the plain model, or to the options on which it depends."""
        for group, term in self.by_group(cost):
            if group is None:
                model.free.costs.append(self.origin.read(term))
                continue
            for name, starts in group.options.items():
                model.controls[group.control][name].costs.append(self.allocated(group, starts).read(term))

    def by_group(self, expr: Expr) -> Iterable[tuple[Group | None, Expr]]:
        """Split an expression into terms, each with the one group of preemptive pools whose decision it reads."""
        pending = [expr]
        while pending:
            term = pending.pop()
            groups = [group for group in self.groups if _reads(term, group, self.origin)]
            operands = term._operands
            if len(groups) < 2:
                yield groups[0] if groups else None, term
            elif term._op in ("add", "subtract"):
                pending += [operands[0], operands[1] if term._op == "add" else -operands[1]]
            elif term._op == "negate":
                pending.append(-1 * operands[0])
            elif term._op in ("multiply", "divide") and (inner := self._spread(term)):
                pending += inner
            else:
                raise ModelError(
                    f"the solver cannot read the decisions of {groups[0].control!r} and {groups[1].control!r} in one "
                    "term, since preemptive pools that share no queue are decided apart; write a sum of a term for each"
                )

    def _spread(self, term: Expr) -> list[Expr]:
        """Multiply out a factor that reads no decision."""
        left, right = term._operands
        is_plain = [not any(_reads(each, group, self.origin) for group in self.groups) for each in (left, right)]
        if is_plain[1]:
            return [Expr(term._op, (part, right)) for _, part in self.by_group(left)]
        return [left * part for _, part in self.by_group(right)] if is_plain[0] and term._op == "multiply" else []

    def allocated(self, group: Group, starts: Starts) -> Point:
        return group.allocated(self.origin, starts)

    def can_start(self, starts: Starts) -> Truth:
        """Return whether the pools without preemption can make just these starts in the state itself."""
        after = self.origin.started(starts)
        return all_of(
            [is_feasible(self.origin, self.holders, starts), *(each.can_settle(after) for each in self.mixed)]
        )

    def _settles_shifts(self, point: Point) -> Truth:
        """Return what the limits, which hold at all times, leave unsaid about whether time can pass."""
        own = [point.is_settled(pool) for pool in self.holders if pool.fewest < pool.most]
        return all_of([*own, *(group.can_settle(point) for group in self.mixed if group.has_shifts)])

    def listed(self, pools: Sequence[PoolData], path: Path | None = None) -> list[Starts]:
        """Return the starts that these pools may make, unless there are too many."""
        found = list(itertools.islice(assignments(self.origin, pools, path), _MOST_MOVES + 1))
        self._spend(len(found) * (path is not None), len(found))
        return found

    def _spend(self, count: int, at_once: int = 0) -> None:
        self._count += count
        if max(self._count, at_once) > _MOST_MOVES:
            raise TooLarge(
                f"the network is too large to solve: its servers can be assigned in more than {_MOST_MOVES:,} ways. "
                "Use fewer servers or alternatives, or pools without idling; or simulate it, as in "
                'sj.simulate(network, network.heuristics()["c-mu"]).'
            )

    def _has_no_choice(self, pools: Sequence[PoolData]) -> bool:
        return self.origin.layout.has_no_choice(self.origin.layout.services_of(pools[0].name)[0])

    def _group(self, pools: list[PoolData]) -> Group:
        is_single = len(pools) == 1 and pools[0].most == 1
        options = {
            (next(iter(starts)).name if is_single else as_text(starts)) if starts else IDLE: starts
            for starts in self.listed(pools)
        }
        self._spend(len(options))
        layout = self.origin.layout
        queues = {service.queue for pool in pools for service in layout.services_of(pool.name)}
        partners = [
            pool for pool in self.holders if any(each.queue in queues for each in layout.services_of(pool.name))
        ]
        return Group(" and ".join(pool.name for pool in pools), pools, options, partners)

    def _add_limits(self, written: Description) -> None:
        settled = [self.origin.is_settled(pool, at_all_times=True) for pool in self.holders]
        settled += [group.can_settle(self.origin, at_all_times=True) for group in self.mixed]
        self.model.limits = [
            *(Limit(each, False) for each in settled if isinstance(each, Expr)),
            *frame_of(written).limits,
        ]

    def _add_control(self, group: Group) -> None:
        self.model.decisions.append(group.control)
        self.stands_for[group.control] = [pool.name for pool in group.pools]
        group.check_rules(self.origin, self.ruling.rules)
        turns = Turns(self.ruling, self.origin, group.pools)
        feasible = {name: is_feasible(self.origin, group.pools, starts) for name, starts in group.options.items()}
        whens, stall = self._held(
            group.control,
            feasible,
            lambda: {name: turns.share(starts) for name, starts in group.options.items()},
            lambda: any_of(map(turns.stalls, group.options.values())),
        )
        whens = whens if group.control in self._rules else group.narrowed(self.origin, whens)
        options = self.model.controls[group.control] = {name: Activity(as_expr(when)) for name, when in whens.items()}
        if stall is not False:
            options[self._stall_name(group.control)] = Activity(as_expr(stall), [as_expr(math.nan)])

    def _held(
        self, decision: str, whens: dict[str, Truth], shares_of: Shares, stalls: Stalls
    ) -> tuple[dict[str, Truth], Truth]:
        """Hold a decision of the plain model to the rules for those within it.

        If all have rules, so does it. If only some have, their picks narrow the alternatives, and the second result
        says where a rule picks nothing.
        """
        is_ruled = [name in self.ruling.rules for name in self.stands_for[decision]]
        if not any(is_ruled) or (decision in self._left_open and not all(is_ruled)):
            return whens, False
        shares = {name: product(whens[name], share) for name, share in shares_of().items()}
        is_plain = all(map(is_certain, shares.values()))
        if all(is_ruled):
            self._rules[decision] = Rule(
                "cases" if is_plain else "mix", tuple(shares), tuple(map(as_expr, shares.values()))
            )
            return whens, False
        if not is_plain:
            raise ModelError(
                f"the decisions {self.stands_for[decision]} are made at one moment, so a rule that picks at random "
                "cannot be fixed for some while the others are optimised. Give them all rules, or one without sj.mix."
            )
        return shares, stalls()

    def _stall_name(self, decision: str) -> str:
        ruled = [name for name in self.stands_for[decision] if name in self.ruling.rules]
        return f"the rule for {' or '.join(map(repr, ruled))} picks nothing that is available"

    def _add(self, occurrence: Occurrence, activity: Activity | None = None, *, is_bounded: bool = True) -> None:
        """Add an event to the model, or to each option of the control on which its rate depends."""
        moves = {
            ", ".join([*path.notes, as_text(starts)]): Move(occurrence, path, starts)
            for path in occurrence.paths
            for starts in self.listed(self.holders, path if is_bounded else None)
        }
        self._spend(len(moves) * (not is_bounded))
        events = self._events_of(occurrence, moves)
        group = next((each for each in self.groups if occurrence.pool in [pool.name for pool in each.pools]), None)
        if group is None:
            (activity or self.model.free).events += [_read(event, self.origin) for event in events]
            return
        for name, starts in group.options.items():
            if occurrence.key[0] != "ends" or self.origin.layout.services[occurrence.key[1]] in starts:
                point = self.allocated(group, starts)
                self.model.controls[group.control][name].events += [_read(event, point) for event in events]

    def _events_of(self, occurrence: Occurrence, moves: dict[str, Move]) -> list[EventData]:
        services = dict.fromkeys(service for move in moves.values() for service in move.starts)
        pools = [pool for pool in self.holders if any(service.pool == pool.name for service in services)]
        picks = [pick for path in occurrence.paths for pick in path.picks if pick.available is not None]
        whens = {name: self._when(move) for name, move in moves.items()}
        rate, guard = occurrence.rate, all_of([occurrence.when, occurrence.key[0] == CLOCK or self._is_settled])
        is_open = len(services) > 1 or any(map(self.origin.layout.may_hold_back, pools))
        if not picks and not is_open and occurrence.key[0] != CLOCK:
            names = {name: f"{occurrence.name} ({name})" for name in moves}
            self.moves |= {(names[name], ""): move for name, move in moves.items()}
            return [
                EventData(names[n], rate, self._effect(move, all_of([guard, whens[n]]))) for n, move in moves.items()
            ]

        within = [*dict.fromkeys(pick.decision for pick in picks), *(pool.name for pool in pools)]
        name = CLOCK_EVENT if occurrence.key[0] == CLOCK else f"{' and '.join(within)}, when {occurrence.name}"
        while name in self.model.decisions:
            name += "'"
        self.model.decisions.append(name)
        self.stands_for[name] = [*within, *(pool.name for group in self.mixed for pool in group.pools)]
        self.moves |= {(name, choice): move for choice, move in moves.items()}
        turns = {id(path): Starting(self.ruling, path.point, pools, self.mixed) for path in occurrence.paths}

        def shares() -> dict[str, Truth]:
            return {
                n: product(self._share(move.path), turns[id(move.path)].share(move.starts)) for n, move in moves.items()
            }

        def stalls() -> Truth:
            return any_of(self._stalls(move, turns[id(move.path)]) for move in moves.values())

        whens, stall = self._held(name, whens, shares, stalls)
        choices = {choice: self._effect(move, whens[choice]) for choice, move in moves.items()}
        if stall is not False:
            choices[self._stall_name(name)] = Effect({}, {}, as_expr(stall), as_expr(math.nan))
        return [EventData(name, rate, Effect({}, {}, None if guard is True else as_expr(guard), None), choices)]

    def _when(self, move: Move) -> Truth:
        """Return what the limits leave unsaid about where a move can be made."""
        after = move.path.point.started(move.starts)
        pools = {service.pool for service in move.starts}
        shifts = [pool for pool in self.holders if pool.fewest < pool.most and pool.name in pools]
        on_duty = [after.busy(pool.name) - 1 < pool.servers for pool in shifts]
        return all_of([*move.path.when, self._settles_shifts(after), *on_duty])

    def _share(self, path: Path) -> Truth:
        ruled = [pick for pick in path.picks if pick.available is not None and pick.decision in self.ruling.rules]
        picked = [self.ruling.follow(pick.decision, self.origin, pick.available or {}) for pick in ruled]
        return product(*(each.shares.get(pick.alternative, False) for each, pick in zip(picked, ruled, strict=True)))

    def _stalls(self, move: Move, turns: Starting) -> Truth:
        path = move.path
        ruled = [pick for pick in path.picks if pick.available is not None and pick.decision in self.ruling.rules]
        cases = [negation(self.ruling.follow(each.decision, self.origin, each.available or {}).picks) for each in ruled]
        cases.append(all_of([self._share(path), turns.stalls(move.starts)]))
        inside = [path.point.read(limit.condition) for limit in self.model.limits if limit.artificial]
        return all_of([*path.when, *inside, any_of(cases)])

    def _effect(self, move: Move, when: Truth) -> Effect:
        after = move.path.point.started(move.starts)
        step = {index: as_expr(by) for index, by in after.shift.items() if by and index not in after.base}
        to = {index: after.value(self.model.variables[index]) for index in after.base}
        costs = [cost for cost in move.path.costs if not is_zero(cost)]
        return Effect(step, to, None if when is True else as_expr(when), total(costs) if costs else None)

    def _rewrite(self, activity: Activity, places: Mapping[EventData, int]) -> None:
        """Write out what the user has added, and let the pools act after those events that can give them work."""
        activity.costs = (
            [] if activity is self.model.free else [self.origin.read(c, "an option's cost") for c in activity.costs]
        )
        activity.when = None if activity.when is None else self.origin.read(activity.when, "an option's `when`")
        events, activity.events = activity.events, []
        limited = {
            leaf._index for each in self.origin.limits_on_servers() for leaf in walk(each) if isinstance(leaf, Variable)
        }
        watched = limited | {variable._index for variable in self.origin.layout.variables()}
        for event in events:
            changed = {index for _, effect in event.outcomes() for index in (*effect.step, *effect.to)}
            if self.holders and (changed & watched or any(map(self.origin.layout.may_hold_back, self.holders))):
                if event.choices and event.name in self.model.decisions:
                    self.model.decisions.remove(event.name)
                self._add(self._own(event, places[event]), activity, is_bounded=False)
            else:
                activity.events.append(_read(event, self.origin))

    def _own(self, event: EventData, place: int) -> Occurrence:
        layout, paths = self.origin.layout, {}
        for name, effect in event.outcomes():
            is_random = bool(event.draws) or event.amount is not None
            shift = {index: constant_value(change) for index, change in effect.step.items()}
            known = {index: int(by) for index, by in shift.items() if by is not None and by.is_integer()}
            base = {at: self.model.variables[at] + rounded(effect.step[at]) for at in shift.keys() - known.keys()}
            base |= {at: rounded(value) for at, value in effect.to.items()}
            base = {at: self.origin.read(value) for at, value in base.items()}
            is_jump = any(queue.present._index in base for queue in layout.queues)
            if event.signal is not None or is_random or (is_jump and any(each.blocked for each in layout.services)):
                raise ModelError(
                    f"services may start after the event {event.name!r}, so it cannot have a signal, a draw or an "
                    "amount, nor with blocking a step that depends on the state. Write an event for each outcome; "
                    "sj.simulate takes draws and amounts as they are."
                )
            point = replace(self.origin, shift=known, base=base)
            bounds = [_within_bounds(point, self.model.variables[index]) for index in (*known, *base)]
            limits = [*point.real_limits()[: len(layout.rooms)], *(point.read(each) for each in point.requires)]
            when = True if effect.when is None else self.origin.read(effect.when)
            costs = () if effect.cost is None else (effect.cost,)
            paths[name] = Path(point, costs=costs, tags=(event.name,)), all_of([when, *bounds, *limits])
        available = {name: when for name, (_, when) in paths.items()}
        picked = [path.picking(event.name, name, available) if name else path for name, (path, _) in paths.items()]
        guard = True if event.effect.when is None else event.effect.when
        name = event.name + "'" * sum(move.occurrence.name.rstrip("'") == event.name for move in self.moves.values())
        return Occurrence(
            name, (OWN, place, 0), event.rate, guard, [end for path in picked for end in unblocking(path)]
        )

    def _add_clock(self) -> None:
        """Servers who come on duty, or have been idle, may start as a schedule changes.

        The timeline makes this decision. Its rate matters only to analyses that read the model of one moment.
        """
        pools = [pool for pool in self.holders if self.origin.layout.may_hold_back(pool) or pool.fewest < pool.most]
        if self.schedules and pools:
            self._add(
                Occurrence(CLOCK_EVENT, (CLOCK, 0, 0), 1 - as_expr(self._is_settled), True, [Path(self.origin)]),
                is_bounded=False,
            )


def origin_of(written: Description) -> Point:
    """Return the point that is the state itself."""
    assert written.layout is not None
    return Point(written.layout, tuple(limit.condition for limit in written.limits if not limit.artificial))


def frame_of(written: Description) -> Description:
    """Return a model without events, whose states are the points at which a network's pools decide."""
    origin = origin_of(written)
    limits = [Limit(each, False) for each in origin.real_limits() if isinstance(each, Expr)]
    limits += [each._replace(condition=origin.read(each.condition)) for each in written.limits]
    return Description(False, written.clock, list(written.variables), dict(written.parameters), limits)


def queue_costs(origin: Point) -> list[Expr]:
    """Return the costs per unit time of the customers."""
    queues = origin.layout.queues
    pairs = [pair for q in queues for pair in ((q.cost, q.present), (q.waiting_cost, Count("waiting", q.name)))]
    return [price * count for price, count in pairs if not is_zero(price)]


def _within_bounds(point: Point, variable: Variable) -> Truth:
    """Return whether a variable is within its `min` and `max` at a point."""
    value = point.value(variable)
    return all_of([variable.min is None or value >= variable.min, variable.max is None or value <= variable.max])


def _reads(expr: Expr, group: Group, origin: Point) -> bool:
    pools = {pool.name for pool in group.pools}
    queues = {service.queue for service in origin.layout.services if service.pool in pools}
    counts = (leaf for leaf in walk(expr) if isinstance(leaf, Count) and leaf._what != "blocked")
    return any(leaf._names[0] in (queues if leaf._what == "waiting" else pools) for leaf in counts)


def _read(event: EventData, point: Point) -> EventData:
    """Return an event with its counts written out."""
    what = f"the event {event.name!r}"

    def read(effect: Effect) -> Effect:
        when, cost = (None if each is None else point.read(each, what) for each in (effect.when, effect.cost))
        step, to = (
            {index: point.read(each, what) for index, each in part.items()} for part in (effect.step, effect.to)
        )
        return effect._replace(step=step, to=to, when=when, cost=cost)

    choices = {name: read(effect) for name, effect in event.choices.items()}
    return replace(event, rate=point.read(event.rate, what), effect=read(event.effect), choices=choices)
