"""Figures 1 to 3, each with the table that it draws."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

import sojourn as sj
from sojourn.models._shared.figures import colour, new_figure
from sojourn.models.triage import formulas
from sojourn.models.triage._model import model, plot
from sojourn.models.triage._parameters import Parameters, Symbols

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

HIDDEN_TYPES = Parameters(urgent_cost=10, routine_cost=1, sensitivity=0.9, specificity=0.9)
_LEGEND = {"loc": "outside right upper", "frameon": False}


def optimal_policy(*, quick: bool) -> tuple[Figure, pd.DataFrame]:
    """Figure 1, and for each number of new customers the fewest routine ones at which triage is skipped."""
    import pandas as pd

    best = sj.solve(model(replace(HIDDEN_TYPES, reduced=quick)), tol=1e-9)
    figure, (ax,) = new_figure(width=7.5)
    plot(best, ax).set(xlabel="unclassified customers, x0", ylabel="routine customers, x2")
    switches = [
        (
            new,
            next(routine for routine in range(new + 1) if best.policy(new=new, routine=routine)["server"] != "triage"),
        )
        for new in range(1, 11 if quick else 41)
    ]
    return figure, pd.DataFrame(switches, columns=["x0", "x2_star"])


def better_simple_policy() -> tuple[Figure, pd.DataFrame]:
    """Figure 2: where TP1 beats NT, over the share of urgent customers and the arrival rate."""
    import pandas as pd

    rows = []
    for share in np.arange(501) / 500:
        at = replace(HIDDEN_TYPES, triage_time=0.2, urgent_share=share)
        intervals = [formulas.tp1_arrival_rates(at, as_printed=as_printed) for as_printed in (False, True)]
        rows.append([share, 1 / Symbols(at).m, *(end for each in intervals for end in each or (math.nan, math.nan))])
    columns = ["p1", "lambda_max", "lambda_low", "lambda_high", "lambda_low_paper", "lambda_high_paper"]
    table = pd.DataFrame(rows, columns=columns)
    figure, (ax,) = new_figure(width=7.5)
    ax.fill_between("p1", 0, "lambda_max", data=table, facecolor=colour(0), label="NT is better")
    ax.fill_between("p1", "lambda_low", "lambda_high", data=table, facecolor=colour(1), label="TP1 is better")
    outline: dict[str, Any] = {"fc": "none", "ec": "black", "linestyle": "--", "label": "the same, by equation 9"}
    ax.fill_between("p1", "lambda_low_paper", "lambda_high_paper", data=table, **outline)
    ax.fill_between("p1", "lambda_max", 1, data=table, facecolor="0.88", label="TP1 is unstable")
    ax.set(xlabel="share of urgent customers, $p_1$", ylabel=r"arrival rate, $\lambda$", xlim=(0, 1), ylim=(0, 1))
    figure.legend(**_LEGEND)
    return figure, table.iloc[::5]


def regions() -> tuple[Figure, pd.DataFrame]:
    """Figure 3, which the paper only sketches: the regions of Corollary 1 when all service times are 1."""
    import pandas as pd

    equal = Parameters(urgent_service_time=1, routine_service_time=1)
    cases = [replace(equal, triage_time=time) for time in np.arange(1, 121) / 200]
    table = pd.DataFrame(
        [(at.triage_time, formulas.theta1(at), formulas.theta2(at)) for at in cases], columns=["u", "theta1", "theta2"]
    )
    figure, (ax,) = new_figure(width=7.5)
    ax.fill_between("u", "theta2", 1, data=table, facecolor=colour(0), label="NT is optimal")
    ax.fill_between("u", "theta1", "theta2", data=table, facecolor=colour(2), label="NT is the best simple policy")
    ax.fill_between("u", 0, "theta1", data=table, facecolor=colour(1), label="TP1 is the best simple policy")
    ax.set(xlabel="mean triage time, $u$", ylabel=r"$(r_2/\tau_2)\,/\,(r_1/\tau_1)$", ylim=(0, 1))
    ax.margins(x=0)
    figure.legend(**_LEGEND)
    return figure, table
