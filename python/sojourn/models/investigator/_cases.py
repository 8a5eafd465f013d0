"""The computations behind the paper's table and figures, one case at a time."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import sojourn as sj
from sojourn.models.investigator._crossovers import crossover_slots
from sojourn.models.investigator._model import heuristics, model, occupancy
from sojourn.models.investigator._parameters import Parameters

RATES = ["mu0", "mu1", "mu2", "nu", "mu_I"]
TOLERANCE = 1e-10
_LARGEST_EXACT = 10_000  # States. Larger models of Figure 5 are simulated, as the paper's all are.
_SIMULATION: dict[str, Any] = {"time": 10_000, "replications": 10, "seed": 2013}


def from_symbols(mu0: float, mu1: float, mu2: float, nu: float, mu_I: float, B: int = 1) -> Parameters:
    return Parameters(
        first_step_rate=mu0,
        back_office_rate=mu1,
        final_step_rate=mu2,
        interruption_rate=nu,
        interruption_service_rate=mu_I,
        slots=B,
    )


def crossover(**symbols: Any) -> dict[str, int | None]:
    """Table 1: the fewest slots, counted in twos, at which LBF has a greater throughput than FBF."""
    return {"computed_B_star": crossover_slots(from_symbols(**symbols), step=2)}


def three_policies(nu: float, B: int) -> dict[str, float]:
    """Figures 3 and 4: the throughput and the occupancy of the optimum, FBF and LBF."""
    parameters = Parameters(interruption_rate=nu, slots=B)
    results = {name: _evaluate(parameters, name) for name in ("FBF", "LBF")}
    results["optimal"] = sj.solve(model(parameters), tol=TOLERANCE)
    if not nu:
        results["nonpreemptive_LBF"] = _evaluate(replace(parameters, preemptive=False), "LBF")
    row = {}
    for name, result in results.items():
        row[f"{name.lower()}_throughput"] = result.gain
        if nu or name != "optimal":  # Without interruptions, policies of very different occupancy all but tie.
            row[f"{name.lower()}_occupancy"] = result.mean(occupancy(result.model))
    return row


def several_investigators(investigators: int, pooled: bool, own_slots: bool, policy: str, B: int) -> dict[str, float]:
    """Figure 5: a throughput, and the half-width of its confidence interval, which is 0 if it is exact."""
    parameters = Parameters(
        first_step_rate=1 / investigators,
        final_step_rate=1 / investigators,
        slots=B,
        investigators=investigators,
        pooled=pooled,
        investigator_slots=B // investigators if own_slots else None,
    )
    m, rule = model(parameters), heuristics(parameters)[policy]
    if math.comb(B + len(m.variables), B) <= _LARGEST_EXACT:
        return {"throughput": sj.evaluate(m, rule).gain, "half_width": 0.0}
    gain = sj.simulate(m, rule, **_SIMULATION).gain
    return {"throughput": gain.value, "half_width": gain.interval[1] - gain.value}


def _evaluate(parameters: Parameters, name: str) -> sj.Result:
    return sj.evaluate(model(parameters), heuristics(parameters)[name], tol=TOLERANCE)
