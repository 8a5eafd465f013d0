"""The report on the paper's tables and figures."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from sojourn.models._shared.report import Agreement, Finding, Report
from sojourn.models.triage import _beyond, _figures
from sojourn.models.triage._tables import tables

if TYPE_CHECKING:
    import pandas as pd

_TITLE = "When to triage in service systems with hidden customer class identities?"
_SOURCE = "Sun, Argon and Ziya (2021), Production and Operations Management, doi 10.1111/poms.13494"


def reproduce(
    out: str | os.PathLike[str], *, quick: bool = False, full: bool = False, executor: Any = None, force: bool = False
) -> Agreement:
    """Compute Tables 1 to 4 and Figures 1 to 3 into the folder `out`, and return how many printed numbers agree.

    The tables come from the reduced model unless `full` is set. `quick` does a small part. `executor` is as for
    `sj.sweep`.
    """
    report = Report(out, _TITLE, _SOURCE, quick=quick, force=force)
    cells = tables(quick=quick, full=full, executor=executor)
    report.csv("tables.csv", cells)
    report.count("Cells of Tables 1 to 4 at load 0.7 or below", cells.query("rho <= 0.7")["matches_published"])
    report.count("Cells of Tables 1 to 4 at load 0.9", cells.query("rho > 0.7")["matches_published"])
    report.opening(
        "Triage finds out who is urgent, but takes the server's time. When is it worth doing?",
        "The optimal policy triages once the unclassified customers are many, relative to the routine ones who wait. "
        "Triaging everyone (TP1) beats triaging no one (NT) only at moderate traffic, and with a balanced mix of "
        "customers. The better of the two falls further behind the optimum as the traffic grows, by the gaps of "
        "Tables 1 to 4.",
        [*_add_figures(report, quick=quick), *_findings(cells)],
    )
    _explain(report, cells)
    _add_tables(report, cells, full=full)
    _beyond.add(report, cells, quick=quick, executor=executor)
    return report.finish()


def _findings(cells: pd.DataFrame) -> list[Finding]:
    means = cells.groupby("rho")["computed_gap_percent"].mean()
    by_load = ", ".join(f"{gap:.1f}% at load {load:g}" for load, gap in means.items())
    light, heavy = (cells.query(loads)["matches_published"] for loads in ("rho <= 0.7", "rho > 0.7"))
    at_heavy = f", but {heavy.sum()} of {len(heavy)} at load 0.9" if len(heavy) else ""
    return [
        (means.is_monotonic_increasing, f"On average the better simple policy loses {by_load}."),
        (
            cells["matches_published"].all(),
            f"The printed gaps come out by the paper's method in {light.sum()} of {len(light)} cells at load 0.7 or "
            f"below{at_heavy}. That method overstates the cost of TP1 under preemption.",
        ),
    ]


def _explain(report: Report, cells: pd.DataFrame) -> None:
    excess = (cells["paper_gap_percent"] - cells["computed_gap_percent"])[cells["preemptive"] == 1]
    flipped = cells["better_policy"] != cells["better_policy_paper"]
    misfit = (cells["paper_gap_percent"] - cells["published_gap_percent"]).abs()
    light, heavy = misfit[cells["rho"] <= 0.7], misfit[cells["rho"] > 0.7]
    report.section("Where the paper and the computation differ")
    points = [
        "Equation 9, the cost of TP1, is too large by λ q2 r2 u: its balance of work leaves out the future routine "
        f"service of the customer in triage. That raises {(excess > 0.005).sum()} of the {len(excess)} gaps of Tables "
        f"1 and 2 computed here, by up to {excess.max():.2f} points, and makes NT seem the better policy in "
        f"{flipped[cells['preemptive'] == 1].sum()} cells where TP1 is. Agreement is counted with it as printed.",
        "A cell counts as agreeing within 0.0051 points, which allows a little for the paper's stopping rule. By "
        f"strict rounding, {(light <= 0.005).sum()} of the {len(light)} at load 0.7 or below agree.",
        "Theorem 1(iii) and Corollary 1(i) need one more condition when the service times differ: "
        "k − r0 τ0 ≥ λ τ1 r0 ũ. No table or figure here depends on it.",
    ]
    if len(heavy):
        points.append(
            f"At load 0.9, {(heavy <= 0.05).sum()} of the {len(heavy)} printed gaps are within 0.05 points, and the "
            f"furthest is {heavy.max():.2f} away. No other capacity or stopping rule that we tried explains the "
            "misses, and the print is erratic in itself: in Table 3, the row r1/τ1 = 2, q1 = 0.1 falls to 0.71 and "
            "then has 3.90 and 1.69, where ours goes on falling. The likeliest cause is the accuracy of the paper's "
            "value iteration, since the misses cluster at short triage times, where that is slowest."
        )
    report.points(*points)


def _add_figures(report: Report, *, quick: bool) -> list[Finding]:
    drawn = {
        "The optimal action when no urgent customer waits.": _figures.optimal_policy(quick=quick),
        "The better of never triaging (NT) and always triaging (TP1).": _figures.better_simple_policy(),
        "The regions of Corollary 1. The paper gives no parameters; this project's choice is λ = 0.6, q1 = 0.5 and "
        "service times of 1, for which the corollary holds as printed.": _figures.regions(),
    }
    for number, (caption, (figure, table)) in enumerate(drawn.items(), start=1):
        report.figure(f"figure{number}.png", figure, f"Figure {number}. {caption}")
        report.csv(f"figure{number}.csv", table)
    (_, curve), (_, region), _ = drawn.values()
    wins, last = region.dropna(subset="lambda_low"), curve.iloc[-1]
    even = wins[wins["p1"] == 0.5].iloc[0]
    return [
        (
            curve["x2_star"].is_monotonic_increasing and last["x2_star"] > 0,
            f"In Figure 1 the switching curve never falls: with {last['x0']} unclassified customers, triage is optimal "
            f"while fewer than {last['x2_star']} routine ones wait.",
        ),
        (
            len(wins.query("0 < p1 < 1 and 0 < lambda_low and lambda_high < lambda_max")) == len(wins),
            f"In Figure 2, TP1 wins only for urgent shares from {wins['p1'].min():g} to {wins['p1'].max():g}, and at "
            f"an even mix for arrival rates from {even['lambda_low']:.2f} to {even['lambda_high']:.2f}.",
        ),
    ]


def _add_tables(report: Report, cells: pd.DataFrame, *, full: bool) -> None:
    report.section(
        "Tables",
        "Each cell is the percentage by which the better of NT and TP1 exceeds the optimal cost: as published / "
        "computed by the paper's method / computed with the correct cost of TP1. It is marked where the first two "
        f"differ. The optimum is that of the {'full' if full else 'reduced'} model, proven to nine digits.",
        "A cell is shaded where NT is the better of the two by the paper's method. The shading has not been compared "
        "with the printed one. The last table lists the cells where the correct cost of TP1 changes it.",
    )
    cells = cells.assign(shaded=cells["better_policy_paper"] == "NT")
    for (number, preemptive, tau0), table in cells.groupby(["table", "preemptive", "tau0"]):
        report.comparison(
            f"Table {number}: {'preemptive' if preemptive else 'non-preemptive'}, τ0 = {tau0:g}",
            table.sort_values(["rho", "r1_over_tau1", "q1", "eta"]),
            rows={"rho": "ρ", "r1_over_tau1": "r1/τ1", "q1": "q1"},
            columns={"eta": "η"},
            values=["published_gap_percent", "paper_gap_percent", "computed_gap_percent"],
            agrees="matches_published",
            shaded="shaded",
        )
    flipped = cells[cells["better_policy"] != cells["better_policy_paper"]]
    headings = {
        "table": "Table",
        "rho": "ρ",
        "r1_over_tau1": "r1/τ1",
        "q1": "q1",
        "eta": "η",
        "cost_nt": "NT",
        "cost_tp1": "TP1",
        "cost_tp1_paper": "TP1 by the paper's method",
    }
    report.table("Costs in the cells whose shading changes", flipped, headings)
