"""The report's sections on the simulation, in which the default and the fitted department stand side by side."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

from sojourn.models._shared.cases import DEFAULT, FITTED, prefix
from sojourn.models._shared.report import Finding, Report
from sojourn.models.emergency import _figures, _findings, _scenarios
from sojourn.models.emergency._calibrating import calibrate
from sojourn.models.emergency._department import Department
from sojourn.models.emergency._fields import LABEL_ERRORS
from sojourn.models.emergency._scenarios import DEPARTMENTS, MEASURES

if TYPE_CHECKING:
    import pandas as pd

# 36 minutes are 7.6% of the one, and 0.16 is 9.4% of the other.
_BASELINE: dict[str, Any] = {"stay_minutes": 474, "event_rate": 1.7}
_PRINTED_INPUTS = (
    "complex_share",
    "threshold",
    *LABEL_ERRORS,
    "complex_test_ratio",
    "bed_risk_ratio",
    "beds",
    "physicians",
    "night_physicians",
    "patients_per_physician",
)
_INPUT_HEADINGS = "input", "source of the default", "default", "fitted to the printed gains, where it differs"
_BASELINE_INPUTS = ("arrival_rate", "test_minutes", "risks")
_DESIGN_INPUTS = ("design", "order", "physician_order", "random_order", "stream_beds", "stream_physicians", "lean")
_STREAMS = {
    f"streams_best_for_{measure}": f"Complexity over urgency streaming, each split for {measure.upper()}"
    for measure in MEASURES
}


def add_department(report: Report, *, quick: bool, executor: Any) -> list[Finding]:
    """Return the findings on the gain, on its size, and on streaming."""
    simulation, splits = _scenarios.scenarios(quick=quick, executor=executor), _scenarios.splits(quick=quick)
    points = _scenarios.figure_points(splits, quick=quick, executor=executor)
    gains = _findings.gains_by_name(simulation, points)
    table, claims = _findings.beside_published(gains), _findings.observations(gains)
    _add_inputs(report, simulation.query("scenario == 'base'"), quick)
    _add_gains(report, table)
    _add_observations(report, claims)
    _add_figures(report, points)
    _add_load(report, simulation[simulation["department"] == DEFAULT], table)
    _add_splits(report, splits)
    _add_scenarios(report, simulation)

    def both(scenario: str, department: str) -> str:
        row = gains.loc[department, scenario]
        return f"{row['roae_gain_pct']:.1f}% and {row['los_gain_pct']:.1f}%"

    base, by_stay = table[table["scenario"] == "base"], "streams_best_for_los"
    streaming = claims[claims["observation"] == 6]
    return [
        (
            bool(base["is_a_gain"].all()),
            f"Adding complexity lowers ROAE and LOS, by {both('base', DEFAULT)} in the default department.",
        ),
        (
            bool(base["within_a_point"].all()),
            f"The printed size of these gains is {'' if base['within_a_point'].all() else 'not '}matched within a "
            f"point. It depends on inputs that are not printed: a busier department, fitted with it in view, gives "
            f"{both('base', FITTED)}.",
        ),
        (
            bool(streaming["holds"].all()),
            "Streaming by complexity is said to beat streaming by urgency by 5.7% and 4.8%. With the splits that we "
            f"find best for LOS, it gains {both(by_stay, DEFAULT)} in the default department, and "
            f"{both(by_stay, FITTED)} in the fitted one.",
        ),
    ]


def _add_inputs(report: Report, base: pd.DataFrame, quick: bool) -> None:
    report.section(
        "The two departments (section 6)",
        "The paper prints only some inputs of its simulation. Observation 1 implies a baseline, under urgency "
        "priority, of a stay of 474 minutes and 1.70 adverse events an hour, and both departments are fitted to that.",
        "The default department was chosen without regard to any printed gain. Of five arrival rates from 3 to 5, it "
        "has the one at which the waiting room most often clears overnight, as the paper says it generally does.",
        "The fitted department was searched for with the printed gains in view. It shows that the model can give those "
        "gains, and not that the authors had these inputs. In both, the handover of shifts and the details of "
        "admission are this project's choice.",
    )
    sources = dict.fromkeys(_PRINTED_INPUTS, "printed") | dict.fromkeys(_BASELINE_INPUTS, "fitted to the baseline")
    rows = []
    for name in (field.name for field in dataclasses.fields(Department) if field.name not in _DESIGN_INPUTS):
        default, fitted = (str(getattr(each, name)).strip("()") for each in DEPARTMENTS.values())
        source, other = sources.get(name, "this project's choice"), "" if fitted == default else fitted
        rows.append(dict(zip(_INPUT_HEADINGS, (name, source, default, other), strict=True)))
    report.table("Inputs", rows)
    headings = {
        "department": "department",
        "los_before": "LOS, minutes",
        "wait_before": "of which waiting for a bed",
        "roae_before": "ROAE",
        "beds_in_use_before": "beds in use",
        "physicians_busy_before": "physicians busy",
        "clear_mornings_before": "share of clear mornings",
    }
    report.table("Under urgency priority", base.round(2), headings)
    again: Any = {
        name: calibrate(department, **_BASELINE, replications=_scenarios.effort(1000, quick))
        for name, department in DEPARTMENTS.items()
    }
    found = [f"{d.test_minutes:.1f} minutes and {d.risks[2]:.4f} in the {name} one" for name, d in again.items()]
    report.text(
        "Fitting a simple patient's test and the risk of the non-urgent to that baseline afresh, emergency.calibrate "
        f"finds {', and '.join(found)}."
    )


def _add_gains(report: Report, table: pd.DataFrame) -> None:
    import pandas as pd

    report.csv("tables.csv", table)
    is_stream = table["scenario"].isin(_STREAMS)
    for name in DEPARTMENTS:
        near = table[f"{prefix(name)}within_a_point"]
        report.count(f"Printed gains of sections 6.1 and 6.2 within a point, {name} department", near[~is_stream])
        report.count(f"Observation 6's two gains within a point, for two goals, {name} department", near[is_stream])
    report.section(
        "Printed and computed gains",
        "The likeliest cause of a miss is the load, which the paper does not print. Gains come from the wait for a "
        "bed, and with fast tests from the wait for a physician, of which the default department has almost none.",
    )
    long = pd.concat(
        table.assign(department=name, gain=table[f"{prefix(name)}computed_gain_pct"]).assign(
            error=table[f"{prefix(name)}computed_gain_se"], near=table[f"{prefix(name)}within_a_point"]
        )
        for name in DEPARTMENTS
    ).reset_index(drop=True)
    words = {**_scenarios.listed()["words"], **_STREAMS}
    report.comparison(
        "Gain in percent: as published / computed / its standard error. It is marked where the miss is over a point.",
        long.assign(scenario=long["scenario"].map(words), measure=long["measure"].str.upper()),
        rows={"where": "where", "scenario": "scenario"},
        columns={"department": "department", "measure": "measure"},
        values=["published_gain_pct", "gain", "error"],
        agrees="near",
        style=".1f",
    )


def _add_load(report: Report, simulation: pd.DataFrame, table: pd.DataFrame) -> None:
    loads = simulation[simulation["scenario"].str.fullmatch("base|other_rate_.*")]
    rates = [_scenarios.changed(settings, Department.design, DEFAULT).arrival_rate for settings in loads["settings"]]
    published = dict(table.query("scenario == 'base'")[["measure", "published_gain_pct"]].to_numpy())
    report.figure(
        "load.png",
        _figures.load(loads.assign(x=rates), published),
        "Not in the paper: the default department's gains against the arrival rate. At each rate, the test time and "
        "the risks are fitted to the same baseline.",
        "The printed inputs do not determine the gains. They grow with the part of the stay that is spent in the "
        f"waiting room, from {loads['wait_before'].iloc[0]:.0f} minutes at {rates[0]:g} arrivals an hour to "
        f"{loads['wait_before'].iloc[-1]:.0f} at {rates[-1]:g}.",
    )


def _add_observations(report: Report, claims: pd.DataFrame) -> None:
    report.csv("observations.csv", claims)
    report.section(
        "Observations 1 to 7",
        f"Each claim puts some gains in falling order. It holds if each exceeds the next by {_findings.CLEAR} standard "
        f"errors and by {_findings.SMALLEST_STEP:g} points, and fails if one is as far below. Streaming is judged with "
        "the splits that the search below finds.",
    )
    for name in DEPARTMENTS:
        holds = claims[f"{prefix(name)}holds"]
        report.count(f"Claims of Observations 1 to 7 that clearly hold for both measures, {name} department", holds)
        headings = {"observation": "observation", "claim": "claim"} | {prefix(name) + m: m.upper() for m in MEASURES}
        report.table(f"The {name} department: verdicts, and the gains in percent", claims, headings)


def _add_figures(report: Report, points: pd.DataFrame) -> None:
    drawn = {
        6: (
            "The gains against resources. Bars here and below are 95% confidence intervals. The fitted department's "
            "unprinted inputs were searched for with the printed gains in view, and the default one's were not.",
            {"beds": "beds (4 physicians)", "physicians": "physicians (22 beds)"},
        ),
        7: (
            "The gains against errors in the complexity label. The unequal pairs are this project's choice.",
            {"symmetric": "both errors, %", "asymmetric": "complex labelled simple, % (the errors average 17%)"},
        ),
    }
    for number, (caption, axes) in drawn.items():
        report.figure(f"figure{number}.png", _figures.gains_against(points, axes), f"Figure {number}. {caption}")
        report.csv(f"figure{number}.csv", points[points["varied"].isin(list(axes))])
    caption = "Figure 8. The designs, each kind of streaming with the split that the search found best for the stay."
    report.figure("figure8.png", _figures.designs(points), caption)
    report.csv("figure8.csv", points[points["varied"] == "design"])


def _add_splits(report: Report, splits: pd.DataFrame) -> None:
    import pandas as pd

    report.csv("splits.csv", splits)
    report.section(
        "The best split",
        "The paper prints no split. Beds and physicians may serve the other stream, so giving nearly all to one stream "
        "amounts to a priority rule, and many splits are nearly tied.",
        "Splits that are nearly tied for the stay can differ by a tenth in adverse events, as splits.csv shows. So the "
        "gains of Observation 6 say more about the splits than about the two kinds of streaming.",
    )
    best = pd.concat(_scenarios.best_of(splits, goal).assign(goal=short.upper()) for short, goal in MEASURES.items())
    headings = {name: name for name in ("department", "design", "goal")}
    headings |= {"stream_beds": "beds", "stream_physicians": "physicians", "event_rate": "ROAE", "stay_minutes": "LOS"}
    caption = f"The best of {len(splits) // 4} splits: what the simple or the urgent stream gets"
    report.table(caption, best.sort_values("department", kind="stable"), headings)


def _add_scenarios(report: Report, simulation: pd.DataFrame) -> None:
    names = ", ".join(f"{short} is {name}" for short, name in _scenarios.SHORT_NAMES.items())
    report.section(
        "All scenarios",
        "Each replication measures a week after a week of warm-up, and both designs meet the same patients. Before is "
        "urgency priority and after is complexity priority, unless the scenario says otherwise. The fixed splits come "
        "from a shorter search, and no claim is judged on them. Where the fitted department is short of physicians, it "
        "may still be filling up after two weeks, so its figures are not those of the long run.",
        f"In the files' column of settings, {names}. test_simple is the default department's test_minutes in hours, "
        "and visit_scale multiplies every visit. theta_n is the risk of the non-urgent, and theta_ratio that of the "
        "urgent over it.",
    )
    words = {"before": "before", "after": "after", "gain_pct": "gain, %"}
    headings = {f"{measure}_{what}": f"{measure.upper()} {words[what]}" for measure in MEASURES for what in words}
    for name, rows in simulation.groupby("department"):
        report.csv(f"{prefix(name)}simulation.csv", rows.drop(columns="department"))
        shown = rows.assign(scenario=rows["scenario"].map(_scenarios.listed()["words"]))
        report.table(f"The {name} department", shown.round(2), {"scenario": "scenario", **headings})
