"""Writing a network: queues, pools of servers, sources and rooms."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn, TypeAlias

from sojourn._base.errors import ModelError, WrongType, truth_value, unknown_name, whole_number
from sojourn._lang.arguments import check_editable, check_name, checked_expr
from sojourn._lang.arithmetic import values_over_time
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, ExprLike, Variable, as_expr, brief, is_zero, total, walk
from sojourn._lang.model import Model
from sojourn._lang.network.durations import Duration, as_duration
from sojourn._lang.network.heuristics import heuristics
from sojourn._lang.network.parts import (
    IDLE,
    NOBODY,
    Count,
    Displacement,
    Layout,
    PoolData,
    QueueData,
    Room,
    Service,
    Source,
    Way,
)
from sojourn._lang.network.summary import network_summary
from sojourn._lang.rules import RuleLike
from sojourn._lang.summary import Summary

Routing: TypeAlias = "Queue | Mapping[Queue, ExprLike] | Sequence[Queue] | None"

_MOST_SERVERS = 10**6
_ROUNDING = 1e-12


class Queue:
    """One class of customer, served first come first served. Made by `Network.queue`."""

    def __init__(self, present: Variable) -> None:
        self._present = present

    @property
    def name(self) -> str:
        """The name of the queue, of its variable, and of its decision if it has `admission`."""
        return self._present.name

    @property
    def present(self) -> Variable:
        """The number of its customers who wait, are in service or are blocked."""
        return self._present

    @property
    def waiting(self) -> Expr:
        """The number of its customers who hold no server."""
        return Count("waiting", self.name)

    def __repr__(self) -> str:
        return f"<queue {self.name!r}>"


class Pool:
    """Identical servers, and the decision of what a free one does next. Made by `Network.pool`."""

    def __init__(self, network: Network, name: str) -> None:
        self._network = network
        self._name = name

    @property
    def name(self) -> str:
        """The name of the pool and of its decision."""
        return self._name

    @property
    def servers(self) -> Expr:
        """The number of its servers on duty."""
        return self._network._layout.pool[self._name].servers

    @property
    def busy(self) -> Expr:
        """The number of its servers that hold a customer, blocked or not."""
        return Count("busy", self._name)

    @property
    def blocked(self) -> Expr:
        """The number of its servers whose customer has finished, and waits for room in the next queue."""
        return Count("blocked", self._name)

    def serves(
        self,
        queue: Queue,
        *,
        time: Any,
        then: Routing = None,
        full: str | None = None,
        cost: ExprLike = 0,
        name: str | None = None,
    ) -> None:
        """Add an alternative to the pool's decision.

        Args:
            queue: Whom it serves.
            time: A mean, an `sj.duration`, a continuous SciPy distribution or an array of observed times.
            then: The next queue; or `{queue: probability}`, with the rest leaving; or a list of queues to choose among,
                in the decision "after POOL ALTERNATIVE".
            full: What happens where the next queue has no room: "lose", at its `lost_cost`, or "block".
            cost: Paid at each completion.
            name: By default the queue's.
        """
        net = self._network
        check_editable(net._description)
        layout = net._layout
        pool, served = layout.pool[self._name], net._queue_name(queue, "the first argument of serves")
        name = served if name is None else name
        check_name(name, "a service", [each.name for each in layout.services_of(pool.name)], f" in pool {pool.name!r}")
        place = f"the service {name!r} of pool {pool.name!r}"
        if name == IDLE:
            raise ModelError(f"{IDLE!r} says that a server does nothing, so give {place} another name=")
        if full not in (None, "lose", "block"):
            raise unknown_name("value of `full`", full, ["lose", "block"])
        if full == "block" and pool.preemptive:
            raise ModelError(f'{place} has full="block", which needs a pool with preemptive=False')
        duration, paid = net._duration(time, f"the time of {place}"), net._cost(cost, f"the cost of {place}")
        ways, is_chosen = net._ways(then, f"`then` of {place}")
        decision = net._new_decision(f"after {pool.name} {name}") if is_chosen else None

        stem, count = f"{pool.name}_{name}", 0 if pool.preemptive else len(duration._phases) or 1
        names = [stem] if count == 1 else [f"{stem}_{phase + 1}" for phase in range(count)]
        onward = [way for way in ways if way.queues and full == "block"]
        names += [f"{stem}_blocked" + (f"_{way.queues[0]}" if len(onward) > 1 else "") for way in onward]
        for each in names:
            check_name(each, "a variable", [variable.name for variable in net.variables], f" that counts {place}")
        variables = [net.var(each, max=pool.most) for each in names]
        ways = (
            *(way._replace(blocked=held) for way, held in zip(onward, variables[count:], strict=True)),
            *ways[len(onward) :],
        )
        service = Service(pool.name, name, served, duration, ways, decision, full, paid, tuple(variables[:count]))
        order = list(layout.pool)
        net._change(services=tuple(sorted([*layout.services, service], key=lambda each: order.index(each.pool))))

    def __repr__(self) -> str:
        return f"<pool {self._name!r}>"


class Network(Model):
    """A model in the words of queueing. It takes variables, events and costs of your own too."""

    def __init__(self) -> None:
        super().__init__()
        self._description.layout = Layout()

    def queue(
        self,
        name: str,
        *,
        arrivals: ExprLike = 0,
        cost: ExprLike = 0,
        waiting_cost: ExprLike = 0,
        patience: Any = None,
        abandon_cost: ExprLike = 0,
        lost_cost: ExprLike = 0,
        admission: bool = False,
    ) -> Queue:
        """Add a class of customer, and the variable of the same name that counts those present.

        Args:
            name: It also begins the names of the events "NAME arrives", "NAME lost" and "NAME abandons".
            arrivals: The rate of Poisson arrivals from outside.
            cost: For each one present, per unit time.
            waiting_cost: For each one who holds no server, per unit time.
            patience: The time waited before giving up. The solver needs it exponential.
            abandon_cost: Paid for each who gives up.
            lost_cost: Paid for each who is rejected or finds no room.
            admission: Whether a decision of the same name says "admit" or "reject" to each arrival from outside.
        """
        check_editable(self._description)
        check_name(name, "a queue", [*self._layout.queue, *(source.name for source in self._layout.sources)])
        place = f"queue {name!r}"
        if truth_value(admission, "admission"):
            self._new_decision(name)
        rate = self._amount(arrivals, f"the rate of arrivals to {place}")
        costs = {"cost": cost, "waiting_cost": waiting_cost, "abandon_cost": abandon_cost, "lost_cost": lost_cost}
        held, waited, abandoned, lost = (self._cost(each, f"the {role} of {place}") for role, each in costs.items())
        limit = None if patience is None else self._duration(patience, f"the patience of {place}")
        data = QueueData(name, self.var(name), rate, held, waited, limit, abandoned, lost, bool(admission))
        self._change(queues=(*self._layout.queues, data))
        return Queue(data.present)

    def pool(self, name: str, servers: ExprLike = 1, *, preemptive: bool, idling: bool = False) -> Pool:
        """Add identical servers, whose number may be a schedule. `Pool.serves` says what they can do.

        In a `preemptive` pool every server is free after each event. With `idling`, one may stay "idle" while
        customers wait.
        """
        check_editable(self._description)
        check_name(name, "a pool", self._layout.pool)
        what = f"the servers of pool {name!r}"
        number = checked_expr(self._description, servers, what)
        counts = values_over_time(number)
        if counts is None or _has_parameter(number):
            raise WrongType(f"{what} must be an integer or a schedule, not {brief(number)}")
        counts = [whole_number(count, what) for count in counts]
        if min(counts) < 0 or not 1 <= max(counts) <= _MOST_SERVERS:
            raise ModelError(f"{what} must be from 1 to {_MOST_SERVERS:,}, or for a time 0, not {brief(number)}")
        number = as_expr(int(counts[0])) if min(counts) == max(counts) else number
        flags = truth_value(preemptive, "preemptive"), truth_value(idling, "idling")
        data = PoolData(self._new_decision(name), number, int(min(counts)), int(max(counts)), *flags)
        self._change(pools=(*self._layout.pools, data))
        return Pool(self, name)

    def source(self, name: str, rate: ExprLike, to: Routing) -> None:
        """Add Poisson arrivals to a queue, to `{queue: probability}`, or to a list for the decision `name`."""
        check_editable(self._description)
        check_name(name, "a source or a queue", [*self._layout.queue, *(each.name for each in self._layout.sources)])
        if to is None:
            raise WrongType(f"the source {name!r} needs a queue to send its arrivals to")
        ways, is_chosen = self._ways(to, f"`to` of source {name!r}")
        decision = self._new_decision(name) if is_chosen else None
        source = Source(name, self._amount(rate, f"the rate of source {name!r}"), ways, decision)
        self._change(sources=(*self._layout.sources, source))

    def room(self, size: int, *queues: Queue) -> None:
        """Limit the number that can be present in these queues together, those in service included."""
        check_editable(self._description)
        if not 0 <= whole_number(size, "the size of a room") <= 10**9:
            raise ModelError(f"the size of a room must be from 0 to a billion, not {size}")
        if not queues:
            raise ModelError(f"a room needs its queues, as in room({size}, first, second)")
        names = tuple(dict.fromkeys(self._queue_name(queue, "each queue of a room") for queue in queues))
        self._change(rooms=(*self._layout.rooms, Room(int(size), names)))

    def displace(self, queue: Queue, *, by: Queue, then: Queue | None = None, cost: ExprLike = 0) -> None:
        """Let an arrival from outside to `by`, if it finds no room, push out one of `queue`, at this cost.

        That is the last to have joined if any waits, else one in the latest phase of service. It goes to `then`, which
        must have room, or leaves. The decision "BY displaces" names a queue, or "nobody".
        """
        check_editable(self._description)
        pushed, pusher = self._queue_name(queue, "the displaced queue"), self._queue_name(by, "`by`")
        onward = None if then is None else self._queue_name(then, "`then`")
        data = Displacement(pushed, pusher, onward, self._cost(cost, f"the cost of displacing {pushed!r}"))
        rivals = [each.queue for each in self._layout.displacements if each.by == pusher]
        check_name(pushed, "an alternative", [NOBODY, *rivals], f" of the decision {data.decision!r}")
        if not rivals:
            self._new_decision(data.decision)
        self._change(displacements=(*self._layout.displacements, data))

    def heuristics(self) -> dict[str, dict[str, RuleLike]]:
        """Return the policies "c-mu", "longest queue" and "max pressure", for `sj.compare` or `sj.simulate`.

        Each admits all, displaces nobody, routes to the queue with the fewest present, and never idles.
        """
        return heuristics(self._layout)

    def stage(self, *_: Any, **__: Any) -> NoReturn:  # type: ignore[override,unused-ignore]
        """A network takes no stages."""
        raise ModelError("a network takes no stages: put the change into an event of your own, or write an sj.Model")

    def _summary(self) -> Summary:
        return network_summary(self._description, self._layout)

    @property
    def _layout(self) -> Layout:
        assert self._description.layout is not None
        return self._description.layout

    def _change(self, **parts: Any) -> None:
        self._description.layout = replace(self._layout, **parts)

    def _new_decision(self, name: str) -> str:
        check_name(name, "a decision", [*self._layout.alternatives(), *self._description.decisions])
        return name

    def _queue_name(self, queue: object, what: str) -> str:
        return queue_name(self._description, queue, what)

    def _cost(self, value: object, what: str) -> Expr:
        expr = checked_expr(self._description, value, what)
        if not all(map(math.isfinite, values_over_time(expr) or ())):
            raise ModelError(f"{what} must be finite, not {brief(expr)}")
        return expr

    def _amount(self, value: object, what: str) -> Expr:
        expr = self._cost(value, what)
        if min(values_over_time(expr) or [0]) < 0:
            raise ModelError(f"{what} cannot be negative, but is {brief(expr)}")
        return expr

    def _duration(self, value: object, what: str) -> Duration:
        time = as_duration(value, what)
        if min(values_over_time(self._cost(time._mean, what)) or [1]) <= 0:
            raise ModelError(f"{what} must be positive, not {brief(time._mean)}")
        return time

    def _ways(self, routing: Routing, what: str) -> tuple[tuple[Way, ...], bool]:
        """Return the ways, the one out of the network last, and whether a decision chooses the queue."""
        if isinstance(routing, list | tuple):
            names = tuple(self._queue_name(queue, f"each entry of {what}") for queue in routing)
            if not names or len(set(names)) < len(names):
                raise ModelError(f"{what} must list at least one queue, and each only once")
            return (Way(as_expr(1), names),), True
        ways = []
        pairs = [] if routing is None else routing.items() if isinstance(routing, Mapping) else [(routing, 1)]
        for queue, probability in pairs:
            name = self._queue_name(queue, what)
            share = self._amount(probability, f"the probability of {name!r} in {what}")
            ways += [Way(share, (name,))] if not is_zero(share) else []
        staying = total([way.share for way in ways])
        sums = values_over_time(staying)
        if sums is not None and max(sums) > 1 + _ROUNDING:
            raise ModelError(f"the probabilities in {what} add up to {max(sums):.12g}, which is more than 1")
        # A sensitivity needs the way out even where nobody takes it.
        if sums is None or min(sums) < 1 - _ROUNDING or (_has_parameter(staying) and max(sums) <= 1):
            is_plain = all(way.share._op == "constant" for way in ways)
            ways.append(Way(as_expr(1 - sums[0]) if sums and is_plain else 1 - staying, ()))
        return tuple(ways), False


def queue_name(description: Description, queue: object, what: str) -> str:
    """Return the name of a queue of this network, which is given as itself or by that name."""
    known = {} if description.layout is None else description.layout.queue
    if not isinstance(queue, Queue | str):
        raise WrongType(f"{what} must be a queue, as `Network.queue` returns it, not {queue!r:.100}")
    name = queue if isinstance(queue, str) else queue.name
    if isinstance(queue, Queue) and (name not in known or known[name].present._key != queue.present._key):
        raise ModelError(f"{what} is the queue {name!r} of another network")
    if name not in known:
        raise unknown_name("queue", name, known)
    return name


def _has_parameter(expr: Expr) -> bool:
    return any(node._op == "parameter" for node in walk(expr))
