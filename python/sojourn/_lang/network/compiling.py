"""Writing a network out as a plain model: its limits, its events with their choices, and its controls."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from sojourn._base.errors import ModelError, TooLarge
from sojourn._lang.description import Activity, Description, Effect, EventData, Limit
from sojourn._lang.expr import Expr, as_expr, is_zero, total, variables_in
from sojourn._lang.folding import Truth, all_of, any_of, is_certain, negation, product
from sojourn._lang.network.checks import check_network, check_solvable
from sojourn._lang.network.groups import Group, SharedTurns, by_group
from sojourn._lang.network.moves import (
    CLOCK,
    ENDS,
    Occurrence,
    Path,
    Starts,
    as_text,
    assignments,
    is_feasible,
    occurrences,
)
from sojourn._lang.network.own_events import occurrence_of, with_counts_read
from sojourn._lang.network.parts import IDLE, PoolData
from sojourn._lang.network.points import Point, frame_of, origin_of, queue_costs
from sojourn._lang.network.ruling import Picked, RuleShares, Turns
from sojourn._lang.rules import Rule, RuleLike
from sojourn._lang.schedules import CLOCK_EVENT, schedules_in

Shares: TypeAlias = Callable[[], dict[str, Truth]]
Stalls: TypeAlias = Callable[[], Truth]

_MOST_MOVES = 30_000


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
        self.ruling = RuleShares(rules, written.variables)
        self.nonpreemptive = [pool for pool in layout.pools if not pool.preemptive]
        self.moves: dict[tuple[str, str], Move] = {}  # By the plain model's event and choice.
        self.stands_for: dict[str, list[str]] = {}  # By the plain model's decision, those of the network within it.
        self.model = replace(written.copy(), layout=None)
        self._left_open, self._count = left_open, 0
        self._rules: dict[str, Rule] = {}
        self.schedules = schedules_in([written, rules])

        groups = layout.preemptive_groups()
        self.groups = [
            self._group(own) for own in groups if not layout.has_no_choice(layout.services_of(own[0].name)[0])
        ]
        self.mixed = [group for group in self.groups if group.partners]  # They share queues with the other pools.
        # Time cannot pass while a server who has come on duty has yet to start. No limit can say so, since the same
        # point is an ordinary state during another shift.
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
        for group, term in by_group(cost, self.groups):
            if group is None:
                model.free.costs.append(self.origin.read(term))
                continue
            for name, starts in group.options.items():
                model.controls[group.control][name].costs.append(group.allocated(self.origin, starts).read(term))

    def group_of(self, pool: str | None) -> Group | None:
        """Return a preemptive pool's group. One that has no choice is in none."""
        return next((group for group in self.groups if any(each.name == pool for each in group.pools)), None)

    def can_start(self, starts: Starts) -> Truth:
        """Return whether the pools without preemption can make just these starts in the state itself."""
        after = self.origin.started(starts)
        return all_of(
            [is_feasible(self.origin, self.nonpreemptive, starts), *(each.can_settle(after) for each in self.mixed)]
        )

    def _settles_shifts(self, point: Point) -> Truth:
        """Return what the limits, which hold at all times, leave unsaid about whether time can pass."""
        own = [point.is_settled(pool) for pool in self.nonpreemptive if pool.has_shifts]
        return all_of([*own, *(group.can_settle(point) for group in self.mixed if group.has_shifts)])

    def listed(self, pools: Sequence[PoolData], path: Path | None = None) -> list[Starts]:
        """Return the starts that these pools may make, unless there are too many."""
        found = list(itertools.islice(assignments(self.origin, pools, path), _MOST_MOVES + 1))
        self._count_moves(len(found) * (path is not None), len(found))
        return found

    def _count_moves(self, count: int, at_once: int = 0) -> None:
        """Count more moves, and refuse the network if there are too many in all, or in one list."""
        self._count += count
        if max(self._count, at_once) > _MOST_MOVES:
            raise TooLarge(
                f"the network is too large to solve: its servers can be assigned in more than {_MOST_MOVES:,} ways. "
                "Use fewer servers or alternatives, or pools without idling; or simulate it, as in "
                'sj.simulate(network, network.heuristics()["c-mu"]).'
            )

    def _group(self, pools: list[PoolData]) -> Group:
        is_single = len(pools) == 1 and pools[0].most == 1
        options = {
            (next(iter(starts)).name if is_single else as_text(starts)) if starts else IDLE: starts
            for starts in self.listed(pools)
        }
        self._count_moves(len(options))
        layout = self.origin.layout
        queues = layout.queues_of(*pools)
        partners = [pool for pool in self.nonpreemptive if not set(queues).isdisjoint(layout.queues_of(pool))]
        return Group(" and ".join(pool.name for pool in pools), pools, options, queues, partners)

    def _add_limits(self, written: Description) -> None:
        settled = [self.origin.is_settled(pool, at_all_times=True) for pool in self.nonpreemptive]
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
            for starts in self.listed(self.nonpreemptive, path if is_bounded else None)
        }
        self._count_moves(len(moves) * (not is_bounded))
        events = self._events_of(occurrence, moves)
        group = self.group_of(occurrence.pool)
        if group is None:
            (activity or self.model.free).events += [with_counts_read(event, self.origin) for event in events]
            return
        for name, starts in group.options.items():
            if occurrence.key[0] != ENDS or self.origin.layout.services[occurrence.key[1]] in starts:
                point = group.allocated(self.origin, starts)
                self.model.controls[group.control][name].events += [with_counts_read(event, point) for event in events]

    def _events_of(self, occurrence: Occurrence, moves: dict[str, Move]) -> list[EventData]:
        services = dict.fromkeys(service for move in moves.values() for service in move.starts)
        pools = [pool for pool in self.nonpreemptive if any(service.pool == pool.name for service in services)]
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
        turns = {id(path): SharedTurns(self.ruling, path.point, pools, self.mixed) for path in occurrence.paths}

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
        shifts = [pool for pool in self.nonpreemptive if pool.has_shifts and pool.name in pools]
        on_duty = [after.busy(pool.name) - 1 < pool.servers for pool in shifts]
        return all_of([*move.path.when, self._settles_shifts(after), *on_duty])

    def _ruled(self, path: Path) -> list[tuple[str, Picked]]:
        """Return each alternative on a path that a rule decides on, with what that rule picks."""
        return [
            (alternative, self.ruling.follow(decision, self.origin, available))
            for decision, alternative, available in path.picks
            if available is not None and decision in self.ruling.rules
        ]

    def _share(self, path: Path) -> Truth:
        return product(*(picked.shares.get(alternative, False) for alternative, picked in self._ruled(path)))

    def _stalls(self, move: Move, turns: SharedTurns) -> Truth:
        """Return whether a rule picks nothing on the way to this move."""
        path = move.path
        cases = [negation(picked.picks) for _, picked in self._ruled(path)]
        cases.append(all_of([self._share(path), turns.stalls(move.starts)]))
        inside = map(path.point.read, self.model.conditions(artificial=True))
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
        watched = variables_in(*self.origin.limits_on_servers()) | {
            variable._index for variable in self.origin.layout.variables()
        }
        for event in events:
            changed = {index for _, effect in event.outcomes() for index in (*effect.step, *effect.to)}
            if self.nonpreemptive and (
                changed & watched or any(map(self.origin.layout.may_hold_back, self.nonpreemptive))
            ):
                if event.choices and event.name in self.model.decisions:
                    self.model.decisions.remove(event.name)
                twins = sum(move.occurrence.name.rstrip("'") == event.name for move in self.moves.values())
                own = occurrence_of(event, places[event], self.origin, self.model.variables)
                self._add(own._replace(name=event.name + "'" * twins), activity, is_bounded=False)
            else:
                activity.events.append(with_counts_read(event, self.origin))

    def _add_clock(self) -> None:
        """Servers who come on duty, or have been idle, may start as a schedule changes.

        The timeline makes this decision. Its rate matters only to analyses that read the model of one moment.
        """
        pools = [pool for pool in self.nonpreemptive if self.origin.layout.may_hold_back(pool) or pool.has_shifts]
        if self.schedules and pools:
            self._add(
                Occurrence(CLOCK_EVENT, (CLOCK, 0, 0), 1 - as_expr(self._is_settled), True, [Path(self.origin)]),
                is_bounded=False,
            )
