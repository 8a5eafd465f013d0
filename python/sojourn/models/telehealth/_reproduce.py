"""The report on the paper's tables."""

from __future__ import annotations

import os
from typing import Any

import sojourn as sj
from sojourn.models._shared.figures import new_figure
from sojourn.models._shared.ranking import report_short_rules
from sojourn.models._shared.report import Agreement, Report
from sojourn.models.telehealth import _theorems
from sojourn.models.telehealth._advice import rank
from sojourn.models.telehealth._model import heuristics, model, objective, plot
from sojourn.models.telehealth._parameters import Parameters
from sojourn.models.telehealth._tables import tables

_TITLE = "Telehealth control policies: bridging the gap between patients and doctors"
_SOURCE = "Lu, Lewis and Pender, arXiv:2603.09299"
_HALF_A_DIGIT = 0.005
_TIE_NOISE = 0.05
_SHORT_RULE_CASES = {
    "Joint care is slower (μ2 = 3.2)": Parameters(),
    "Much slower (μ2 = 1.6)": Parameters(joint_rate=1.6),
    "As fast (μ2 = 4), with 1 physician": Parameters(joint_rate=4, physicians=1),
    "Faster (μ2 = 8), with 1 physician": Parameters(joint_rate=8, physicians=1),
}


def reproduce(
    out: str | os.PathLike[str], *, quick: bool = False, executor: Any = None, force: bool = False
) -> Agreement:
    """Compute Tables 4.2 and 4.3, the theorems and two pictures into the folder `out`, and return how many cells agree.

    `quick` does a small part. `executor` is as for `sj.sweep`.
    """
    report = Report(out, _TITLE, _SOURCE, quick=quick, force=force)
    cells, overall = tables(quick=quick, executor=executor)
    report.csv("tables.csv", cells)
    misfit = (cells["computed_percent"] - cells["published_percent"]).abs()
    cells["agrees"] = misfit <= _HALF_A_DIGIT
    report.count("Cells of Tables 4.2 and 4.3, to the printed digit", cells["agrees"])
    report.count(f"The same, within {_TIE_NOISE} points", misfit <= _TIE_NOISE)
    report.section(
        "Where the paper and the computation differ",
        "On the paper's grid H and H_lin are often exactly 0, which by their definition means solo care. Plain "
        "floating-point arithmetic turns some of those zeros into tiny positive numbers, and gives the printed cells. "
        f"Here a zero counts as a zero, which moves {(~cells['agrees']).sum()} of these cells by more than their "
        f"rounding. The largest difference is {misfit.max():.3f} points, and no conclusion changes.",
        "The formulas of H and H_lin, the grid's layout and the theorems' inequalities were reconstructed from the "
        "paper's prose. The tables confirm the signs of H and H_lin, which is all that the policies use, but not "
        "their sizes.",
    )
    report.section(
        "Tables",
        "Each cell is a statistic of the percentage by which a policy exceeds the optimal cost, over the grid of Table "
        "4.1 and all starts with 20 patients waiting: as published / computed. It is marked where the two differ.",
        "The benchmarks are named for when they pick joint care: never (the paper's π1), while fewer than 10 "
        "patients wait (threshold, π2), always (π3), and while a physician is free (no_wait, π4).",
    )
    for number, table in cells.groupby("table"):
        report.comparison(
            f"Table {number}: joint care is {'no faster' if number == 4.2 else 'faster'} than solo care",
            table,
            rows={"policy": "policy", "statistic": "statistic"},
            columns={"nurses": "nurses", "physicians": "physicians"},
            values=["published_percent", "computed_percent"],
            agrees="agrees",
        )
    _add_picture(report)
    h, h_lin = overall.loc[["H", "H_lin"], "mean"]
    worst = overall.drop(["H", "H_lin"])["max"]
    report.opening(
        "While a clinic clears a backlog, should a nurse treat a patient alone, or wait for a remote physician?",
        "That turns on whether joint care is cheaper, whether it is faster, and on the queues, and need not be a "
        "threshold in the backlog. The heuristics H and H_lin average within 0.1% of the optimum, while simple "
        "benchmarks can cost over 100% more.",
        [
            _theorems.theorems(report, quick, executor),
            _theorems.switches(report),
            (max(h, h_lin) <= 0.1, f"Over the tables, H averages {h:.3f}% above the optimum and H_lin {h_lin:.3f}%."),
            (
                worst.max() > 100,
                f"The worst cases of the four benchmarks range from {worst.min():.0f}% to {worst.max():.0f}%.",
            ),
            (
                (misfit <= _TIE_NOISE).all(),
                f"Of the {len(cells)} printed cells, {cells['agrees'].sum()} agree to the digit, and all within "
                f"{misfit.max():.3f} points.",
            ),
        ],
    )
    report.beyond(
        "H and H_lin serve any clinic, but need a calculator. For one clinic, a rule that fits on a card can do as "
        "well. These have 4 nurses, 2 physicians, 20 patients waiting, μ0 = μ1 = 4 and h = (0.2, 1, 0.2), unless "
        "they say otherwise. In a rule, waiting, triage, solo and joint count the patients, this one still in triage."
    )
    report_short_rules(report, rank, _SHORT_RULE_CASES)
    return report.finish()


def _add_picture(report: Report) -> None:
    parameters = Parameters()
    m, total = model(parameters), objective(parameters)
    results = {"optimal": sj.solve(m, total), "H": sj.evaluate(m, heuristics(parameters)["H"], total)}
    figure, panels = new_figure(2)
    for ax, (name, result) in zip(panels, results.items(), strict=True):
        plot(result, ax).set_title(f"{name}: total cost {result.value():.3f}")
    report.figure(
        "policy.png",
        figure,
        "Where a patient goes after triage, with 4 nurses, 2 physicians, μ = (4, 4, 3.2) and h = (0.2, 1, 0.2). "
        "The paper has no such figure.",
    )
