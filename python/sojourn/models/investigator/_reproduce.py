"""The report on the paper's table, figures and theorems."""

from __future__ import annotations

import os
from typing import Any

from sojourn.models._shared.cases import compute, printed
from sojourn.models._shared.ranking import report_short_rules
from sojourn.models._shared.report import Agreement, Finding, Report
from sojourn.models.investigator import _cases, _figures, _limits
from sojourn.models.investigator._advice import rank
from sojourn.models.investigator._cases import RATES
from sojourn.models.investigator._crossovers import crossover_interruption_rate
from sojourn.models.investigator._parameters import Parameters

_TITLE = "Optimal workflow decisions for investigators in systems with interruptions"
_SOURCE = "Dobson, Tezcan and Tilson (2013), Management Science 59(5), doi 10.1287/mnsc.1120.1632"
_SHORT_RULE_CASES = {
    "Figure 2(a)": Parameters(),
    "Figure 2(b)": Parameters(interruption_rate=0.05),
    "Figure 4 with 12 slots": Parameters(slots=12),
    "A slow back office and heavy interruptions (μ0 = μ2 = 4, μ1 = 0.8, B = 10, ν = 0.5, μI = 2)": _cases.from_symbols(
        4, 0.8, 4, 0.5, 2, 10
    ),
    "Figure 2(a) with arrivals (λ = 0.6, γ = 0.1, a = 1, b1 = b2 = 0.02)": Parameters(
        arrival_rate=0.6, holding_costs=(0, 0.02, 0.02)
    ),
}


def reproduce(
    out: str | os.PathLike[str], *, quick: bool = False, executor: Any = None, force: bool = False
) -> Agreement:
    """Compute Table 1 and Figures 2 to 5 into the folder `out`, and return how many printed entries agree.

    `quick` does a small part. `executor` is as for `sj.sweep`.
    """
    report = Report(out, _TITLE, _SOURCE, quick=quick, force=force)
    table_1 = _table_1(report, quick, executor)
    figure_2 = _figures.figure_2(report)
    figure_3, figure_4 = _figures.figure_3(report, quick, executor), _figures.figure_4(report, quick, executor)
    _figures.figure_5(report, quick, executor)
    report.opening(
        "An investigator sees each customer before and after a back office's work, and is interrupted by those who "
        "wait. Should the investigator start a new customer first (FBF), or finish one first (LBF)?",
        "Without interruptions, FBF gives the greatest throughput. With them the optimal policy is complicated, but "
        "if the investigator is the bottleneck, LBF is nearly optimal in fairly small systems, and optimal in the "
        "limit of many slots, where FBF only gets worse.",
        [figure_3, figure_2, table_1, figure_4, _limits.theorems(report, quick, executor)],
    )
    _interruption_rates(report, quick)
    _limits.horizons(report, quick)
    report.section(
        "Where the paper and the computation differ",
        "Neither of these affects Table 1 or Figure 2. The paper prints no numbers for Figures 3 to 5, so they are not "
        "counted; the notes under them compare them with its text.",
    )
    report.points(
        "Equation 3 gives each state the probability 1/B when both resources have the same capacity. There are B + 1.",
        "Equation 34 has the exponent N where a queue with room for N needs N + 1.",
    )
    report.beyond(
        "Section 6 recommends LBF, except when the back office is nearly empty and few await the final step. Here "
        "that rule, “recommended”, stands beside the paper's others and the best short rule. The threshold policy "
        "has κ = 0.5, and capped LBF a cap of 3. In a rule, the name of a station stands for the number of customers "
        "there."
    )
    report_short_rules(report, rank, _SHORT_RULE_CASES)
    return report.finish()


def _table_1(report: Report, quick: bool, executor: Any) -> Finding:
    cells = printed("investigator")
    if quick:
        cells = cells.query("mu1 == 1.5 and nu == 0.2")
    cells = cells.merge(compute(_cases.crossover, cells[RATES], executor), on=RATES)
    report.csv("tables.csv", cells)
    cells["agrees"] = cells["computed_B_star"] == cells["published_B_star"]
    report.count("Cells of Table 1", cells["agrees"])
    report.section("Table 1", "B* is the fewest slots at which LBF beats FBF. As in the paper, B goes up in twos.")
    report.comparison(
        "B*, as published / computed",
        cells,
        rows={"mu1": "μ1", "mu0_over_mu2": "μ0/μ2"},
        columns={"nu": "ν", "mu_I": "μI"},
        values=["published_B_star", "computed_B_star"],
        agrees="agrees",
        style="d",
    )
    return (
        cells["agrees"].all(),
        f"LBF overtakes FBF at the printed number of slots in {cells['agrees'].sum()} of {len(cells)} cells of Table "
        "1.",
    )


def _interruption_rates(report: Report, quick: bool) -> None:
    slots = (2, 3) if quick else (2, 3, 4, 5, 6, 8, 10, 15)
    rates = {f"B = {each}": f"{crossover_interruption_rate(Parameters(slots=each)):.3g}" for each in slots}
    report.section(
        "The interruption rate from which LBF is better",
        "Section 5.9 expects this rate, ν*, to fall towards 0 as the slots grow, and prints no values.",
    )
    report.table("ν* with the other rates of Figure 4", [rates])
