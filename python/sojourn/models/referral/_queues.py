"""The queues, and how full the upper one is when cases are referred at given chances."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

import sojourn as sj
from sojourn._base.arrays import Floats
from sojourn.models._shared.deadline import in_time
from sojourn.models.referral._parameters import Parameters, teams


class Queues(NamedTuple):
    """The parameters that move the queues."""

    teams: tuple[tuple[int, ...], ...]  # Agents who are alike.
    arrival_rate: float
    lower_rate: float
    upper_rate: float
    lower_room: int | None
    upper_room: int | None

    @property
    def agents(self) -> int:
        return sum(map(len, self.teams))

    @property
    def weights(self) -> Floats:
        """Each team's share of the cases."""
        return np.array([len(team) / self.agents for team in self.teams])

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
    """The mean upper queue, and for each team the shares of its cases that find it in each condition."""

    mean: float
    short: Floats  # Below the switching level, with room.
    long: Floats  # At or above it, with room.
    full: Floats


def queues_of(p: Parameters) -> Queues:
    if p.lower_room is None and p.arrival_rate >= p.lower_service_rate:
        raise sj.Unstable(
            f"arrival_rate is {p.arrival_rate:g}, but with unlimited lower_room it must be below "
            f"lower_service_rate, {p.lower_service_rate:g}"
        )
    return Queues(teams(p), p.arrival_rate, p.lower_service_rate, p.upper_service_rate, p.lower_room, p.upper_room)


def add_queues(m: sj.Model, queues: Queues) -> list[tuple[sj.Expr, sj.Expr]]:
    """Add the variables, the admitted arrivals and the upper service. Return each lower queue and its service rate.

    Within a team only the number with each queue length matters, so the lengths are kept in falling order.
    Of several equal queues the first takes all their arrivals and the last all their services, which keeps that order.
    """
    lengths = [m.var(f"queue_{rank}", max=queues.lower_room) for rank in range(1, queues.agents + 1)]
    upper = m.var("upper", max=queues.upper_room)
    services: dict[int, sj.Expr] = {}
    for team in queues.teams:
        own = [lengths[agent] for agent in team]
        for longer, shorter in pairwise(own):
            m.require(longer >= shorter)
        for length, equals in zip(own[::-1], _equals_so_far(own[::-1]), strict=True):
            m.event("arrive", rate=queues.arrival_rate * equals, step={length: +1})
        services |= {agent: queues.lower_rate * equals for agent, equals in zip(team, _equals_so_far(own), strict=True)}
    m.event("upper finishes", rate=queues.upper_rate, step={upper: -1})
    return [(length, services[agent]) for agent, length in enumerate(lengths)]


def _equals_so_far(lengths: Sequence[sj.Expr]) -> list[Any]:
    counts: list[Any] = [1]
    for before, length in pairwise(lengths):
        counts.append(sj.where(length == before, counts[-1] + 1, 1))
    return counts


def occupancy(queues: Queues, first: Floats, second: Floats, level: int) -> Occupancy:
    """Each team refers with its chance in `first` while the upper queue is below `level`, and else with `second`.

    An unlimited upper queue needs unlimited lower ones.
    """
    room, ones = queues.upper_room, np.ones(len(queues.teams))
    if room is None:
        early, late = (float(queues.weights @ each) * queues.full_load for each in (first, second))
        mean, short, long = _unlimited(early, late, level)
        return Occupancy(mean, short * ones, long * ones, 0 * ones)
    chances = np.where(np.arange(room + 1) < level, first[:, None], second[:, None])
    if (stops := np.flatnonzero(~chances.any(axis=0))).size:  # The queue never gets past there.
        chances = chances[:, : stops[0] + 1]
    if queues.lower_room is None or chances.shape[1] == 1:
        time = _birth_and_death(queues.weights @ chances[:, :-1] * queues.full_load)
        cases = np.outer(ones, time)
    else:
        time, cases = _by_engine(queues, chances)
    parts = np.split(cases, [min(level, room), room], axis=1)
    return Occupancy(float(time @ np.arange(len(time))), *(part.sum(axis=1) for part in parts))


def _birth_and_death(loads: Floats) -> Floats:
    """Unlimited lower queues pass on a Poisson stream, by Burke's theorem."""
    logs = np.append(0, np.cumsum(np.log(loads)))
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def _unlimited(first: float, second: float, level: int) -> tuple[float, float, float]:
    """Return the mean queue at these loads, and the chances that it is short and long."""
    if level and not first:
        return 0, 1, 0
    if second >= 1:
        return math.inf, 0, 1
    shares = _birth_and_death(np.full(level, first))
    shares[-1] /= 1 - second  # It stands for the whole geometric tail.
    shares /= shares.sum()
    mean = shares @ np.arange(level + 1) + shares[-1] * second / (1 - second)
    return float(mean), shares[:-1].sum(), shares[-1]


def _by_engine(queues: Queues, chances: Floats) -> tuple[Floats, Floats]:
    """Return, for each length of the upper queue, the share of time and of each team's finished cases."""
    m, room = sj.Model(), chances.shape[1] - 1
    services = add_queues(m, queues._replace(upper_room=room))
    upper = m["upper"]
    for team, own in zip(queues.teams, chances, strict=True):
        admitted = sj.lookup(np.append(own[:-1], 0), upper)
        for length, rate in (services[agent] for agent in team):
            m.event("refer", rate=rate * admitted, step={length: -1, upper: +1})
            m.event("answer", rate=rate * (1 - admitted), step={length: -1})
    result = in_time(sj.solve, m, tol=1e-11, progress=False)
    time = result.distribution.reshape(-1, room + 1)
    cases = np.array([np.count_nonzero(result.states[:: room + 1, team], axis=1) @ time for team in queues.teams])
    return time.sum(axis=0), cases / cases.sum(axis=1, keepdims=True)
