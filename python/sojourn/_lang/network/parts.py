"""A network as plain data, which never changes. Its parts name each other."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sojourn._lang.expr import Expr, Variable, is_zero
from sojourn._lang.network.durations import Duration

IDLE, ADMIT, REJECT, NOBODY = "idle", "admit", "reject", "nobody"


class Count(Expr):
    """A number of customers or servers. It is written out in variables once the whole network is known."""

    __slots__ = ("_names", "_what")

    def __init__(self, what: str, *names: str) -> None:
        """`what` is "waiting" of a queue, "busy" or "blocked" of a pool, or "serving" of a pool's alternative."""
        super().__init__("count", value=".".join([*names, what]))
        self._what, self._names = what, names

    def _outline(self) -> list[int]:
        """Return numbers that tell it from other counts, for comparing expressions."""
        return list(self._value.encode())


class QueueData(NamedTuple):
    name: str
    present: Variable
    arrivals: Expr
    cost: Expr
    waiting_cost: Expr
    patience: Duration | None
    abandon_cost: Expr
    lost_cost: Expr
    admission: bool


class PoolData(NamedTuple):
    name: str
    servers: Expr
    fewest: int
    most: int
    preemptive: bool
    idling: bool

    @property
    def has_shifts(self) -> bool:
        """Whether the number of its servers changes with the time."""
        return self.fewest < self.most

    @property
    def splits_servers(self) -> bool:
        """Whether its decision shares several servers out at once."""
        return self.preemptive and self.most > 1


class Way(NamedTuple):
    """Where a share of the customers go: to one queue, to a choice among several, or with none out of the network."""

    share: Expr
    queues: tuple[str, ...]
    blocked: Variable | None = None  # It counts those who keep their server until there is room.


@dataclass(frozen=True, eq=False)
class Service:
    pool: str
    name: str
    queue: str
    time: Duration
    ways: tuple[Way, ...]
    decision: str | None  # It chooses the next queue.
    full: str | None
    cost: Expr
    phases: tuple[Variable, ...]  # They count its customers. Under preemption there are none.

    @property
    def event(self) -> str:
        return f"{self.pool} ends {self.name}"

    @property
    def place(self) -> str:
        """For messages."""
        return f"the service {self.name!r} of pool {self.pool!r}"

    @property
    def blocked(self) -> list[Variable]:
        return [way.blocked for way in self.ways if way.blocked is not None]

    @property
    def counters(self) -> list[Variable]:
        """The variables that count the servers which it holds."""
        return [*self.phases, *self.blocked]


class Source(NamedTuple):
    name: str
    rate: Expr
    ways: tuple[Way, ...]
    decision: str | None


class Room(NamedTuple):
    size: int
    queues: tuple[str, ...]


class Displacement(NamedTuple):
    queue: str
    by: str
    then: str | None
    cost: Expr

    @property
    def decision(self) -> str:
        return f"{self.by} displaces"


@dataclass(frozen=True, eq=False)
class Layout:
    queues: tuple[QueueData, ...] = ()
    pools: tuple[PoolData, ...] = ()
    services: tuple[Service, ...] = ()  # Pool by pool, each as declared.
    sources: tuple[Source, ...] = ()
    rooms: tuple[Room, ...] = ()
    displacements: tuple[Displacement, ...] = ()

    @cached_property
    def queue(self) -> dict[str, QueueData]:
        return {queue.name: queue for queue in self.queues}

    @cached_property
    def pool(self) -> dict[str, PoolData]:
        return {pool.name: pool for pool in self.pools}

    def services_of(self, pool: str) -> list[Service]:
        return [service for service in self.services if service.pool == pool]

    def services_for(self, queue: str) -> list[Service]:
        return [service for service in self.services if service.queue == queue]

    def queues_of(self, *pools: PoolData) -> list[str]:
        """Return the queues that these pools serve, each once."""
        return list(dict.fromkeys(service.queue for pool in pools for service in self.services_of(pool.name)))

    def pools_for(self, queue: str) -> list[PoolData]:
        return [self.pool[name] for name in dict.fromkeys(service.pool for service in self.services_for(queue))]

    def allocated_services(self) -> list[Service]:
        """Return those whose servers are no part of the state, but are allocated by a preemptive pool's decision."""
        return [service for service in self.services if not service.phases and not self.has_no_choice(service)]

    def blocking_ways(self) -> list[tuple[Service, Way, Variable]]:
        """Return each way on which customers can be blocked, between its service and the variable that counts them."""
        return [(each, way, way.blocked) for each in self.services for way in each.ways if way.blocked is not None]

    def has_no_choice(self, service: Service) -> bool:
        """Return whether it is all that its pool ever does, and all that is done for its queue."""
        is_alone = len(self.services_of(service.pool)) == len(self.services_for(service.queue)) == 1
        return is_alone and not self.pool[service.pool].idling

    def preemptive_pools(self, queue: str) -> list[PoolData]:
        return [pool for pool in self.pools_for(queue) if pool.preemptive]

    def is_mixed(self, queue: str) -> bool:
        """Return whether pools with and without preemption serve it."""
        return len({pool.preemptive for pool in self.pools_for(queue)}) > 1

    def may_hold_back(self, pool: PoolData) -> bool:
        """Return whether a free server may leave a waiting customer alone: to idle, or to a preemptive pool."""
        return pool.idling or any(map(self.is_mixed, self.queues_of(pool)))

    def rooms_entered(self, queue: str, leaving: str | None) -> list[Room]:
        """Return the rooms in which one who joins `queue` from `leaving` takes a place."""
        return [room for room in self.rooms if queue in room.queues and leaving not in room.queues]

    def inflows(self) -> list[Source]:
        """Return the sources, after one without a decision for each queue that has arrivals of its own."""
        own = [queue for queue in self.queues if not is_zero(queue.arrivals)]
        whole = Expr("constant", value=1)
        return [*(Source(q.name, q.arrivals, (Way(whole, (q.name,)),), None) for q in own), *self.sources]

    def alternatives(self) -> dict[str, list[str]]:
        """Return the alternatives of each decision, in the order in which they are made."""
        found = {source.decision: list(source.ways[0].queues) for source in self.sources if source.decision}
        found |= {queue.name: [ADMIT, REJECT] for queue in self.queues if queue.admission}
        for each in self.displacements:
            found.setdefault(each.decision, [NOBODY]).insert(-1, each.queue)
        found |= {each.decision: list(each.ways[0].queues) for each in self.services if each.decision}
        for pool in self.pools:
            found[pool.name] = [service.name for service in self.services_of(pool.name)] + [IDLE] * pool.idling
        return found

    def preemptive_groups(self) -> list[list[PoolData]]:
        """Return the preemptive pools, in groups that share no queue."""
        groups: list[list[PoolData]] = []
        for pool in (pool for pool in self.pools if pool.preemptive):
            near = {other.pool for own in self.services_of(pool.name) for other in self.services_for(own.queue)}
            joined = [group for group in groups if any(member.name in near for member in group)]
            names = {pool.name, *(member.name for group in joined for member in group)}
            groups = [group for group in groups if group[0].name not in names]
            groups.append([member for member in self.pools if member.name in names])
        return groups

    def shape(self) -> object:
        """Return what two networks must have in common for one to follow the other's solved policy event by event."""
        return (
            [(queue.name, queue.patience is None) for queue in self.queues],
            [(pool.name, pool.preemptive, pool.idling) for pool in self.pools],
            [(s.event, s.queue, s.full, len(s.phases), [way.queues for way in s.ways]) for s in self.services],
            [(source.name, [way.queues for way in source.ways]) for source in self.inflows()],
            [each[:3] for each in self.displacements],
            self.alternatives(),
        )

    def variables(self) -> list[Variable]:
        """Return the variables that the network has declared."""
        served = [variable for service in self.services for variable in service.counters]
        return [*(queue.present for queue in self.queues), *served]
