"""Closed forms: the waiting room with triage errors (section 5), and the physician's index rule (section 4).

An `order` lists who is served first: labels such as "US", or letters such as "U", which join two labels into one queue.
A load of 1 or more raises `Unstable`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

import sojourn as sj
from sojourn.models.emergency._fields import CLASSES, by_falling, checked_order, streams
from sojourn.models.emergency._parameters import Parameters, WaitingRoom

__all__ = [
    "Label",
    "benefit",
    "best_order",
    "event_rate",
    "event_rate_fcfs",
    "event_rate_streaming",
    "index_order",
    "labels",
    "physician_load",
    "waits",
]

_EVERYONE = ""  # A part of every label.


@dataclass(frozen=True)
class Label:
    """The patients who get one label, a mixture of true classes."""

    arrival_rate: float  # λ'.
    service_time: float  # 1 / μ'.
    scv: float  # The variance of the service time over its squared mean.
    risk: float  # θ'.


def labels(room: WaitingRoom) -> dict[str, Label]:
    """Return the labels that anyone gets (equation 7)."""
    return _mixtures(room, CLASSES)


def best_order(room: WaitingRoom) -> tuple[str, ...]:
    """Return the labels by falling θ'μ', which is the best of all orders (Proposition 2)."""
    found = labels(room)
    _require_stable(found)
    return by_falling({name: label.risk / label.service_time for name, label in found.items()})


def waits(room: WaitingRoom, order: Sequence[str] | None = None) -> dict[str, float]:
    """Return the mean wait of each queue that anyone joins (equation 2), by default under the best order."""
    return _waits(_mixtures(room, _checked(room, order)))


def event_rate(room: WaitingRoom, order: Sequence[str] | None = None) -> float:
    """Return the rate of adverse events among those who wait, by default under the best order."""
    return _event_rate(_mixtures(room, _checked(room, order)))


def event_rate_fcfs(room: WaitingRoom) -> float:
    """Return that rate without any triage: first come, first served (equation 14)."""
    return _event_rate(_mixtures(room, [_EVERYONE]))


def benefit(room: WaitingRoom) -> float:
    """Return how much lower the rate is under the best order than under the better order by urgency alone."""
    return min(event_rate(room, ("U", "N")), event_rate(room, ("N", "U"))) - event_rate(room)


def event_rate_streaming(room: WaitingRoom, by: str) -> float:
    """Return the rate with a server for each of two streams (section 5.3), each of which needs a load below 1.

    By "complexity", the urgent go first in their stream. By "urgency", the simple do.
    """
    return sum(_event_rate(queues) for stream in streams(by) if (queues := _mixtures(room, stream)))


def index_order(parameters: Parameters) -> tuple[str, ...]:
    """Return the labels by falling p θ μ: the order of the index rule, which is good but not always optimal."""
    factors = zip(parameters.exit_chances, parameters.risks, parameters.visit_rates, strict=True)
    return by_falling(dict(zip(CLASSES, map(math.prod, factors), strict=True)))


def physician_load(parameters: Parameters) -> float:
    """Return the share of time that the arrivals keep the physician busy."""
    terms = zip(parameters.arrival_rates, parameters.exit_chances, parameters.visit_rates, strict=True)
    return math.fsum(arrivals / leaving / rate for arrivals, leaving, rate in terms)


def _mixtures(room: WaitingRoom, queues: Sequence[str]) -> dict[str, Label]:
    def confusion(first: float, second: float) -> list[list[float]]:
        return [[1 - first, second], [first, 1 - second]]

    chances = np.kron(
        confusion(room.urgent_error, room.nonurgent_error), confusion(room.simple_error, room.complex_error)
    )
    times, mixtures = np.array(room.service_times), {}
    for queue in queues:
        rates = chances[[queue in label for label in CLASSES]].sum(axis=0) * room.arrival_rates
        if (total := float(rates.sum())) > 0:
            shares = rates / total
            mean = float(shares @ times)
            scv = float(shares @ ((times / mean) ** 2 * room.scvs + (times / mean - 1) ** 2))
            mixtures[queue] = Label(total, mean, scv, float(shares @ room.risks))
    return mixtures


def _waits(queues: Mapping[str, Label]) -> dict[str, float]:
    _require_stable(queues)
    rates, speeds, scvs = zip(*((q.arrival_rate, 1 / q.service_time, q.scv) for q in queues.values()), strict=True)
    measures = sj.formulas.priority(rates, speeds, scvs, preemptive=False)
    return {name: each.time_in_queue for name, each in zip(queues, measures, strict=True)}


def _event_rate(queues: Mapping[str, Label]) -> float:
    return sum(queues[name].arrival_rate * queues[name].risk * wait for name, wait in _waits(queues).items())


def _require_stable(queues: Mapping[str, Label]) -> None:
    load = math.fsum(queue.arrival_rate * queue.service_time for queue in queues.values())
    if load >= 1 - 1e-14:  # Mixing can round a load of 1 down.
        raise sj.Unstable(
            f"a server's load (the sum of arrival_rates * service_times) is {load:.6g}, and must be below 1"
        )


def _checked(room: WaitingRoom, order: Sequence[str] | None) -> Sequence[str]:
    return best_order(room) if order is None else checked_order(order, "order", labels(room))
