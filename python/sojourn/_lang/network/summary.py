"""What `print(network)` shows."""

from __future__ import annotations

from sojourn._lang.description import Description
from sojourn._lang.expr import brief, is_zero
from sojourn._lang.network.parts import Layout, QueueData, Service, Way
from sojourn._lang.summary import Summary, listed, model_summary


def network_summary(description: Description, layout: Layout) -> Summary:
    """Summarise a network, with the phase-type time that the solver uses for each service."""
    facts = [(f"queue {queue.name}", _queue(queue)) for queue in layout.queues]
    facts += [(f"source {each.name}", f"rate {brief(each.rate)}, to {_ways(each.ways)}") for each in layout.sources]
    facts += [("room", f"{room.size} for {listed(room.queues)}") for room in layout.rooms]
    for pool in layout.pools:
        kind = ("preemptive" if pool.preemptive else "not preemptive") + ", may idle" * pool.idling
        facts.append((f"pool {pool.name}", f"{brief(pool.servers)} server{'s' * (pool.most > 1)}, {kind}"))
    facts += [(each.decision, f"{each.queue}, to {each.then or 'the exit'}") for each in layout.displacements]
    own = model_summary(description)
    facts += [*own.facts, ("events", listed(dict.fromkeys(event.name for event in description.events())))]
    rows = [[each.pool, each.name, repr(each.time), _onward(each)] for each in layout.services]
    return Summary("Network that minimises cost", facts, [["pool", "serves", "time", "then"], *rows] if rows else [])


def _queue(queue: QueueData) -> str:
    amounts = {name: getattr(queue, name) for name in ("arrivals", "cost", "waiting_cost", "abandon_cost", "lost_cost")}
    parts = [f"{name} {brief(each)}" for name, each in amounts.items() if not is_zero(each)]
    parts += [] if queue.patience is None else [f"patience {brief(queue.patience._mean)}"]
    return ", ".join(parts + ["admission"] * queue.admission) or "no costs"


def _ways(ways: tuple[Way, ...]) -> str:
    shares = [f"{way.share._value:.4g}" if way.share._op == "constant" else brief(way.share) for way in ways]
    names = [" or ".join(way.queues) or "leaves" for way in ways]
    return names[0] if len(ways) == 1 else listed(f"{name} {share}" for name, share in zip(names, shares, strict=True))


def _onward(service: Service) -> str:
    return _ways(service.ways) + (f"; {service.full} if full" if service.full else "")
