"""The queues, and how full the upper one is when cases are referred at given chances."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

import sojourn as sj
from sojourn.models.referral._assessor import Floats
from sojourn.models.referral._parameters import Parameters


class Queues(NamedTuple):
    """The parameters that move the queues."""

    agents: int
    arrival_rate: float
    lower_rate: float
    upper_rate: float
    lower_room: int | None
    upper_room: int | None

    @property
    def one_lower(self) -> sj.formulas.Measures:
        if self.lower_room is None:
            return sj.formulas.mm1(self.arrival_rate, self.lower_rate)
        return sj.formulas.mmck(self.arrival_rate, self.lower_rate, 1, self.lower_room)

    @property
    def full_load(self) -> float:
        """The load upstairs if every case were referred."""
        return self.agents * self.one_lower.throughput / self.upper_rate


class Occupancy(NamedTuple):
    """The mean upper queue, and the shares of the lower agents' cases that find it in each condition."""

    mean: float
    short: float  # Below the switching level, with room.
    long: float  # At or above it, with room.
    full: float


def queues_of(p: Parameters) -> Queues:
    if p.lower_room is None and p.arrival_rate >= p.lower_service_rate:
        raise sj.Unstable(
            f"arrival_rate is {p.arrival_rate:g}, but with unlimited lower_room it must be below "
            f"lower_service_rate, {p.lower_service_rate:g}"
        )
    return Queues(p.agents, p.arrival_rate, p.lower_service_rate, p.upper_service_rate, p.lower_room, p.upper_room)


def add_queues(m: sj.Model, queues: Queues) -> list[tuple[sj.Expr, sj.Expr]]:
    """Add the variables, the admitted arrivals and the upper service. Return each lower queue and its service rate.

    The agents are alike, so only the number with each queue length matters, and the lengths are kept in falling order.
    Of several equal queues the first takes all their arrivals and the last all their services, which keeps that order.
    """
    lengths = [m.var(f"queue_{rank}", max=queues.lower_room) for rank in range(1, queues.agents + 1)]
    upper = m.var("upper", max=queues.upper_room)
    for longer, shorter in pairwise(lengths):
        m.require(longer >= shorter)
    for length, equals in zip(lengths[::-1], _equals_so_far(lengths[::-1]), strict=True):
        m.event("arrive", rate=queues.arrival_rate * equals, step={length: +1})
    m.event("upper finishes", rate=queues.upper_rate, step={upper: -1})
    return [
        (length, queues.lower_rate * equals) for length, equals in zip(lengths, _equals_so_far(lengths), strict=True)
    ]


def _equals_so_far(lengths: Sequence[sj.Expr]) -> list[Any]:
    counts: list[Any] = [1]
    for before, length in pairwise(lengths):
        counts.append(sj.where(length == before, counts[-1] + 1, 1))
    return counts


def occupancy(queues: Queues, first: float, second: float, level: int) -> Occupancy:
    """Cases are referred with the chance `first` while the upper queue is below `level`, and else with `second`.

    An unlimited upper queue needs unlimited lower ones.
    """
    if queues.upper_room is None:
        return _unlimited(first * queues.full_load, second * queues.full_load, level)
    chances = np.where(np.arange(queues.upper_room + 1) < level, first, second)
    if (stops := np.flatnonzero(chances == 0)).size:  # The queue never gets past there.
        chances = chances[: stops[0] + 1]
    if queues.lower_room is None or len(chances) == 1:
        time = cases = _birth_and_death(chances[:-1] * queues.full_load)
    else:
        time, cases = _by_engine(queues, chances)
    admitted = cases[: queues.upper_room]
    mean = float(time @ np.arange(len(time)))
    return Occupancy(mean, admitted[:level].sum(), admitted[level:].sum(), cases[queues.upper_room :].sum())


def _birth_and_death(loads: Floats) -> Floats:
    """Unlimited lower queues pass on a Poisson stream, by Burke's theorem."""
    logs = np.append(0, np.cumsum(np.log(loads)))
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def _unlimited(first: float, second: float, level: int) -> Occupancy:
    if level and not first:
        return Occupancy(0, 1, 0, 0)
    if second >= 1:
        return Occupancy(math.inf, 0, 1, 0)
    shares = _birth_and_death(np.full(level, first))
    shares[-1] /= 1 - second  # It stands for the whole geometric tail.
    shares /= shares.sum()
    mean = shares @ np.arange(level + 1) + shares[-1] * second / (1 - second)
    return Occupancy(float(mean), shares[:-1].sum(), shares[-1], 0)


def _by_engine(queues: Queues, chances: Floats) -> tuple[Floats, Floats]:
    """Return, for each length of the upper queue, the share of time and of finished cases."""
    m, room = sj.Model(), len(chances) - 1
    services = add_queues(m, queues._replace(upper_room=room))
    upper = m["upper"]
    admitted = sj.lookup(np.append(chances[:-1], 0), upper)
    for length, rate in services:
        m.event("refer", rate=rate * admitted, step={length: -1, upper: +1})
        m.event("answer", rate=rate * (1 - admitted), step={length: -1})
    result = sj.solve(m, tol=1e-11, progress=False)
    time = result.distribution.reshape(-1, room + 1)
    cases = np.count_nonzero(result.states[:: room + 1, :-1], axis=1) @ time
    return time.sum(axis=0), cases / cases.sum()
