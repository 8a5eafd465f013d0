"""The waiting room as a network, for what has no closed form: dynamic policies, and several servers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import sojourn as sj
from sojourn.models._shared.parameters import checked, count, flag
from sojourn.models.emergency import formulas
from sojourn.models.emergency._fields import CLASSES, streams
from sojourn.models.emergency._parameters import WaitingRoom

POOL = "servers"


def network(room: WaitingRoom, *, servers: int = 1, idling: bool = False) -> sj.Network:
    """Return a network with a queue for each label that anyone gets, and the pool "servers". Its cost is the ROAE.

    A label's service time is phase-type, with the mean and the variance of its mixture of true classes.
    """
    return _network(room, CLASSES, servers, checked(idling, "idling", flag))


def evaluate_streaming(room: WaitingRoom, by: str, *, servers: int) -> float:
    """Return `formulas.event_rate_streaming` with so many servers in each stream (section 5.3), from its network."""
    total = 0.0
    for stream in streams(by):
        if order := [name for name in stream if name in formulas.labels(room)]:
            total += sj.evaluate(_network(room, order, servers, False), {POOL: sj.priority(*order)}).gain
    return total


def _network(room: WaitingRoom, names: Sequence[str], servers: int, idling: bool) -> sj.Network:
    servers = checked(servers, "servers", partial(count, most=1000))
    labels = {name: label for name, label in formulas.labels(room).items() if name in names}
    if (load := math.fsum(each.arrival_rate * each.service_time for each in labels.values()) / servers) >= 1 - 1e-14:
        raise sj.Unstable(f"the load (arrival_rates * service_times over servers) is {load:.6g}, and must be below 1")
    net = sj.Network()
    pool = net.pool(POOL, servers, preemptive=False, idling=idling)
    for name, label in labels.items():
        queue = net.queue(name, arrivals=label.arrival_rate, waiting_cost=label.risk)
        # Rounding in the mixture must not cost an exponential time a second phase.
        pool.serves(queue, time=sj.duration(label.service_time, math.sqrt(round(label.scv, 12))))
    return net
