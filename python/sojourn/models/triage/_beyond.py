"""What the paper did not compute: the optimum without a capacity, and short rules."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from sojourn.models._shared.cases import compute
from sojourn.models._shared.ranking import report_short_rules
from sojourn.models._shared.report import Report
from sojourn.models.triage._advice import rank
from sojourn.models.triage._parameters import Parameters
from sojourn.models.triage._tables import KEYS, cell, without_capacity

if TYPE_CHECKING:
    import pandas as pd


def add(report: Report, cells: pd.DataFrame, *, quick: bool, executor: Any) -> None:
    _without_capacity(report, cells.head(1) if quick else cells.query("rho == 0.9 and preemptive == 1"), executor)
    cases = {"Figure 1": Parameters()}
    if not quick:
        places = cells.query("preemptive == 1").groupby("rho")["computed_gap_percent"].idxmax()
        for _, worst in cells.loc[places].iterrows():
            name = "Table {table}, ρ = {rho:g}, r1/τ1 = {r1_over_tau1:g}, q1 = {q1:g}, η = {eta:g}".format(**worst)
            cases[name] = cell(*worst[KEYS])
    report.text(
        "A rule that fits on a card recovers most of what NT and TP1 lose. Besides Figure 1, the cases are the "
        "preemptive cells where they lose most at each load, with no capacity. The urgent are served first and the "
        "routine last, so a rule says what to do with a new customer; new and routine are the numbers present."
    )
    report_short_rules(report, rank, cases)


def _without_capacity(report: Report, cells: pd.DataFrame, executor: Any) -> None:
    cells = cells.merge(compute(without_capacity, cells[KEYS], executor), on=KEYS)
    lower, upper = cells["optimal_cost_lower"], cells["optimal_cost_upper"]
    simple = cells[["cost_nt", "cost_tp1"]].min(axis=1)
    cells["untruncated_gap_percent"] = 100 * (2 * simple / (lower + upper) - 1)
    kept = ["table", *KEYS, "optimal_cost", "optimal_cost_lower", "optimal_cost_upper", "untruncated_gap_percent"]
    report.csv("untruncated.csv", cells[kept])
    cells["shift"] = (cells["untruncated_gap_percent"] - cells["computed_gap_percent"]).abs()
    report.beyond(
        f"The paper turns customers away once 100 are present. For {len(cells)} preemptive cells at load "
        f"{cells['rho'].iloc[0]:g}, untruncated.csv has proven bounds on the optimum with no such limit, within "
        f"{100 * (upper / lower - 1).max():.1g}% of each other. They use Theorem 1, which does not cover Tables 3 and "
        "4.",
        f"The limit lowers the optimum by up to {100 * (1 - cells['optimal_cost'] / upper).max():.3f}%. It moves "
        f"{(cells['shift'] > 0.005).sum()} of these gaps by more than their rounding, and none by more than "
        f"{cells['shift'].max():.3f} points, so it changes no conclusion.",
    )
    headings = {
        "table": "Table",
        "r1_over_tau1": "r1/τ1",
        "q1": "q1",
        "eta": "η",
        "optimal_cost": "optimum at 100",
        "optimal_cost_lower": "with no limit, at least",
        "optimal_cost_upper": "at most",
        "computed_gap_percent": "gap at 100, %",
        "untruncated_gap_percent": "gap with no limit, %",
    }
    report.table("The cells that the limit affects most", cells.nlargest(5, "shift"), headings)
