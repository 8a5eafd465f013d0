"""The report on the paper's figures, tables and observations."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from sojourn.models._shared.cases import DEFAULT, FITTED, prefix
from sojourn.models._shared.report import Agreement, Finding, Report
from sojourn.models.referral import _cases, _figures, _findings, _grid, _levers
from sojourn.models.referral._beyond import add_beyond

if TYPE_CHECKING:
    import pandas as pd

_TITLE = "Workload management in telemedical physician triage and other knowledge-based service systems"
_SOURCE = "Saghafian, Hopp, Iravani, Cheng and Diermeier (2018), Management Science, doi 10.1287/mnsc.2017.2905"


def reproduce(
    out: str | os.PathLike[str], *, quick: bool = False, executor: Any = None, force: bool = False
) -> Agreement:
    """Compute Figures 4 to 8, Tables 2 and 3 and 30 cases into the folder `out`, and return how many results agree.

    `quick` does 2 of the cases and a small part of the tables' grids. `executor` is as for `sj.sweep`.
    """
    report = Report(out, _TITLE, _SOURCE, quick=quick, force=force)
    training, sharing = _levers.training(), _levers.sharing()
    grids = _grid.grids(quick=quick, executor=executor)
    strong = {name: grid[grid["upper"] == "strong"] for name, grid in grids.items()}
    for name, grid in grids.items():
        report.csv(f"{prefix(name)}grid.csv", grid)
    findings = [_add_bands(report), *_add_tables(report, strong)]
    _add_levers(report, training, sharing)
    _add_observations(report, {name: _findings.observations(training, sharing, grid) for name, grid in grids.items()})
    _add_robustness(report, strong[DEFAULT])
    _add_cases(report, _cases.cases(quick=quick, executor=executor))
    _add_differences(report)
    add_beyond(report, quick=quick)
    report.opening(
        "Lower agents, such as triage nurses, answer a case 0 or 1, or refer it to one busy upper agent, who sees "
        "their assessment (SA) or does not (IA). Which cases should they refer, and how should that change with the "
        "workload?",
        "Refer the assessments between two limits, and narrow that band as the workload grows. Keeping the normal "
        "limits (NO) under a heavy load is costly, while reoptimising them (RO) is close to optimal. Two simple rules "
        "that watch the upper queue, green and red light (GR) and switching (SW), cost about what RO does.",
        findings,
    )
    return report.finish()


def _add_cases(report: Report, cases: pd.DataFrame) -> None:
    report.csv("cases.csv", cases)
    report.section(
        "The optimum and the four simple policies",
        "All these cases are this project's choice; cases.csv has their inputs and their limits. So are these details, "
        "which the paper's main text leaves open:",
    )
    report.points(
        "NO and RO use the one pair of limits that costs least when used in every state, even with the upper queue "
        "full. NO takes the pair for the arrival rate 0.5, and RO the pair for the actual rate.",
        "GR and SW use NO's pair until the upper queue reaches a level N. From there GR refers nothing, and SW uses "
        "the pair for the rate 0.95. N minimises the total cost TC over the rates 0.5, 0.55, ..., 0.95.",
        "Under IA the upper agent presumes that the lower assessment lay in an interval A, which is an input: the same "
        "for every policy, and (0, 1) unless stated.",
    )
    headings = {"scenario": "sharing", "K": "agents", "lam": "λ", "mu_u": "μu", "b_l": "bℓ", "b_u": "bu", "p1": "p1"}
    headings |= {"cost_opt": "optimal", **{f"cost_{name}": name for name in ("NO", "RO", "GR", "SW")}}
    headings |= {"N_GR": "GR's level", "N_SW": "SW's level"}
    caption = "Average costs at each case's own arrival rate, in the order of cases.csv"
    report.table(caption, cases.assign(row=range(1, len(cases) + 1)), {"row": "row", **headings})


def _add_bands(report: Report) -> Finding:
    points = _figures.band_points()
    report.csv("limits.csv", points)
    report.figure(
        "figure4.png",
        _figures.bands(points, "n_u", "n_k"),
        "Figure 4. The band of referral narrows with the upper queue, and less so with the agent's own.",
        "The paper's Figures 4 to 6 are sketches without parameters. These are of the default case, which is this "
        "project's choice, with the other lower queue empty. An agent's own queue includes the case in hand.",
    )
    report.figure("figure5.png", _figures.bands(points, "lam"), "Figure 5. It also narrows with the arrival rate.")
    caption = "Figure 6. Both effects together. The paper draws the arrival rate as a third axis."
    report.figure("figure6.png", _figures.bands_by_load(points), caption)
    inward, steps = _findings.narrowing(points)
    return inward == steps, (
        f"In the default case the optimal band narrows or stays as it is in {inward} of {steps} steps to a longer "
        "queue or a higher load."
    )


def _add_levers(report: Report, training: pd.DataFrame, sharing: pd.DataFrame) -> None:
    import pandas as pd

    report.csv("figures.csv", pd.concat([training, sharing], keys=[7, 8], names=["figure"]).reset_index("figure"))
    report.figure(
        "figure7.png",
        _figures.training(training),
        "Figure 7. One agent alone, with c0 = 2 and c1 = 1. Strategy 1 at γ = 2 breaks the rationality condition in "
        "both columns, and is shown with its best single threshold.",
    )
    report.figure(
        "figure8.png",
        _figures.sharing(sharing),
        "Figure 8. The upper agent's expected error on one case under IA, less that under SA, when that agent's lead "
        "is mainly in accuracy (HA) or in consistency (HC). The panels have different scales.",
        "The inputs of Figures 7 and 8 are the paper's, but for c1 = 1 and the seven values of c0 in Figure 8. The "
        "text gives none of the plotted values, so only Observations 1 and 2 can be compared.",
    )


def _add_tables(report: Report, grids: dict[str, pd.DataFrame]) -> list[Finding]:
    import pandas as pd

    tables = {name: _grid.tables(cases) for name, cases in grids.items()}
    for name, cells in tables.items():
        report.csv(f"{prefix(name)}tables.csv", cells)
        cells["agrees"] = (cells["computed"] - cells["published"]).abs() <= cells["half_unit"]
        report.count(f"Cells of Tables 2 and 3, {name} grid", cells["agrees"])
    report.section(
        "Tables 2 and 3",
        "The paper's grids, of 720 and 85,750 cases, are not in its main text, which is the likeliest cause of every "
        "miss below. Both grids here have no cost for balking at a lower queue, the upper shapes "
        "(α0, β0, α1, β1) = (2, 8, 8, 2), and all combinations of the following, under IA and under SA.",
    )
    report.points(
        "Both: the lower shapes (2, 3, 3, 2) or (2, 4, 4, 2), an upper balking cost of 1 or 4, and (p1, c0, c1) = "
        "(0.5, 1, 1) or (0.3, 1, 3). Table 2 takes the first, under IA.",
        "The default grid was chosen without regard to the printed numbers. It has rooms of 5 and 10, 1 or 2 lower "
        "agents, an upper service rate of 0.25 or 0.5 for each, and a holding cost of 0.005 or 0.02.",
        "The fitted grid was searched for with the printed numbers in view. It shows that the model can come near "
        "them, and not that the authors had these inputs. It has unlimited lower rooms and an upper one of 30, 2 lower "
        "agents, an upper service rate of 0.75 or 1 for each, and a holding cost of 0.01 or 0.03. For its optimum, "
        f"lower rooms of {_grid.STAND_IN_ROOM} with the same throughput stand in for the unlimited ones.",
    )
    cells = pd.concat(tables, names=["grid"]).reset_index("grid").reset_index(drop=True)
    words = {"TC_gap": "total cost", "C0_gap": "cost at the normal load"}
    for number, subject in ((2, "RO's excess over the optimum"), (3, "excesses over RO")):
        report.comparison(
            f"Table {number}: {subject}, as published / computed",
            cells[cells["table"] == number].replace({"quantity": words}),
            rows={"grid": "grid", "cases": "cases", "scenario": "sharing", "statistic": "statistic"},
            columns={"quantity": "metric"},
            values=["published", "computed"],
            agrees="agrees",
            style=".3g",
        )
    report.text(
        "OP is NO's excess in total cost over the ten loads, EF a heuristic's, and AD a heuristic's at the normal "
        "load. RO does not watch the upper queue, so it is no lower bound. In the default grid that queue is short and "
        "often full, and EF and AD are well below 0. Every ratio also includes the cost of the lower queues, which no "
        "decision affects: the larger it is, the nearer they are to 0."
    )
    return _main_findings(cells.query("statistic == 'mean' and scenario == 'IA'").set_index(["quantity", "grid"]))


def _main_findings(means: pd.DataFrame) -> list[Finding]:
    """They are judged on the default grid, and the fitted one is quoted beside it."""

    def ours(quantity: str) -> float:
        return float(means.at[(quantity, DEFAULT), "computed"])

    def quoted(quantity: str) -> str:
        printed, fitted = means.loc[(quantity, FITTED), ["published", "computed"]]
        return f"{ours(quantity):+.1%} (printed {printed:+.0%}; {fitted:+.1%} on a grid fitted to the print)"

    return [
        (ours("OP") > _findings.NOTABLE, f"Under IA, NO's mean cost against RO is {quoted('OP')}."),
        (abs(ours("TC_gap")) < _findings.NOTABLE, f"RO's mean cost against the optimum is {quoted('TC_gap')}."),
        (
            max(abs(ours("EF_GR")), abs(ours("EF_SW"))) < _findings.NOTABLE,
            f"GR's mean cost against RO is {quoted('EF_GR')}, and SW's {quoted('EF_SW')}.",
        ),
    ]


def _add_robustness(report: Report, cases: pd.DataFrame) -> None:
    losses = _grid.robustness(cases)
    report.csv("robustness.csv", losses)
    missed = losses[losses["level_off_by"].abs() == 1].groupby("policy").max()
    report.section(
        "A wrong switching level (section 4.4)",
        "The paper calls both heuristics safe to use with a level that is not the best; its main text gives no "
        "numbers. Here the level is moved in each case of Table 3's default grid, unless it would fall below 0.",
        *(
            f"Missing {name}'s level by 1, on the worse side, adds {row['mean_loss_pct']:.1f}% to its total cost on "
            f"average. The most that it adds is {row['max_loss_pct']:.1f}%."
            for name, row in missed.iterrows()
        ),
        "GR's worst cases are those where its best level is the upper room itself. Any higher, and it refers cases to "
        "a full queue, as NO does.",
    )
    headings = {f"{name}_loss_pct": f"{name} rise, %" for name in ("mean", "median", "max")}
    headings |= {"level_off_by": "level off by", "beats_RO_pct": "beats RO, %"}
    report.figure(
        "robustness.png", _figures.robustness(losses), "Not in the paper: what a wrong level costs (section 4.4)."
    )
    report.table(
        "The rise in total cost, and the share of cases in which RO is still beaten",
        losses.round(2).rename(columns=headings),
    )


def _add_observations(report: Report, by_grid: dict[str, pd.DataFrame]) -> None:
    shown = by_grid[DEFAULT][["observation", "claim"]].copy()
    for name, claims in by_grid.items():
        report.csv(f"{prefix(name)}observations.csv", claims)
        report.count(f"Claims of Observations 1 to 5, {name} grid", claims["holds"])
        shown[f"{name} grid"] = [
            f"{'holds' if row.holds else 'does not hold'}: {row.supporting} of {row.of}" for row in claims.itertuples()
        ]
    report.section(
        "Observations 1 to 5",
        "The tests are this project's choice. Observations 1 and 2 are tried on the points of Figures 7 and 8. A claim "
        "about an average is tried on Table 3, under IA and under SA. One about a trend is tried on every pair of "
        "cases that differ in that input alone; for these each grid is repeated with a weaker upper agent, "
        f"(2, 5, 5, 2). A claim holds if at least {_findings.TYPICAL:.0%} of its comparisons support it.",
        "Observations 4 and 5 rest on GR and SW losing to RO. On the default grid they mostly beat it, and by more "
        "where referrals matter more, which reverses most of the trends.",
    )
    report.table("Each claim, and the comparisons that support it", shown)


def _add_differences(report: Report) -> None:
    report.section("Where the paper and the computation differ")
    report.points(
        "Propositions 6 and 7 have their directions swapped. The band narrows as a queue or the arrival rate grows, "
        "as the paper's own text and figures say.",
        "Propositions 4 to 7 can fail if balking upstairs costs less than a guess, since it then pays to discard hard "
        "cases by referring them to a full queue.",
        "In Proposition 4, the band need not grow to the whole scale as both error costs grow.",
        "Equation 7 drops the value of the state when an arrival finds its queue full.",
        "Under IA, equation 12 can be read as charging the error that the upper agent believes in. The true expected "
        "error is charged here, as in equation 1.",
        "The text of section 4.3 gives the mean OP as 22% under SA and 43% under IA. Table 3 has them the other way.",
    )
