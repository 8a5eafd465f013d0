"""Closed forms for the textbook queues, to check a model against.

Arrivals are Poisson. Bad input raises `ModelError`, and a load of 1 or more with unlimited room raises `Unstable`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError, Unstable, real_number

__all__ = ["Measures", "erlang_a", "erlang_b", "erlang_c", "mg1", "mm1", "mmc", "mmck", "priority", "service_level"]

_MAX_SERVERS = 10**7
_MAX_CAPACITY = 10**18


@dataclass(frozen=True)
class Measures:
    """Long-run means of a queue, or of one class in it. Times are those of the customers who get in."""

    in_system: float  # L: the number waiting or in service.
    in_queue: float  # Lq: the number waiting.
    time_in_system: float  # W.
    time_in_queue: float  # Wq: all the time not in service.
    throughput: float  # Customers served per unit time.
    utilisation: float  # The share of the servers' time spent on these customers.
    blocking: float  # The share of arrivals that find no room.
    abandoned: float = 0.0  # The share of arrivals that give up.


def mm1(arrival_rate: float, service_rate: float) -> Measures:
    """Return the measures of M/M/1: one server, exponential service and unlimited room."""
    return mmc(arrival_rate, service_rate, 1)


def mmc(arrival_rate: float, service_rate: float, servers: int) -> Measures:
    """Return the measures of M/M/c: `servers` servers, each at `service_rate`, and unlimited room."""
    waiting = erlang_c(arrival_rate, service_rate, servers)
    spare_rate = float(service_rate) * (int(servers) - float(arrival_rate) / float(service_rate))
    return _measures(float(arrival_rate), waiting / spare_rate, 1 / float(service_rate), int(servers))


def mmck(arrival_rate: float, service_rate: float, servers: int, capacity: int) -> Measures:
    """Return the measures of M/M/c/K, at any load. `capacity` counts those in service too."""
    offered, servers = _offered_load(arrival_rate, service_rate), _count(servers, "servers", 1, _MAX_SERVERS)
    places = _count(capacity, "capacity", servers, _MAX_CAPACITY) - servers
    all_busy, some_idle = _erlang_loss(offered, servers)
    load = offered / servers
    # With j waiting, the weight is all_busy * load**j. Above a load of 1, weights are relative to the full queue's.
    if load <= 1:
        weight, moment = _geometric_sums(load, places)
        full = all_busy * load**places
        admitting, waiting = some_idle + all_busy * weight, all_busy * moment + places * full
    else:
        weight, moment = _geometric_sums(1 / load, places)
        full = all_busy
        admitting = some_idle * load**-places + all_busy * weight / load
        waiting = all_busy * ((places - 1) * weight - moment) / load + places * full
    throughput = float(arrival_rate) * admitting / (admitting + full)
    wait = waiting / (admitting * float(arrival_rate)) if waiting else 0.0
    return _measures(throughput, wait, 1 / float(service_rate), servers, full / (admitting + full))


def erlang_b(arrival_rate: float, service_rate: float, servers: int) -> float:
    """Return the share of arrivals that are lost when there is no room to wait."""
    return _erlang_loss(_offered_load(arrival_rate, service_rate), _count(servers, "servers", 1, _MAX_SERVERS))[0]


def erlang_c(arrival_rate: float, service_rate: float, servers: int) -> float:
    """Return the share of arrivals that have to wait in M/M/c."""
    offered, servers = _offered_load(arrival_rate, service_rate), _count(servers, "servers", 1, _MAX_SERVERS)
    _require_stable(offered / servers, "arrival_rate / service_rate per server")
    all_busy, some_idle = _erlang_loss(offered, servers)
    return all_busy / (all_busy + some_idle * (servers - offered) / servers)


def erlang_a(arrival_rate: float, service_rate: float, servers: int, patience: float) -> Measures:
    """Return the measures of M/M/c+M, in which each who waits gives up after an exponential time of mean `patience`.

    The times are means over all arrivals, those who give up included.
    """
    if real_number(patience, "patience") == math.inf:
        return mmc(arrival_rate, service_rate, servers)
    _, by_length = _impatient_line(arrival_rate, service_rate, servers, patience)
    arrivals, in_queue = float(arrival_rate), float(by_length @ np.arange(len(by_length)))
    abandoned = in_queue / float(patience) / arrivals if in_queue else 0.0
    wait, service = abandoned * float(patience), (1 - abandoned) / float(service_rate)
    return replace(
        _measures(arrivals, wait, service, int(servers)), throughput=arrivals * (1 - abandoned), abandoned=abandoned
    )


def service_level(
    arrival_rate: float, service_rate: float, servers: int, within: float, patience: float | None = None
) -> float:
    """Return the share of all arrivals whose service starts within a time: in M/M/c, or with `patience` in M/M/c+M."""
    from scipy.special import betainc

    if (time := real_number(within, "within")) < 0:
        raise ModelError(f"within cannot be negative, but is {within}")
    if patience is None or real_number(patience, "patience") == math.inf:
        waiting = erlang_c(arrival_rate, service_rate, servers)
        return 1 - waiting * math.exp(-(int(servers) * float(service_rate) - float(arrival_rate)) * time)
    at_once, by_length = _impatient_line(arrival_rate, service_rate, servers, patience)
    # With k - 1 ahead, one is served with probability s / (s + k), after a time that a beta variable gives.
    speed, place = int(servers) * float(service_rate) * float(patience), np.arange(1, len(by_length) + 1)
    in_time = betainc(place, speed + 1, -math.expm1(-time / float(patience)))
    return min(at_once + float(by_length @ (speed / (speed + place) * in_time)), 1.0)


def _impatient_line(arrival_rate: float, service_rate: float, servers: int, patience: float) -> tuple[float, Floats]:
    """Return the probability that a server is free, and those that all are busy and 0, 1, 2, ... wait."""
    offered, servers = _offered_load(arrival_rate, service_rate), _count(servers, "servers", 1, _MAX_SERVERS)
    impatience = 1 / (_amount(patience, "patience", positive=True) * float(service_rate))
    all_busy, some_idle = _erlang_loss(offered, servers)
    if not all_busy:
        return 1.0, np.zeros(1)
    for power in range(6, 25, 2):
        logs = np.append(0, np.cumsum(np.log(offered / (servers + impatience * np.arange(1, 2**power)))))
        if logs[-1] < logs.max() - 60:
            weights, at_once = all_busy * np.exp(logs - logs.max()), some_idle * math.exp(-logs.max())
            whole = at_once + float(weights.sum())
            return at_once / whole, weights / whole
    raise ModelError(f"with a patience of {patience}, the queue grows beyond {2**24:,} customers")


def mg1(arrival_rate: float, service_rate: float, scv: float = 1) -> Measures:
    """Return the measures of M/G/1, first come first served, by the Pollaczek–Khinchine formula.

    A service takes `1 / service_rate` on average. `scv` is its variance over its squared mean: 0 if it is constant,
    1 if it is exponential, and 1 / k for k exponential phases.
    """
    load = _offered_load(arrival_rate, service_rate)
    variability = (1 + _amount(scv, "scv")) / 2
    _require_stable(load, "arrival_rate / service_rate")
    service = 1 / float(service_rate)
    return _measures(float(arrival_rate), variability * service * load / (1 - load), service)


def priority(
    arrival_rates: Iterable[float],
    service_rates: Iterable[float],
    scvs: Iterable[float] | None = None,
    *,
    preemptive: bool,
) -> list[Measures]:
    """Return the measures of each class at one server, which gives priority to the classes in the order listed.

    Services are exponential unless `scvs` is given, as for `mg1`. A service that is preempted resumes where it stopped.
    """
    arrivals = _amounts(arrival_rates, "arrival_rates")
    rates = _amounts(service_rates, "service_rates", len(arrivals), positive=True)
    spreads = [1.0] * len(arrivals) if scvs is None else _amounts(scvs, "scvs", len(arrivals))
    loads = [arrival / rate for arrival, rate in zip(arrivals, rates, strict=True)]
    _require_stable(math.fsum(loads), "the sum of arrival_rates / service_rates")
    # What each class adds to the mean work that is left of the service in hand.
    residuals = [load * (1 + scv) / (2 * rate) for load, scv, rate in zip(loads, spreads, rates, strict=True)]
    classes = []
    for rank, (arrival, rate) in enumerate(zip(arrivals, rates, strict=True)):
        load_ahead, load_so_far = math.fsum(loads[:rank]), math.fsum(loads[: rank + 1])
        wait = math.fsum(residuals[: rank + 1] if preemptive else residuals) / ((1 - load_ahead) * (1 - load_so_far))
        interruptions = load_ahead / (rate * (1 - load_ahead)) if preemptive else 0.0
        classes.append(_measures(arrival, wait + interruptions, 1 / rate))
    return classes


def _measures(throughput: float, wait: float, service: float, servers: int = 1, blocking: float = 0.0) -> Measures:
    return Measures(
        in_system=throughput * (wait + service),
        in_queue=throughput * wait,
        time_in_system=wait + service,
        time_in_queue=wait,
        throughput=throughput,
        utilisation=throughput * service / servers,
        blocking=blocking,
    )


def _erlang_loss(offered: float, servers: int) -> tuple[float, float]:
    """Return Erlang's B and 1 - B, by a recursion that has no factorial and subtracts nothing."""
    all_busy, some_idle = 1.0, 0.0
    for count in range(1, servers + 1):
        overflow = offered * all_busy
        all_busy, some_idle = overflow / (count + overflow), count / (count + overflow)
    return all_busy, some_idle


def _geometric_sums(ratio: float, terms: int) -> tuple[float, float]:
    """Return the sums of ratio**j and of j * ratio**j for j below `terms`.

    The closed forms cancel near a ratio of 1, so the number of terms is doubled instead, bit by bit.
    """
    weight, moment, done = 0.0, 0.0, 0
    for bit in f"{terms:b}":
        moment += ratio**done * (moment + done * weight)
        weight += ratio**done * weight
        done *= 2
        if bit == "1":
            weight += ratio**done
            moment += done * ratio**done
            done += 1
    return weight, moment


def _offered_load(arrival_rate: float, service_rate: float) -> float:
    offered = _amount(arrival_rate, "arrival_rate") / _amount(service_rate, "service_rate", positive=True)
    return _amount(offered, "arrival_rate / service_rate")


def _require_stable(load: float, what: str) -> None:
    if load >= 1:
        raise Unstable(f"the queue grows without limit: the load ({what}) is {load:.6g}, and must be below 1")


def _amount(value: object, name: str, *, positive: bool = False) -> float:
    number = real_number(value, name)
    if not 0 <= number < math.inf or (positive and number == 0):
        raise ModelError(f"{name} must be finite and {'positive' if positive else 'not negative'}, but is {value}")
    return number


def _amounts(values: object, name: str, classes: int | None = None, *, positive: bool = False) -> list[float]:
    given = list(values) if isinstance(values, Iterable) else []
    if not given or classes not in (None, len(given)):
        wanted = "each class" if classes is None else f"each of the {classes} classes"
        raise ModelError(f"{name} must list a number for {wanted}, but is {values!r:.100}")
    return [_amount(value, f"{name}[{place}]", positive=positive) for place, value in enumerate(given)]


def _count(value: object, name: str, least: int, most: int) -> int:
    number = _amount(value, name)
    if not (number.is_integer() and least <= number <= most):
        raise ModelError(f"{name} must be a whole number from {least} to {most:.0e}, not {value}")
    return int(number)
