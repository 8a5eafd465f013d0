"""A network's state part of the way through an event, as expressions of the state before it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from sojourn._base.errors import ModelError, unknown_name
from sojourn._lang.description import Description, Effect, Limit
from sojourn._lang.expr import Expr, Variable, as_expr, is_zero, maximum, minimum, substitute, walk
from sojourn._lang.folding import Number, Truth, all_of, any_of, negation
from sojourn._lang.network.parts import Count, Layout, PoolData, Service

_Arguments = ParamSpec("_Arguments")
_Answer = TypeVar("_Answer")


class DependsOnDecision(ModelError):
    """An expression reads what a preemptive pool does, where that is not known."""


def _remembered(
    method: Callable[Concatenate[Point, _Arguments], _Answer],
) -> Callable[Concatenate[Point, _Arguments], _Answer]:
    """Give equal points one expression for the same question, so that the model holds it once."""

    @wraps(method)
    def remembered(point: Point, /, *arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Answer:
        key = method, point.key, *(each if isinstance(each, str) else id(each) for each in arguments), *named.items()
        if key not in point.memo:
            point.memo[key] = method(point, *arguments, **named), point, arguments  # No `id` is reused.
        answer: _Answer = point.memo[key][0]
        return answer

    return remembered


@dataclass(frozen=True, eq=False)
class Point:
    layout: Layout
    requires: tuple[Expr, ...]  # The user's own.
    shift: Mapping[int, int] = field(default_factory=dict)  # By variable, what the network has added.
    base: Mapping[int, Expr] = field(default_factory=dict)  # By variable, where a user's own event has put it.
    serving: Mapping[Service, Number] = field(default_factory=dict)  # The busy servers of preemptive pools, if known.

    memo: dict[object, Any] = field(default_factory=dict)  # All points that are made from one share it.

    @cached_property
    def key(self) -> object:
        """What equal points have in common. An expression goes by its `id`, since `==` would build a condition."""
        shift = frozenset(each for each in self.shift.items() if each[1])
        serving = frozenset((each, n if isinstance(n, int) else (id(n),)) for each, n in self.serving.items())
        return shift, serving, id(self.base) if self.base else 0, id(self.requires)

    def moved(self, variable: Variable, by: int) -> Point:
        return replace(self, shift={**self.shift, variable._index: self.shift.get(variable._index, 0) + by})

    def started(self, services: Mapping[Service, int]) -> Point:
        """Return the point after so many more servers have taken up each service."""
        point = self
        for service, count in services.items():
            if not service.phases:
                point = replace(point, serving={**point.serving, service: point.serving.get(service, 0) + count})
            elif count:
                point = point.moved(service.phases[0], count)
        return point

    def value(self, variable: Variable) -> Expr:
        value, by = self.base.get(variable._index, variable), self.shift.get(variable._index, 0)
        if by and (id(value), by) not in self.memo:
            self.memo[id(value), by] = value + by if by > 0 else value - -by
        shifted: Expr = self.memo[id(value), by] if by else value
        return shifted

    def present(self, queue: str) -> Expr:
        return self.value(self.layout.queue[queue].present)

    def holding(self, service: Service) -> Number:
        """Return the number of servers that a service holds."""
        if service.phases:
            return sum(map(self.value, service.counters))
        if service in self.serving:
            return self.serving[service]
        if self.layout.has_no_choice(service):
            return minimum(self.present(service.queue), self.layout.pool[service.pool].servers)
        raise DependsOnDecision

    def is_decided(self, queue: str) -> bool:
        """Return whether it is known how many of a queue's customers are in service."""
        services = self.layout.services_for(queue)
        return all(each.phases or each in self.serving or self.layout.has_no_choice(each) for each in services)

    @_remembered
    def waiting(self, queue: str) -> Expr:
        return self._less(queue, self.layout.services_for(queue))

    @_remembered
    def line(self, queue: str) -> Expr:
        """Return the number who wait, or whose service can be interrupted."""
        return self._less(queue, [service for service in self.layout.services_for(queue) if service.phases])

    def _less(self, queue: str, services: list[Service]) -> Expr:
        held = _sum([self.holding(service) for service in services])
        return self.present(queue) if isinstance(held, int) and not held else self.present(queue) - held

    @_remembered
    def busy(self, pool: str) -> Number:
        return _sum([self.holding(service) for service in self.layout.services_of(pool)])

    @_remembered
    def read(self, expr: Expr, what: str = "an expression") -> Expr:
        """Return an expression's value here. `what` is the subject of the error."""
        if not self.shift and not self.base and not any(isinstance(leaf, Count) for leaf in walk(expr)):
            return expr

        def here(leaf: Expr) -> Expr:
            if not isinstance(leaf, Count):
                return self.value(leaf) if isinstance(leaf, Variable) else leaf
            try:
                return as_expr(self._count(leaf))
            except DependsOnDecision:
                raise DependsOnDecision(
                    f"{what} cannot read {leaf!r}, which under preemption depends on the decision; use .present"
                ) from None

        return substitute(expr, here)

    def read_effect(self, effect: Effect, what: str = "an expression") -> Effect:
        """Return the same for each expression of an effect."""
        when, cost = (None if each is None else self.read(each, what) for each in (effect.when, effect.cost))
        step, to = ({index: self.read(each, what) for index, each in part.items()} for part in (effect.step, effect.to))
        return effect._replace(step=step, to=to, when=when, cost=cost)

    def _count(self, leaf: Count) -> Number:
        name, known = leaf._names[0], self.layout.queue if leaf._what == "waiting" else self.layout.pool
        if name not in known:
            raise unknown_name("queue" if leaf._what == "waiting" else "pool", name, known)
        services = self.layout.services_of(name)
        if leaf._what == "blocked":
            return _sum([self.value(variable) for service in services for variable in service.blocked])
        if leaf._what == "serving":
            return _sum([self.holding(service) for service in services if service.name == leaf._names[1]])
        return self.waiting(name) if leaf._what == "waiting" else self.busy(name)

    @_remembered
    def has_room(self, queue: str, leaving: str | None = None) -> Truth:
        """Return whether one more can join. Whoever is `leaving` another queue for it has been taken off that."""
        rooms = self.layout.rooms_entered(queue, leaving)
        fits = [_sum([self.present(each) for each in room.queues]) < room.size for room in rooms]
        return all_of([*fits, self.may_join(queue)])

    def may_join(self, queue: str) -> Truth:
        """Return whether the user's own limits let one more join. One who finds a free server does not wait."""
        present = self.layout.queue[queue].present
        after = self.moved(present, 1)

        def there(leaf: Expr) -> Expr:
            if not isinstance(leaf, Count) or (leaf._what, leaf._names) != ("waiting", (queue,)):
                return after.read(leaf)
            is_free = any_of(map(self.has_free_server, self.layout.pools_for(queue)))
            return maximum(after.waiting(queue) - is_free, 0)

        def matters(leaf: Expr) -> bool:
            if isinstance(leaf, Count):
                return (leaf._what, leaf._names) == ("waiting", (queue,))
            return isinstance(leaf, Variable) and leaf._index == present._index

        return all_of(substitute(each, there) for each in self.requires if any(map(matters, walk(each))))

    @_remembered
    def has_free_server(self, pool: PoolData, *, at_all_times: bool = False) -> Truth:
        return self.busy(pool.name) < (pool.fewest if at_all_times or not pool.has_shifts else pool.servers)

    def may_start(self, service: Service) -> Truth:
        """Return whether the user's own limits on servers let one more take up this service."""
        after = self.started({service: 1})
        return all_of(after.read(each) for each in self.limits_on_servers()) if service.phases else True

    @_remembered
    def limits_on_servers(self) -> list[Expr]:
        counters = {variable._index for service in self.layout.services for variable in service.phases}

        def counts_servers(leaf: Expr) -> bool:
            return leaf._what == "busy" if isinstance(leaf, Count) else getattr(leaf, "_index", None) in counters

        return [each for each in self.requires if any(map(counts_servers, walk(each)))]

    @_remembered
    def can_start(self, service: Service) -> Truth:
        is_free = self.has_free_server(self.layout.pool[service.pool])
        return all_of([is_free, self.waiting(service.queue) > 0, self.may_start(service)])

    def is_settled(self, pool: PoolData, *, at_all_times: bool = False) -> Truth:
        """Return whether no free server of the pool must still take a customer, in the queues that are decided."""
        if pool.idling:
            return True
        services = [each for each in self.layout.services_of(pool.name) if self.is_decided(each.queue)]
        nobody = all_of(any_of([self.waiting(each.queue) <= 0, negation(self.may_start(each))]) for each in services)
        return any_of([negation(self.has_free_server(pool, at_all_times=at_all_times)), nobody])

    def room_limits(self) -> list[Truth]:
        """Return the condition that no room is overfull, room by room."""
        return [_sum([self.present(each) for each in room.queues]) <= room.size for room in self.layout.rooms]

    def queue_limits(self) -> list[Truth]:
        """Return the condition that no more are served without preemption than are present, queue by queue."""
        held = {name: [each for each in self.layout.services_for(name) if each.phases] for name in self.layout.queue}
        return [_sum(list(map(self.holding, own))) <= self.present(name) for name, own in held.items() if own]

    def real_limits(self) -> list[Truth]:
        """Return what holds at every moment, even before services start."""
        limits = [*self.room_limits(), *self.queue_limits()]
        limits += [self.busy(pool.name) <= pool.most for pool in self.layout.pools if not pool.preemptive]
        for service, way, blocked in self.layout.blocking_ways():
            has_room = any_of(self.has_room(queue, service.queue) for queue in way.queues)
            limits.append(any_of([self.value(blocked) <= 0, negation(has_room)]))
        return limits


def _sum(terms: list[Number] | list[Expr]) -> Number:
    """Return the sum, which is a plain number if all the terms are."""
    known = sum(term for term in terms if isinstance(term, int))
    open_ = [term for term in terms if not isinstance(term, int)]
    return sum([*open_, known] if known else open_) if open_ else known


def origin_of(written: Description) -> Point:
    """Return the point that is the state itself."""
    assert written.layout is not None
    return Point(written.layout, tuple(written.conditions(artificial=False)))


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
