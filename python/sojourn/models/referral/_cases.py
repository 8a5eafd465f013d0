"""This project's 30 cases: the optimum, its limits and the four simple policies, under the paper's symbols."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import sojourn as sj
from sojourn.models._shared.cases import compute, printed
from sojourn.models.referral import formulas
from sojourn.models.referral._costs import Rule
from sojourn.models.referral._limits import limits
from sojourn.models.referral._model import model, policy_of
from sojourn.models.referral._parameters import Parameters
from sojourn.models.referral._rebalancing import rebalancing
from sojourn.models.referral._search import best_pair

if TYPE_CHECKING:
    import pandas as pd

TOLERANCE = 1e-9

_FIELDS = {
    "K": "agents",
    "lam": "arrival_rate",
    "mu_l": "lower_service_rate",
    "mu_u": "upper_service_rate",
    "h_l": "lower_holding_cost",
    "h_u": "upper_holding_cost",
    "cb_l": "lower_balking_cost",
    "cb_u": "upper_balking_cost",
    "p1": "prior",
    "c0": "false_positive_cost",
    "c1": "false_negative_cost",
}
_SIZES = {"b_l": "lower_room", "b_u": "upper_room", "trunc_l": "lower_limit", "trunc_u": "upper_limit"}
_STATES = {"a": ((1, 0), 0), "b": ((1, 0), 2), "c": ((4, 3), 0), "d": ((4, 3), 2)}
_QUICK = ["k1_asym_SA", "k2_sym_IA"]


def parameters_of(row: Any) -> Parameters:
    """Return the parameters of a row of cases.csv."""
    given = {field: row[symbol] for symbol, field in _FIELDS.items()}
    given |= {field: int(row[symbol]) if math.isfinite(row[symbol]) else None for symbol, field in _SIZES.items()}
    for level in ("lower", "upper"):
        given[f"{level}_shapes"] = [row[f"{shape}_{level[0]}"] for shape in ("alpha0", "beta0", "alpha1", "beta1")]
    if row["scenario"] == "IA":
        given["presumed_band"] = row["A_lo"], row["A_hi"]
    return Parameters(**given, shared=row["scenario"] == "SA")


def solve_case(case: str) -> dict[str, float]:
    p = parameters_of(printed("referral", "cases.csv").set_index("case").loc[case])
    m, alone = model(p), formulas.indifference(p)
    best, tuned, reoptimised = sj.solve(m, tol=TOLERANCE), rebalancing(p), best_pair(p)
    normal, busiest = tuned.pairs[0], tuned.pairs[-1]
    pairs = {name: limits(p, best, queues[: p.agents], upper) for name, (queues, upper) in _STATES.items()}
    pairs["full"] = (math.nan, math.nan) if p.upper_room is None else limits(p, best, upper=p.upper_room)
    pairs |= {"norm": normal, "RO": reoptimised, "max": busiest}
    rules = {
        "NO": Rule.fixed((normal,)),
        "RO": Rule.fixed((reoptimised,)),
        "GR": Rule((normal,), ((alone, alone),), tuned.levels["GR"]),
        "SW": Rule((normal,), (busiest,), tuned.levels["SW"]),
    }
    costs = {name: sj.evaluate(m, policy_of(p, m, rule), tol=TOLERANCE).gain for name, rule in rules.items()}
    return {
        "x_star": alone,
        "t_IA": math.nan if p.shared else formulas.upper_threshold(p, alone),
        "cost_lower": formulas.lower_cost(p),
        "cost_opt": best.gain,
        **{
            f"{end}_{name}": limit
            for name, pair in pairs.items()
            for end, limit in zip(("lo", "hi"), pair, strict=True)
        },
        **{f"N_{name}": level for name, level in tuned.levels.items()},
        **{f"cost_{name}": cost for name, cost in costs.items()},
        **{f"TC_{name}": total for name, total in tuned.totals.items()},
        **tuned.metrics,
    }


def cases(*, quick: bool, executor: Any) -> pd.DataFrame:
    inputs = printed("referral", "cases.csv")
    names = _QUICK if quick else list(inputs["case"])
    return inputs.merge(compute(solve_case, {"case": names}, executor), on="case")
