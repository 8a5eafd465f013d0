"""Closed forms for the triage model with no capacity limit. Costs are long-run averages, and infinite if unstable.

`as_printed=True` gives the paper's version of a formula that has since been corrected. It serves to reproduce the
paper's tables, and exists for preemptive service only.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sojourn import ModelError, Unstable
from sojourn.models.triage._parameters import Parameters, Symbols

__all__ = [
    "best_simple_policy",
    "cost_nt",
    "cost_tp1",
    "cost_ts",
    "nt_is_optimal",
    "theta1",
    "theta2",
    "tp1_arrival_rates",
    "tp1_urgent_shares",
    "u_hat",
    "u_tilde",
]

_ROUNDING = 1e-12


def cost_nt(parameters: Parameters) -> float:
    """Return the cost of never triaging (equation 8)."""
    s = Symbols(parameters)
    load = s.lam * s.tau0
    return s.r0 * load / (1 - load) if load < 1 else math.inf


def cost_tp1(parameters: Parameters, *, as_printed: bool = False) -> float:
    """Return the cost of triaging everyone, with priority to the urgent and then to triage.

    Equation 9 as printed exceeds it by λ q2 r2 u.
    """
    s = Symbols(parameters)
    if as_printed and not parameters.preemptive:
        raise ModelError("the paper prints no cost of TP1 for preemptive=False")
    if s.rho >= 1:
        return math.inf
    residual = s.u**2 + s.q1 * s.tau1 * (s.u + s.tau1) + (0 if parameters.preemptive else s.q2 * s.tau2**2)
    new = s.lam * s.u + s.lam**2 * residual / (1 - s.rho0)
    urgent = s.lam * s.q1 * s.tau1
    routine = (s.lam * s.M / (1 - s.rho) - s.m * new - s.tau1 * urgent) / s.tau2  # The rest of the mean workload.
    return s.r0 * new + s.r1 * urgent + s.r2 * (routine + (s.lam * s.q2 * s.u if as_printed else 0))


def cost_ts(parameters: Parameters) -> float:
    """Return the cost of triaging everyone and serving each at once (appendix C)."""
    s = Symbols(parameters)
    return s.r0 * s.lam**2 * s.M / (1 - s.rho) + s.lam * s.k if s.rho < 1 else math.inf


def best_simple_policy(parameters: Parameters, *, as_printed: bool = False) -> str:
    """Return "NT", "TP1" or "TS", whichever is cheapest; on a tie, the first.

    Under the conditions of Proposition 2 it is never TS, and no policy that triages everyone or no one is cheaper.
    """
    if parameters.discount_rate is not None:
        raise ModelError("the costs of the simple policies need discount_rate=None")
    costs = {"NT": cost_nt(parameters), "TP1": cost_tp1(parameters, as_printed=as_printed), "TS": cost_ts(parameters)}
    least = min(costs.values())
    if least == math.inf:
        raise Unstable(f"no simple policy keeps up with an arrival_rate of {parameters.arrival_rate:g}")
    return next(name for name, cost in costs.items() if cost <= least * (1 + _ROUNDING))


def u_tilde(parameters: Parameters) -> float:
    """Return the triage time from which putting the urgent first no longer repays triage (equations 6 and A4)."""
    s = Symbols(parameters)
    return s.q1 * (s.r1 * s.tau0 - s.r0 * s.tau1) / (s.r0 * (1 + (parameters.discount_rate or 0) * s.tau1))


def u_hat(parameters: Parameters) -> float:
    """Return the triage time below which triage pays even without priority, by saving work or cost."""
    s = Symbols(parameters)
    return s.u + s.tau0 - min(s.m, s.k / s.r0)


def nt_is_optimal(parameters: Parameters, *, as_printed: bool = False) -> bool:
    """Return whether the conditions of Theorem 1(iii) hold, for preemptive service and the long-run average.

    They are completed by k − r0 τ0 ≥ λ τ1 r0 ũ, without which it pays to triage a lone customer.
    """
    if not parameters.preemptive or parameters.discount_rate is not None:
        raise ModelError("Theorem 1 needs preemptive=True and discount_rate=None")
    s, least = Symbols(parameters), u_tilde(parameters)
    pairs = [
        (s.r1 / s.tau1, s.r0 / s.tau0),
        (s.r0 / s.tau0, s.r2 / s.tau2),
        (s.u + s.tau0, max(least, u_hat(parameters)) + s.tau0),
    ]
    if not as_printed:
        pairs.append((s.k, s.r0 * (s.tau0 + s.lam * s.tau1 * least)))
    return all(larger >= smaller * (1 - _ROUNDING) for larger, smaller in pairs)


def theta1(parameters: Parameters, *, as_printed: bool = False) -> float:
    """Return Θ1 of Theorem 2(iii): NT is no dearer than TP1 exactly when (r2/τ2) / (r1/τ1) ≥ Θ1."""
    s = _for_theorem_2(parameters)
    if s.rho >= 1:
        raise ModelError(f"arrival_rate must be below {1 / s.m:g} for TP1 to keep up, not {s.lam:g}")
    lam, u, tau0, tau1 = s.lam, s.u, s.tau0, s.tau1
    idle = 1 - lam * tau0
    e = lam * s.q2 * tau0 * tau1 - (1 - lam * tau1 * idle) * u + tau0 - tau1
    g = tau0 - idle * u if as_printed else tau0
    f = idle * (tau0 + idle * u - lam * s.q1 * tau1 * (tau0 - tau1)) - (1 - s.rho) * (1 - s.rho0) * g
    return max(0.0, s.q1 * tau1 * (1 - s.rho) * e / (s.q2 * s.tau2 * f))


def theta2(parameters: Parameters) -> float:
    """Return Θ2 of Corollary 1: the triage time is at least ũ exactly when (r2/τ2) / (r1/τ1) ≥ Θ2."""
    s = _for_theorem_2(parameters)
    ahead = s.u + s.q1 * s.tau1
    return max(0.0, s.q1 * s.tau1 * (s.tau0 - ahead) / (s.q2 * s.tau2 * ahead))


def tp1_arrival_rates(parameters: Parameters, *, as_printed: bool = False) -> tuple[float, float] | None:
    """Return the open interval of arrival rates at which TP1 is cheaper than NT, or None (Theorem 2(i))."""
    s = Symbols(parameters)
    if s.u < u_hat(parameters) - _ROUNDING * s.tau0:
        raise ModelError(f"Theorem 2 needs a triage_time of at least {u_hat(parameters):g}, not {s.u:g}")

    def saving(load: float) -> float:
        at = replace(parameters, arrival_rate=load / s.m)
        return _tp1_saving(at, as_printed) * (1 - at.arrival_rate * s.tau0) / load  # Less NT's pole, and a zero at 0.

    return next(((low / s.m, high / s.m) for low, high in _where_positive(saving, 0, 1, s.r0)), None)


def tp1_urgent_shares(parameters: Parameters, *, as_printed: bool = False) -> tuple[float, float] | None:
    """Return the ends of the interval of `urgent_share` in which TP1 is cheaper than NT, or None (Theorem 2(ii)).

    It also serves where `new_service_time` differs from `routine_service_time`, provided that there is one interval.
    """
    if cost_nt(parameters) == math.inf:
        raise ModelError(
            f"Theorem 2 needs an arrival_rate below {1 / parameters.new_service_time:g}, for NT to keep up"
        )
    first, last = (Symbols(replace(parameters, urgent_share=share)).rho for share in (0, 1))
    if min(first, last) >= 1:
        return None
    edge = (1 - first) / (last - first) if max(first, last) >= 1 else 1.0  # The share at which TP1's load is 1.
    intervals = _where_positive(
        lambda share: _tp1_saving(replace(parameters, urgent_share=share), as_printed),
        *((edge, 1.0) if first >= 1 else (0.0, edge)),
        Symbols(parameters).r0,
    )
    if len(intervals) > 1:
        shown = " and ".join(f"from {low:.4g} to {high:.4g}" for low, high in intervals)
        raise ModelError(f"Theorem 2(ii) does not apply: TP1 is the cheaper for an urgent_share {shown}")
    return intervals[0] if intervals else None


def _tp1_saving(parameters: Parameters, as_printed: bool) -> float:
    """Return the cost of NT less that of TP1, with the poles of TP1 taken out."""
    s = Symbols(parameters)
    return (cost_nt(parameters) - cost_tp1(parameters, as_printed=as_printed)) * (1 - s.rho) * (1 - s.rho0)


def _where_positive(
    cubic: Callable[[float], float], start: float, end: float, size: float
) -> list[tuple[float, float]]:
    """Return the intervals in which a polynomial of degree 3 at most, whose terms have about that size, is positive."""
    points = start + (end - start) * np.array([0.1, 0.35, 0.65, 0.9])
    polynomial = np.polynomial.Polynomial.fit(points, [cubic(point) for point in points], 3, domain=[start, end])
    noise = _ROUNDING * size
    roots = map(complex, polynomial.trim(noise).roots())
    ends = [float(start), *sorted(root.real for root in roots if not root.imag and start < root.real < end), float(end)]
    return [(low, high) for low, high in itertools.pairwise(ends) if polynomial((low + high) / 2) > noise]


def _for_theorem_2(parameters: Parameters) -> Symbols:
    s = Symbols(parameters)
    if s.tau0 != s.tau2 or not parameters.preemptive:
        raise ModelError("this threshold needs preemptive=True, and new_service_time equal to routine_service_time")
    if s.q2 == 0:
        raise ModelError("this threshold needs some customers to be classed as routine: lower urgent_share")
    if s.m < s.tau0 * (1 - _ROUNDING):
        raise ModelError(f"this threshold needs a triage_time of at least {s.u + s.tau0 - s.m:g}, not {s.u:g}")
    return s
