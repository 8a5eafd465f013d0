"""The two grids of cases for Tables 2 and 3, and the robustness of the switching levels (section 4.4)."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import sojourn as sj
from sojourn.models._shared.cases import DEFAULT, FITTED, compute, printed
from sojourn.models.referral._costs import lower_cost
from sojourn.models.referral._model import model
from sojourn.models.referral._parameters import Parameters
from sojourn.models.referral._rebalancing import at_each_load, rebalancing

if TYPE_CHECKING:
    import pandas as pd

_FACTORS: dict[str, list[Any]] = {
    "K": [1, 2],
    "mu_u_per_agent": [0.25, 0.5],
    "upper": ["weak", "strong"],  # The weak one is only for the observations.
    "lower": ["weak", "strong"],
    "symmetric": [True, False],
    "scenario": ["IA", "SA"],
    "h": [0.005, 0.02],
    "cb_u": [1, 4],
}
# The fitted grid was searched for with the printed tables in view.
GRIDS: dict[str, dict[str, list[Any]]] = {
    DEFAULT: _FACTORS,
    FITTED: _FACTORS | {"K": [2], "mu_u_per_agent": [0.75, 1], "h": [0.01, 0.03]},
}
SHIFTS = (-3, -2, -1, 1, 2, 3)
STAND_IN_ROOM = 24

_ROOMS = {DEFAULT: (5, 10), FITTED: (None, 30)}
_LOWER_SHAPES = {"weak": (2, 3, 3, 2), "strong": (2, 4, 4, 2)}
_UPPER_SHAPES = {"weak": (2, 5, 5, 2), "strong": (2, 8, 8, 2)}
_STATISTICS = {
    "mean": lambda values: values.mean(),
    "variance": lambda values: values.var(),
    "max": lambda values: values.max(),
    "percent below 0.05": lambda values: 100 * (values < 0.05).mean(),
}


def grid_case(
    grid: str,
    K: int,
    mu_u_per_agent: float,
    upper: str,
    lower: str,
    symmetric: bool,
    scenario: str,
    h: float,
    cb_u: float,
    quick: bool,
) -> dict[str, float]:
    p = Parameters(
        agents=K,
        upper_service_rate=K * mu_u_per_agent,
        lower_room=_ROOMS[grid][0],
        upper_room=_ROOMS[grid][1],
        lower_holding_cost=h,
        upper_holding_cost=h,
        lower_balking_cost=0,
        upper_balking_cost=cb_u,
        prior=0.5 if symmetric else 0.3,
        false_negative_cost=1 if symmetric else 3,
        lower_shapes=_LOWER_SHAPES[lower],
        upper_shapes=_UPPER_SHAPES[upper],
        shared=scenario == "SA",
    )
    if quick:
        p = replace(p, loads=(0.5, 0.95), bins=512)
    tuned = rebalancing(p)
    row = {f"TC_{name}": total for name, total in tuned.totals.items()} | tuned.metrics
    for name, level in tuned.levels.items():
        totals = tuned.totals_by_level[name]
        row[f"N_{name}"] = level
        for shift in SHIFTS:  # There is no level below 0, and all above the room are the same policy.
            row[f"TC_{name}{shift:+}"] = totals[min(level + shift, len(totals) - 1)] if level + shift >= 0 else math.nan
    if symmetric and scenario == "IA" and upper == "strong":
        best = [optimal_cost(case) for case in at_each_load(p)]
        row |= {"TC_gap": tuned.totals["RO"] / sum(best) - 1, "C0_gap": tuned.costs["RO"][0] / best[0] - 1}
    return row


def optimal_cost(p: Parameters) -> float:
    """Unlimited lower queues near full load make millions of states, but matter only by the cases that they pass on.

    So finite ones stand in for them, with an arrival rate at which they pass on as many.
    """
    from scipy.optimize import brentq

    if p.lower_room is not None:
        return sj.solve(model(p), tol=1e-8).gain

    def surplus(rate: float) -> float:
        return sj.formulas.mmck(rate, p.lower_service_rate, 1, STAND_IN_ROOM).throughput - p.arrival_rate

    finite = replace(p, lower_room=STAND_IN_ROOM, arrival_rate=brentq(surplus, p.arrival_rate / 2, 2 * p.arrival_rate))
    return sj.solve(model(finite), tol=1e-5).gain - lower_cost(finite) + lower_cost(p)


def grids(*, quick: bool, executor: Any) -> dict[str, pd.DataFrame]:
    cases = []
    for name, factors in GRIDS.items():
        first = {factor: levels[0] for factor, levels in factors.items()} | {"upper": "strong"}
        few = [first, first | {"upper": "weak"}, *(first | {each: factors[each][1]} for each in ("lower", "h", "cb_u"))]
        every = [dict(zip(factors, levels, strict=True)) for levels in product(*factors.values())]
        cases += [{"grid": name} | case for case in (few if quick else every)]
    table = compute(partial(grid_case, quick=quick), cases, executor)
    return {name: rows.drop(columns="grid").reset_index(drop=True) for name, rows in table.groupby("grid")}


def tables(cases: pd.DataFrame) -> pd.DataFrame:
    """Return the printed cells of Tables 2 and 3, beside the same statistics of these cases."""
    cells = printed("referral")
    cells = cells[cells["scenario"].isin(cases["scenario"])]
    samples = [cases.loc[cases["scenario"] == cell.scenario, cell.quantity].dropna() for cell in cells.itertuples()]
    computed = [_STATISTICS[name](values) for name, values in zip(cells["statistic"], samples, strict=True)]
    return cells.assign(computed=computed, cases=[len(values) for values in samples])


def robustness(cases: pd.DataFrame) -> pd.DataFrame:
    """Return by how much the total cost rises if the switching level misses the best one."""
    import pandas as pd

    rows = []
    for name in ("GR", "SW"):
        for shift in sorted((0, *SHIFTS)):
            totals = cases[f"TC_{name}{shift:+}" if shift else f"TC_{name}"]
            loss = 100 * (totals / cases[f"TC_{name}"] - 1)
            rows.append(
                {
                    "policy": name,
                    "level_off_by": shift,
                    "mean_loss_pct": loss.mean(),
                    "median_loss_pct": loss.median(),
                    "max_loss_pct": loss.max(),
                    "beats_RO_pct": 100 * (totals < cases["TC_RO"])[totals.notna()].mean(),
                }
            )
    return pd.DataFrame(rows)
