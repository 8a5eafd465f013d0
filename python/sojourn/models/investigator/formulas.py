"""Closed forms for the throughput and the cost of the investigator model.

`as_printed=True` gives the paper's version of a formula that has since been corrected.
"""

from __future__ import annotations

from dataclasses import fields

import numpy as np

from sojourn import ModelError
from sojourn.models.investigator._parameters import STATIONS, Parameters, routes, saturated, threshold, waiting_cost

__all__ = [
    "approximate_fbf_throughput",
    "approximate_threshold_throughput",
    "cost_bound",
    "fbf_throughput",
    "limiting_fbf_cost",
    "limiting_fbf_throughput",
    "throughput_bound",
]

_EXTENSIONS = (
    "investigators",
    "back_office_servers",
    "back_office_slots",
    "final_step_slots",
    "investigator_slots",
    "arrival_rate",
    *(field.name for field in fields(Parameters) if "_to_" in field.name),
)
_PRECISION = 1e-17


def throughput_bound(parameters: Parameters) -> float:
    """Return the capacity of the bottleneck, which no policy exceeds (λ* of equation 27)."""
    p = parameters
    entering, *onward = (routes(p, station)[:2] for station in STATIONS)
    back_office_visits, final_visits = np.linalg.solve(np.eye(2) - np.transpose(onward), entering)
    investigating = (1 / p.first_step_rate + final_visits / p.final_step_rate) / p.investigators
    return float(1 / max(investigating, back_office_visits / (p.back_office_rate * p.back_office_servers)))


def fbf_throughput(parameters: Parameters) -> float:
    """Return the exact throughput of FBF without interruptions, which is the optimum (Theorem 1 and equation 2).

    The investigator is then an M/G/1/B queue fed by the back office, whose service is a final and a first step.
    """
    visit = _investigator_time(parameters)
    if parameters.interruption_rate:
        raise ModelError(f"this formula needs interruption_rate=0, not {parameters.interruption_rate:g}")
    rate = parameters.back_office_rate
    p, q = rate / (rate + parameters.first_step_rate), rate / (rate + parameters.final_step_rate)
    # Crossings of each level balance. Unlike the balance of each state, that subtracts nothing. `crossing` weighs the
    # services whose arrivals take the queue above the level, and `early` those where the first step's alone do.
    none = (1 - p) * (1 - q)
    crossing, early, total = p + (1 - p) * q, p, 1.0
    two_or_more = q * crossing + (1 - q) * p * p
    for _ in range(1, parameters.slots):
        weight = crossing / none
        total += weight
        if not _PRECISION < weight < 1 / _PRECISION:
            break
        crossing, early = q * crossing + (1 - q) * p * early + weight * two_or_more, p * (early + weight * p)
    return rate / (1 / total + rate * visit)


def approximate_fbf_throughput(parameters: Parameters, *, as_printed: bool = False) -> float:
    """Return equations 3 and 4, which treat the investigator's two steps as one exponential time.

    Where both resources have the same capacity, the paper counts B states in place of B + 1.
    """
    visit = _investigator_time(parameters)
    ratio = visit * parameters.back_office_rate
    return (1 - _share_of_first(ratio, parameters.slots + (0 if as_printed and ratio == 1 else 1))) / visit


def limiting_fbf_throughput(parameters: Parameters) -> float:
    """Return the throughput of FBF for many slots, all of them full and causing interruptions (Theorem 5)."""
    p, visit = parameters, _investigator_time(parameters)
    interrupted = p.slots * p.interruption_rate / p.interruption_service_rate
    if interrupted >= 1 or visit * p.back_office_rate <= 1:
        raise ModelError(
            "Theorem 5 needs slots * interruption_rate below interruption_service_rate, "
            "and a back_office_rate that makes the investigator the bottleneck"
        )
    return (1 - interrupted) / visit


def cost_bound(parameters: Parameters) -> float:
    """Return the average cost of those who must renege, which no policy falls below (Theorem 3 and equation 31)."""
    return _reneging_cost(parameters, throughput_bound(parameters))


def limiting_fbf_cost(parameters: Parameters) -> float:
    """Return the average cost of FBF for many slots and patient customers, in an overloaded system (Theorem 5)."""
    p, throughput = parameters, limiting_fbf_throughput(saturated(parameters))
    if p.arrival_rate is not None and p.arrival_rate <= throughput_bound(p):
        raise ModelError(f"Theorem 5 needs an arrival_rate above {throughput_bound(p):g}, not {p.arrival_rate:g}")
    return _reneging_cost(p, throughput) + p.holding_costs[2] * p.slots  # Nearly all inside await the final step.


def approximate_threshold_throughput(parameters: Parameters, *, as_printed: bool = False) -> float:
    """Return equation 34, which treats the back office under the threshold policy as an M/M/1/L queue.

    The paper's exponent is L, where the queue's L + 1 states need L + 1.
    """
    _investigator_time(parameters)
    rate, states = parameters.back_office_rate, threshold(parameters) + (0 if as_printed else 1)
    return rate * (1 - _share_of_first(parameters.first_step_rate / rate, states))


def _reneging_cost(p: Parameters, throughput: float) -> float:
    """Whoever is not served reneges, so γ Q0 averages λ less the throughput."""
    if p.arrival_rate is None or not p.reneging_rate:
        raise ModelError("this formula needs an arrival_rate and a positive reneging_rate")
    return waiting_cost(p) / p.reneging_rate * max(p.arrival_rate - throughput, 0.0)


def _share_of_first(ratio: float, states: int) -> float:
    """Return the first of `states` probabilities, each of which is `ratio` times the one before."""
    if ratio == 1:
        return 1 / states
    with np.errstate(over="ignore"):
        return float((ratio - 1) / np.expm1(states * np.log(ratio)))


def _investigator_time(parameters: Parameters) -> float:
    """Return the investigator's mean time for a customer, in the basic model only."""
    basic = Parameters()
    for name in _EXTENSIONS:
        if getattr(parameters, name) != getattr(basic, name):
            raise ModelError(f"this formula needs {name}={getattr(basic, name)}, not {getattr(parameters, name)}")
    return 1 / parameters.first_step_rate + 1 / parameters.final_step_rate
