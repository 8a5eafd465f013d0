"""Tables 1 to 4: how much dearer the better of NT and TP1 is than the optimum."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import sojourn as sj
from sojourn.models._shared.cases import AMPLE_SECONDS, compute, printed
from sojourn.models.triage import formulas
from sojourn.models.triage._model import heuristics, model
from sojourn.models.triage._parameters import Parameters, Symbols

if TYPE_CHECKING:
    import pandas as pd

KEYS = ["preemptive", "tau0", "rho", "r1_over_tau1", "q1", "eta"]
_AGREEMENT = 0.0051  # Half a unit of the last printed digit, and a little for the paper's own stopping rule.
_TOLERANCE = 1e-9
_PROOF = 1e-5  # That puts a gap within 0.001 points.


def cell(preemptive: int, tau0: float, rho: float, r1_over_tau1: float, q1: float, eta: float) -> Parameters:
    """Return the parameters of one cell (section 6.1)."""
    base = Parameters(
        preemptive=bool(preemptive),
        new_service_time=tau0,
        urgent_service_time=0.9,
        routine_service_time=1,
        urgent_share=q1,
        urgent_cost=0.9 * r1_over_tau1,
        routine_cost=1,
    )
    shortest, longest = formulas.u_hat(base), formulas.u_tilde(base)
    base = replace(base, triage_time=shortest + eta * (longest - shortest))
    return replace(base, arrival_rate=rho / Symbols(base).m)


def solve_cell(full: bool, **keys: Any) -> dict[str, Any]:
    parameters = replace(cell(**keys), reduced=True)
    reduced = model(parameters)
    optimal = sj.solve(model(cell(**keys)) if full else reduced, tol=_TOLERANCE).gain
    nt, tp1 = formulas.cost_nt(parameters), formulas.cost_tp1(parameters)
    if parameters.preemptive:
        tp1_paper = formulas.cost_tp1(parameters, as_printed=True)
    else:
        tp1_paper = sj.evaluate(reduced, heuristics(parameters)["TP1"], tol=_TOLERANCE).gain
    return {
        "optimal_cost": optimal,
        "cost_nt": nt,
        "cost_tp1": tp1,
        "computed_gap_percent": 100 * (min(nt, tp1) / optimal - 1),
        "cost_tp1_paper": tp1_paper,
        "paper_gap_percent": 100 * (min(nt, tp1_paper) / optimal - 1),
        "better_policy": "NT" if nt <= tp1 else "TP1",
        "better_policy_paper": "NT" if nt <= tp1_paper else "TP1",
    }


def without_capacity(**keys: Any) -> dict[str, float]:
    """Return proven bounds on the optimum of the reduced model with no truncation."""
    m = model(replace(cell(**keys), reduced=True, capacity=None))
    lower, upper = sj.solve(m, tol=_PROOF, max_seconds=AMPLE_SECONDS).truncation.bounds
    return {"optimal_cost_lower": lower, "optimal_cost_upper": upper}


def tables(*, quick: bool, full: bool, executor: Any) -> pd.DataFrame:
    cells = printed("triage")
    if quick:
        cells = cells.query("rho in (0.3, 0.5) and r1_over_tau1 == 5 and q1 == 0.5 and eta == 0.3")
    cells = cells.merge(compute(partial(solve_cell, full), cells[KEYS], executor), on=KEYS)
    misfit = (cells["paper_gap_percent"] - cells["published_gap_percent"]).abs()
    return cells.assign(matches_published=(misfit <= _AGREEMENT).astype(int))
