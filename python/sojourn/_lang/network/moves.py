"""What can happen in a network, and every way in which each event can end.

An event first moves its customer, then those whom that unblocks. Each such path ends with a number of starts for each
service. Where that is a decision, the paths and their starts become the choices of one event, so the only states are
those in which time passes.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from sojourn._lang.expr import Expr, Variable
from sojourn._lang.folding import Truth, all_of, any_of, negation
from sojourn._lang.network.parts import ADMIT, NOBODY, REJECT, Count, Displacement, PoolData, Service, Way
from sojourn._lang.network.points import Point

Starts: TypeAlias = Mapping[Service, int]

ARRIVES, ENDS, ABANDONS, DISPLACED, ADVANCES = "arrives", "ends", "abandons", "displaced", "advances"
OWN, CLOCK = "own", "clock"  # An event of the user's own, and a change of schedule.


class Pick(NamedTuple):
    """One decision on a path, other than a pool's. Its rule reads the state before the event."""

    decision: str
    alternative: str
    available: Mapping[str, Truth] | None  # None if there was no choice, so that no rule is asked.


class Path(NamedTuple):
    """The moves of the customers in one event, up to the moment at which the pools act."""

    point: Point
    notes: tuple[str, ...] = ()  # They tell it from the event's other paths.
    when: tuple[Truth, ...] = ()
    costs: tuple[Expr, ...] = ()
    picks: tuple[Pick, ...] = ()
    tags: tuple[str, ...] = ()  # The events that it counts as.
    leaves: tuple[str, str] | None = None  # How one leaves the line of a queue, and which.
    joins: tuple[str, ...] = ()  # In order.
    freed: tuple[str, ...] = ()  # A pool for each server.

    def given(self, condition: Truth, note: str = "") -> Path:
        return self._replace(when=(*self.when, condition), notes=(*self.notes, note) if note else self.notes)

    def picking(self, decision: str, alternative: str, available: Mapping[str, Truth] | None) -> Path:
        picked = self._replace(picks=(*self.picks, Pick(decision, alternative, available)))
        return picked if available is None else picked.given(available[alternative], alternative)

    def moved(self, variable: Variable, by: int) -> Path:
        return self._replace(point=self.point.moved(variable, by))

    def joining(self, queue: str) -> Path:
        return self.moved(self.point.layout.queue[queue].present, 1)._replace(joins=(*self.joins, queue))

    def departing(self, queue: str) -> Path:
        return self.moved(self.point.layout.queue[queue].present, -1)

    def freeing(self, service: Service, variable: Variable) -> Path:
        return self.moved(variable, -1)._replace(freed=(*self.freed, service.pool))

    def counted(self, tag: str, cost: Expr | None = None) -> Path:
        return self._replace(tags=(*self.tags, tag), costs=self.costs if cost is None else (*self.costs, cost))

    def losing(self, queue: str) -> Path:
        return self.counted(f"{queue} lost", self.point.layout.queue[queue].lost_cost)

    @property
    def is_possible(self) -> bool:
        return all(condition is not False for condition in self.when)


class Occurrence(NamedTuple):
    """An event of the network, with the paths that it can take."""

    name: str
    key: tuple[str, int, int]  # Its kind, then its place among the inflows, services or queues, and that of its way.
    rate: Expr
    when: Truth
    paths: list[Path]
    pool: str | None = None  # A preemptive one, on whose servers the rate depends.
    is_last_phase: bool = True


def occurrences(origin: Point) -> Iterator[Occurrence]:
    """Yield the network's own events."""
    layout, start = origin.layout, Path(origin)
    own = len(layout.inflows()) - len(layout.sources)
    for place, source in enumerate(layout.inflows()):
        for number, way in enumerate(source.ways):
            paths = list(
                _from_outside(start.counted(f"{source.name} arrives") if place >= own else start, way, source.decision)
            )
            name = f"{source.name} arrives{_suffix(source.ways, way)}"
            yield Occurrence(name, (ARRIVES, place, number), _times(source.rate, way.share), True, _unblocked(paths))
    for place, service in enumerate(layout.services):
        yield from _of_service(start, service, place)
    for place, queue in enumerate(layout.queues):
        if queue.patience is not None:
            name, waiting = f"{queue.name} abandons", Count("waiting", queue.name)
            path = start.departing(queue.name).counted(name, queue.abandon_cost)._replace(leaves=(ABANDONS, queue.name))
            pool = next((each.name for each in layout.preemptive_pools(queue.name)), None)
            yield Occurrence(
                name, (ABANDONS, place, 0), waiting / queue.patience._mean, waiting > 0, _unblocked([path]), pool
            )


def _of_service(start: Path, service: Service, place: int) -> Iterator[Occurrence]:
    phases = service.time._phases
    for number, phase in enumerate(phases):
        variable = service.phases[number] if service.phases else None
        count = Count("serving", service.pool, service.name) if variable is None else variable
        mean, suffix = service.time._mean, f" in phase {number + 1}" * (len(phases) > 1)

        def rate(share: float, count: Expr = count, speed: float = phase.speed, mean: Expr = mean) -> Expr:
            return count * (speed * share / mean._value if mean._op == "constant" else speed * share / mean)

        if phase.onward and variable is not None:
            path = start.moved(variable, -1).moved(service.phases[number + 1], 1)
            name = f"{service.pool} goes on with {service.name}{suffix}"
            yield Occurrence(name, (ADVANCES, place, number), rate(phase.onward), count > 0, [path])
        if phase.onward == 1:
            continue
        done = start.counted(service.event, service.cost)
        done = done._replace(leaves=(ENDS, service.queue)) if variable is None else done.freeing(service, variable)
        for index, way in enumerate(service.ways):
            yield Occurrence(
                f"{service.event}{suffix}{_suffix(service.ways, way)}",
                (ENDS, place, index),
                _times(rate(1 - phase.onward), way.share),
                count > 0,
                _unblocked(list(_after_service(done, service, way))),
                service.pool if variable is None else None,
                not phase.onward,
            )


def _times(rate: Expr, share: Expr) -> Expr:
    return rate if share._op == "constant" and share._value == 1 else rate * share


def _suffix(ways: Sequence[Way], way: Way) -> str:
    return "" if len(ways) == 1 else f" for {way.queues[0]}" if way.queues else " for the exit"


def _routed(path: Path, way: Way, decision: str | None, room: Mapping[str, Truth]) -> Iterator[tuple[Path, str]]:
    """Yield the path to each queue. One without room can be chosen only if none has any."""
    all_full = negation(any_of(room.values()))
    available = {queue: any_of([room[queue], all_full]) for queue in way.queues}
    for queue in way.queues:
        yield path if decision is None else path.picking(decision, queue, available), queue


def _from_outside(path: Path, way: Way, decision: str | None) -> Iterator[Path]:
    if not way.queues:
        yield path
    room = {queue: path.point.has_room(queue) for queue in way.queues}
    for routed, queue in _routed(path, way, decision, room):
        yield from _arriving_at(routed, queue, room[queue])


def _arriving_at(path: Path, name: str, has_room: Truth) -> Iterator[Path]:
    layout, is_full = path.point.layout, negation(has_room)
    displacements = [each for each in layout.displacements if each.by == name]
    can_push = {each.queue: _can_push(path.point, each) for each in displacements}
    can_enter = any_of([has_room, *can_push.values()])
    admissions = {ADMIT: can_enter, REJECT: can_enter}
    is_decided = layout.queue[name].admission
    admitted = path.picking(name, ADMIT, admissions) if is_decided else path
    yield admitted.given(has_room).joining(name).counted(f"{name} arrives")
    pushes = {**can_push, NOBODY: any_of(can_push.values())}
    for each in displacements:
        for pushed in _pushed_out(admitted.given(is_full).picking(each.decision, each.queue, pushes), each.queue):
            onward = pushed if each.then is None else pushed.joining(each.then)
            yield onward.counted(f"{each.queue} displaced", each.cost).joining(name).counted(f"{name} arrives")
    if is_decided:
        yield path.picking(name, REJECT, admissions).losing(name)
    lost = (path.picking(name, REJECT, None) if is_decided else path).given(negation(can_enter), "no room")
    if displacements:
        yield admitted.given(is_full).picking(displacements[0].decision, NOBODY, pushes).losing(name)
        lost = lost.picking(displacements[0].decision, NOBODY, None)
    yield lost.losing(name)


def _can_push(point: Point, displacement: Displacement) -> Truth:
    queue, by, then, _ = displacement
    after = point.moved(point.layout.queue[queue].present, -1)
    conditions: list[Truth] = [point.present(queue) > 0]
    if then is not None:
        conditions.append(after.has_room(then, queue))
        after = after.moved(point.layout.queue[then].present, 1)
    return all_of([*conditions, after.has_room(by)])


def _pushed_out(path: Path, queue: str) -> Iterator[Path]:
    point, gone = path.point, path.departing(queue)
    services = point.layout.services_for(queue)
    last_in_line = gone._replace(leaves=(DISPLACED, queue))
    if not any(each.phases for each in services):
        yield last_in_line
        return
    yield last_in_line.given(point.line(queue) > 0, "waiting")
    gone = gone.given(point.line(queue) <= 0)
    phases = [(number, each, variable) for each in services for number, variable in enumerate(each.phases)]
    places = [(each, variable) for each in services for variable in each.blocked]
    places += [(each, variable) for _, each, variable in sorted(phases, key=lambda place: -place[0])]
    for service, variable in places:
        yield gone.given(variable > 0, variable.name).freeing(service, variable)
        gone = gone.given(variable <= 0)


def _after_service(path: Path, service: Service, way: Way) -> Iterator[Path]:
    gone = path.departing(service.queue)
    if not way.queues:
        yield gone
        return
    room = {queue: gone.point.has_room(queue, service.queue) if service.full else True for queue in way.queues}
    for routed, queue in _routed(gone, way, service.decision, room):
        yield routed.given(room[queue]).joining(queue)
        if way.blocked is None:
            yield routed.given(negation(room[queue]), "no room").losing(queue)
    if way.blocked is not None:
        yield path.moved(way.blocked, 1).given(negation(any_of(room.values())), "blocked")._replace(freed=())


def _unblocked(paths: list[Path]) -> list[Path]:
    return [end for path in paths if path.is_possible for end in unblocking(path)]


def unblocking(path: Path) -> Iterator[Path]:
    """Yield the ways in which blocked customers move on after a path, earlier pools and alternatives first."""
    point = path.point
    layout = point.layout
    for service, way, blocked in layout.blocking_ways():
        for queue in way.queues:
            rooms = layout.rooms_entered(queue, service.queue)
            changes = [sum(point.shift.get(layout.queue[q].present._index, 0) for q in each.queues) for each in rooms]
            if min(changes, default=0) < 0:  # It had no room before the event, so some room must have emptied.
                moves_on = all_of([point.value(blocked) > 0, point.has_room(queue, service.queue)])
                moved = path.given(moves_on, f"{blocked.name} to {queue}").freeing(service, blocked)
                yield from unblocking(moved.departing(service.queue).joining(queue))
                path = path.given(negation(moves_on))
    yield path


def assignments(point: Point, pools: Sequence[PoolData], path: Path | None) -> Iterator[Starts]:
    """Yield the numbers of starts that these pools may make, in the order that breaks ties.

    After a `path`, a pool that never idles had either no free server or nobody to serve, which leaves it few.
    """
    layout = point.layout
    services = [service for pool in pools for service in layout.services_of(pool.name)]
    preempted = {each.queue: sum(pool.most for pool in layout.preemptive_pools(each.queue)) for each in services}

    def is_allowed(starts: Starts) -> bool:
        for pool in pools:
            count = sum(number for service, number in starts.items() if service.pool == pool.name)
            if count > pool.most:
                return False
            if path is None or pool.idling or count <= path.freed.count(pool.name):
                continue
            for own in layout.services_of(pool.name):
                in_line = path.joins.count(own.queue) + preempted[own.queue]
                if sum(n for service, n in starts.items() if service.queue == own.queue) > in_line:
                    return False
        return True

    def extended(starts: Starts, first: int) -> Iterator[Starts]:
        for place in range(first, len(services)):
            most = 0
            while is_allowed({**starts, services[place]: most + 1}):
                most += 1
            if deferring[place]:
                yield from extended(starts, place + 1)
            for count in range(1, most + 1) if deferring[place] else range(most, 0, -1):
                yield from extended({**starts, services[place]: count}, place + 1)
            if deferring[place]:
                return
        yield starts

    def defers(service: Service) -> bool:
        """Return whether a tie goes to a preemptive pool that is not among these."""
        pool, order = layout.pool[service.pool], list(layout.pool)
        rivals = [] if pool.preemptive or pool.idling else layout.preemptive_pools(service.queue)
        return any(order.index(each.name) < order.index(pool.name) for each in rivals)

    deferring = [defers(service) for service in services]
    return extended({}, 0)


def is_feasible(point: Point, pools: Sequence[PoolData], starts: Starts) -> Truth:
    """Return whether these pools can make just these starts."""
    after = point.started(with_zeros(point, pools, starts))
    queues = dict.fromkeys(service.queue for service in starts)
    used = [pool for pool in pools if any(service.pool == pool.name for service in starts)]
    enough = [after.busy(pool.name) <= (pool.servers if pool.has_shifts else pool.most) for pool in used]
    allowed = [after.read(each) for each in point.limits_on_servers()] if any(each.phases for each in starts) else []
    left = [after.waiting(queue) if after.is_decided(queue) else after.line(queue) for queue in queues]
    return all_of([*(each >= 0 for each in left), *enough, *allowed, *map(after.is_settled, pools)])


def with_zeros(point: Point, pools: Sequence[PoolData], starts: Starts) -> Starts:
    """Return the starts with an entry for each service of these pools."""
    return {service: starts.get(service, 0) for pool in pools for service in point.layout.services_of(pool.name)}


def as_text(starts: Starts) -> str:
    """Return a name for the starts."""
    return " and ".join(f"{count} of {each.pool} on {each.name}" for each, count in starts.items()) or "no start"
