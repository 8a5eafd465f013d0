"""Closed forms for the triage model with no capacity limit. Costs are long-run averages, and infinite if unstable.

`as_printed=True` gives the paper's version of a formula that has since been corrected. It serves to reproduce the
paper's tables, and exists for preemptive service only.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sojourn import ModelError
from sojourn.models.triage._parameters import Parameters, Symbols

__all__ = [
    "cost_nt",
    "cost_tp1",
    "cost_ts",
    "nt_is_optimal",
    "theta1",
    "theta2",
    "tp1_arrival_rates",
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
        """With its poles and its zero at 0 taken out, the difference in cost is a polynomial of degree 3 at most."""
        at = replace(parameters, arrival_rate=load / s.m)
        poles = (1 - load) * (1 - Symbols(at).rho0) * (1 - at.arrival_rate * s.tau0)
        return (cost_nt(at) - cost_tp1(at, as_printed=as_printed)) * poles / load

    loads = [0.1, 0.35, 0.65, 0.9]
    polynomial = np.polynomial.Polynomial.fit(loads, [saving(load) for load in loads], 3, domain=[0, 1])
    noise = _ROUNDING * s.r0
    roots = map(complex, polynomial.trim(noise).roots())
    inside = sorted(root.real for root in roots if not root.imag and 0 < root.real < 1)
    for low, high in zip([0.0, *inside], [*inside, 1.0], strict=True):
        if polynomial((low + high) / 2) > noise:
            return low / s.m, high / s.m
    return None


def _for_theorem_2(parameters: Parameters) -> Symbols:
    s = Symbols(parameters)
    if s.tau0 != s.tau2 or not parameters.preemptive:
        raise ModelError("this threshold needs preemptive=True, and new_service_time equal to routine_service_time")
    if s.q2 == 0:
        raise ModelError("this threshold needs some customers to be classed as routine: lower urgent_share")
    if s.m < s.tau0 * (1 - _ROUNDING):
        raise ModelError(f"this threshold needs a triage_time of at least {s.u + s.tau0 - s.m:g}, not {s.u:g}")
    return s
