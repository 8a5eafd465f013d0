"""The inputs of the triage model, and the paper's symbols for what follows from them."""

from __future__ import annotations

from dataclasses import dataclass

from sojourn.models._shared.parameters import Checked, count, flag, positive, probability


@dataclass(frozen=True, kw_only=True)
class Parameters(Checked):
    """The defaults are those of the paper's Figure 1. Times are means, and costs are per customer per unit time.

    While `sensitivity` and `specificity` are 1, the share and the costs are those of the classes that triage gives:
    q1, r1 and r2. Otherwise they are those of the hidden types: p1, h1 and h2.
    """

    arrival_rate: float = positive(0.6, "Arrivals per unit time (λ)")
    triage_time: float = positive(0.3, "Mean time of a triage (u)")
    new_service_time: float = positive(1.0, "Mean service time without triage (τ0)")
    urgent_service_time: float = positive(0.9, "Mean service time of a customer classed as urgent (τ1)")
    routine_service_time: float = positive(0.95, "Mean service time of a customer classed as routine (τ2)")
    urgent_share: float = probability(0.5, "Share of customers who are urgent (q1; p1 if triage errs)")
    urgent_cost: float = positive(9.1, "Holding cost of an urgent customer (r1; h1 if triage errs)")
    routine_cost: float = positive(1.9, "Holding cost of a routine customer (r2; h2 if triage errs)")
    sensitivity: float = probability(1.0, "Chance that an urgent customer is classed as urgent (θ1)")
    specificity: float = probability(1.0, "Chance that a routine customer is classed as routine (θ2)")
    preemptive: bool = flag(True, "Whether an arrival may interrupt the task in hand")
    reduced: bool = flag(False, "Whether to impose Theorem 1's priorities, which leaves far fewer states")
    capacity: int | None = count(
        100, "Truncation of the number present (N); none lets the solver choose", optional=True
    )
    discount_rate: float | None = positive(None, "Discount rate (α); none for the long-run average")


class Symbols:
    """The paper's notation. Class 0 is new, class 1 urgent and class 2 routine."""

    def __init__(self, p: Parameters) -> None:
        self.lam, self.u = lam, u = p.arrival_rate, p.triage_time
        self.tau0 = p.new_service_time
        self.tau1, self.tau2 = tau1, tau2 = p.urgent_service_time, p.routine_service_time

        def mixture(urgent: float, routine: float, cost_if_empty: float) -> tuple[float, float]:
            urgent, routine = p.urgent_share * urgent, (1 - p.urgent_share) * routine
            share = urgent + routine
            return share, (urgent * p.urgent_cost + routine * p.routine_cost) / share if share else cost_if_empty

        self.q1, self.r1 = q1, r1 = mixture(p.sensitivity, 1 - p.specificity, p.urgent_cost)
        self.q2, self.r2 = q2, r2 = mixture(1 - p.sensitivity, p.specificity, p.routine_cost)
        self.r0 = q1 * r1 + q2 * r2
        # For a customer who is triaged: the work, half its second moment, and its cost if there is no waiting.
        self.m = u + q1 * tau1 + q2 * tau2
        self.M = u**2 + q1 * tau1 * (u + tau1) + q2 * tau2 * (u + tau2)
        self.k = self.r0 * u + q1 * r1 * tau1 + q2 * r2 * tau2
        self.rho = lam * self.m
        self.rho0 = lam * (u + q1 * tau1)
