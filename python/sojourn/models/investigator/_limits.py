"""The report's part on the general model: Theorems 3 to 6, and the cost up to a time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import sojourn as sj
from sojourn.models._shared.cases import AMPLE_SECONDS, compute
from sojourn.models._shared.deadline import time_limit
from sojourn.models._shared.figures import line, new_figure
from sojourn.models._shared.ranking import Ranking
from sojourn.models._shared.report import Finding, Report
from sojourn.models.investigator import formulas
from sojourn.models.investigator._model import heuristics, model, objective
from sojourn.models.investigator._parameters import Parameters

_HOLDING_COST = 0.05
_LEAST_ORDER = 0.25  # A cost approaches its limit if the distance falls at least as 1/r to this power.
_FIRST_SYSTEMS = {  # By bottleneck.
    "investigator": Parameters(arrival_rate=1),
    "back office": Parameters(
        arrival_rate=1.3, first_step_rate=4, final_step_rate=4, back_office_rate=0.8, threshold_share=0.25
    ),
}
_CURVES = {
    ("investigator", "FBF"): "Theorem 5",
    ("investigator", "LBF"): "Theorems 3 and 4",
    ("back office", "threshold"): "Theorem 6",
}


def system(bottleneck: str, r: int) -> Parameters:
    """Return the r-th system of section 5.2.2, for α = 1/2 and B = 2, with its costs scaled as in equation 17."""
    root = round(r**0.5)
    holding = _HOLDING_COST / root
    return replace(
        _FIRST_SYSTEMS[bottleneck],
        slots=2 * root,
        interruption_rate=1 / root,
        reneging_rate=1 / r,
        holding_costs=(0, holding, holding),
    )


def scaled_cost(bottleneck: str, policy: str, r: int) -> dict[str, float]:
    p = system(bottleneck, r)
    limit = formulas.limiting_fbf_cost(p) if policy == "FBF" else formulas.cost_bound(p)
    if policy == "threshold":  # The share κ of the slots stays full. That is the ε of Theorem 6.
        limit += p.holding_costs[1] * p.threshold_share * p.slots
    cost = sj.evaluate(model(p), heuristics(p)[policy], tol=1e-4, max_seconds=AMPLE_SECONDS).gain
    return {"cost": cost, "limit": limit, "lower_bound": formulas.cost_bound(p)}


def theorems(report: Report, quick: bool, executor: Any) -> Finding:
    sizes = (1, 4) if quick else (4, 16, 36, 64)
    scenarios = [{"bottleneck": bottleneck, "policy": policy, "r": r} for bottleneck, policy in _CURVES for r in sizes]
    cases = compute(scaled_cost, scenarios, executor)
    figure, panels = new_figure(2)
    approaches, endings = [], []
    for place, ((bottleneck, policy), theorem) in enumerate(_CURVES.items()):
        curve, ax = cases[cases["policy"] == policy], panels[bottleneck != "investigator"]
        last = curve.iloc[-1]
        ax.plot(curve["r"], curve["cost"], label=policy, **line(place))
        ax.axhline(last["limit"], color=line(place)["color"], linestyle="--", label=f"its limit ({theorem})")
        if policy == "threshold":
            ax.axhline(last["lower_bound"], color="0.4", linestyle=":", label="lower bound (equation 31)")
        ax.set(xlabel="scale, $r$", ylabel="scaled cost", title=f"The {bottleneck} is the bottleneck")
        ax.legend(frameon=False, loc="upper right" if policy == "threshold" else "center right")
        # A distance that only falls could still level off above 0.
        approaches.append(((curve["cost"] - curve["limit"]).abs() * curve["r"] ** _LEAST_ORDER).is_monotonic_decreasing)
        endings.append(f"{policy} costs {last['cost']:.3f} (limit {last['limit']:.3g})")
    report.csv("theorems.csv", cases)
    report.figure(
        "theorems.png",
        figure,
        "Theorems 3 to 6. The average cost with arrivals and reneging, as the system grows. The paper has no such "
        "figure.",
        "System r has 2√r slots, ν = 1/√r, μI = 10, γ = 1/r, a = 1, b0 = 0 and b1 = b2 = 0.05/√r. On the left λ = 1 "
        "and all service rates are 1. On the right λ = 1.3, μ0 = μ2 = 4, μ1 = 0.8 and κ = 0.25; the threshold "
        "policy's limit exceeds the lower bound by the cost of the slots that it keeps full, which vanishes with κ. "
        "These numbers are this project's choice.",
    )
    return (
        all(approaches) and (cases["cost"] >= cases["lower_bound"]).all(),
        f"With arrivals and reneging, costs approach the limits of Theorems 3 to 6: at r = {sizes[-1]}, "
        f"{', '.join(endings)}.",
    )


def horizons(report: Report, quick: bool) -> None:
    rows = []
    for horizon in (2,) if quick else (10, 100, 1000, None):
        p, ranking = replace(system("investigator", 4), horizon=horizon), Ranking(tol=1e-5)
        m, policies = model(p), heuristics(p)
        with time_limit(AMPLE_SECONDS):
            ranking.solve(m, objective(p))
            ranking.evaluate(m, objective(p), {name: policies[name] for name in ("LBF", "FBF")})
        costs = {"optimal": ranking.optimum, **ranking.values}
        rows.append(
            {"T": horizon or "long run", **{name: f"{cost / (horizon or 1):.4f}" for name, cost in costs.items()}}
        )
    report.section(
        "The cost up to a time",
        "Equation 8 adds up the cost to a time T. Here it is divided by T, for the system r = 4 on the left of the "
        "figure of Theorems 3 to 6, which starts empty.",
    )
    report.table("Cost per unit time", rows)
