"""Faults of a network as a whole, which show only once it is complete."""

from __future__ import annotations

import math
from collections.abc import Collection

from sojourn._base.errors import ModelError
from sojourn._lang.arithmetic import may_break
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, Variable, leaves
from sojourn._lang.network.durations import MOST_PHASES
from sojourn._lang.network.parts import Count, Layout, Service

_SIMULATE = "sj.simulate takes it as it is."


def check_network(description: Description, layout: Layout) -> None:
    """Refuse a network that can be neither solved nor simulated."""
    for queue in layout.queues:
        if not layout.services_for(queue.name):
            raise ModelError(f"nobody serves the queue {queue.name!r}: write pool.serves({queue.name}, time=...)")
    for pool in layout.pools:
        if not layout.services_of(pool.name):
            raise ModelError(f"the pool {pool.name!r} serves no queue: write {pool.name}.serves(queue, time=...)")
    for name in layout.alternatives().keys() & description.decisions:
        raise ModelError(f"the name {name!r} is used twice for a decision: by the network, and by an event or control")
    _check_limits(description, layout)
    _check_no_deadlock(layout)


def _queues_in(limit: Expr, layout: Layout) -> set[str]:
    """Return the queues whose numbers a limit reads."""
    labels = {_label(leaf) for leaf in leaves(limit) if isinstance(leaf, Count | Variable)}
    return {name for name in layout.queue if labels & {name, f"{name}.waiting"}}


def _check_limits(description: Description, layout: Layout) -> None:
    for leaf in (leaf for limit in description.limits for leaf in leaves(limit.condition) if isinstance(leaf, Count)):
        services = (layout.services_for if leaf._what == "waiting" else layout.services_of)(leaf._names[0])
        if leaf._what != "blocked" and any(layout.pool[service.pool].preemptive for service in services):
            raise ModelError(
                f"a limit cannot read {leaf!r}, which under preemption depends on the decision; use .present"
            )
    limits = description.conditions(artificial=False)
    required = [_queues_in(each, layout) for each in limits]
    for service in layout.services:
        for queue in (queue for way in service.ways for queue in way.queues):
            shift = {queue: 1, service.queue: -1, f"{queue}.waiting": math.nan}
            is_required = queue != service.queue and any(
                queue in names and not _survives(limit, shift) for limit, names in zip(limits, required, strict=True)
            )
            if service.full is None and (is_required or layout.rooms_entered(queue, service.queue)):
                raise ModelError(
                    f"{service.place} sends customers to {queue!r}, which may have no room. Say what happens then, "
                    'with full="lose" or full="block".'
                )
            if service.full == "block" and any(queue in names for names in required):
                raise ModelError(
                    f"{service.place} can be blocked by {queue!r}, so limit that with room(), not require()"
                )


def limit_holds_back(description: Description, layout: Layout, ruled: Collection[str]) -> bool:
    """Return whether a `require` may stop a customer from leaving, or overrule one of the pools that are `ruled`."""
    own = {variable.name for variable in layout.variables()}
    for condition in description.conditions(artificial=False):
        counts = [leaf for leaf in leaves(condition) if isinstance(leaf, Count | Variable)]
        labels = [_label(leaf) for leaf in counts if isinstance(leaf, Count) or leaf.name in own]
        if not all(_survives(condition, {label: -1}) for label in labels):
            return True
        # One who joins while a server is free is not counted as waiting, so that server has to take them.
        for service in (each for each in layout.services if each.pool in ruled and f"{each.queue}.waiting" in labels):
            rivals = layout.services_of(service.pool)
            is_fed = any(service.queue in way.queues for each in rivals for way in each.ways)
            if layout.pool[service.pool].idling or (is_fed and len({each.queue for each in rivals}) > 1):
                return True
    return False


def _label(count: Count | Variable) -> str:
    return count.name if isinstance(count, Variable) else f"{count._names[0]}.{count._what}"


def _survives(condition: Expr, shift: dict[str, float]) -> bool:
    """Return whether a limit is sure to hold still after these counts have changed by so much."""
    if condition._op in ("both", "either"):
        return all(_survives(each, shift) for each in condition._operands)
    changes = may_break(condition, lambda leaf: shift.get(_label(leaf), 0) if isinstance(leaf, Count | Variable) else 0)
    return changes is False


def _check_no_deadlock(layout: Layout) -> None:
    """A blocked customer is sure to move on if the rooms ahead drain through services that cannot be held for ever."""
    stuck = [service for service in layout.services if service.blocked]

    def drains(queue: str) -> bool:
        own = layout.services_for(queue)
        held = {service.pool for service in stuck}
        return not any(service in stuck for service in own) and any(service.pool not in held for service in own)

    def moves_on(service: Service) -> bool:
        def opens(queue: str) -> bool:
            return all(drains(each) for room in layout.rooms_entered(queue, service.queue) for each in room.queues)

        return all(any(map(opens, way.queues)) for way in service.ways if way.blocked is not None)

    while freed := [service for service in stuck if moves_on(service)]:
        stuck = [service for service in stuck if service not in freed]
    if stuck:
        raise ModelError(
            f"the network could deadlock: blocked customers of {' and '.join(service.place for service in stuck)} may "
            'wait for room that only they, or their servers, can free. Break the cycle with full="lose".'
        )


def check_solvable(layout: Layout) -> None:
    """Refuse a network that can only be simulated."""
    for queue in layout.queues:
        if queue.patience is not None and len(queue.patience._phases) != 1:
            raise ModelError(
                f"the solver needs an exponential patience, and that of {queue.name!r} has a cv of "
                f"{queue.patience._cv:.3g}. Give its mean as a number, or write sj.duration(..., phases=1); {_SIMULATE}"
            )
    for service in layout.services:
        if layout.pool[service.pool].preemptive and len(service.time._phases) != 1:
            raise ModelError(
                f"under preemption the solver needs exponential times, and {service.place} has a cv of "
                f"{service.time._cv:.3g}. Give its mean as a number, or set preemptive=False; {_SIMULATE}"
            )
        if not service.time._phases:
            raise ModelError(
                f"{service.place} has a cv of {service.time._cv:.3g}, which takes over {MOST_PHASES} phases. "
                f"Cap them, as in sj.duration(..., phases=8); {_SIMULATE}"
            )
