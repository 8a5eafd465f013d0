"""The simulated results: the scenarios of section 6, the points of Figures 6 to 8, and the best splits."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from sojourn.models._shared.cases import DEFAULT, FITTED, compute, printed
from sojourn.models.emergency._department import Department, fitted_department
from sojourn.models.emergency._performance import Performance
from sojourn.models.emergency._simulating import best_split, simulate

if TYPE_CHECKING:
    import pandas as pd

DEPARTMENTS = {DEFAULT: Department(), FITTED: fitted_department()}
MEASURES = {"roae": "event_rate", "los": "stay_minutes"}
# The short names in the column `settings` that stand for one input each.
SHORT_NAMES = {
    "rate": "arrival_rate",
    "day_doctors": "physicians",
    "night_doctors": "night_physicians",
    "slate": "patients_per_physician",
    "g_s": "simple_error",
    "g_c": "complex_error",
    "beds0": "stream_beds",
    "doctors0": "stream_physicians",
}
_PRIORITY, _BY_URGENCY, _BY_COMPLEXITY = "complexity priority", "urgency streaming", "complexity streaming"
_REPLICATIONS = 2000  # Of the figures, and of the fitted department's scenarios other than its base case.
_SEARCH_REPLICATIONS = 300
_SEARCH_SEED = 1  # Not that of the other runs, which would flatter the winner.
_QUICK_DIVISOR = 100


def changed(settings: str, design: str, department: str) -> Department:
    """Return a department changed by `settings` such as "beds=20 g_s=0.05".

    `test_simple` is the hours of a test in the default department. The fitted one's tests change in proportion.
    """
    given: dict[str, Any] = {name: float(value) for name, value in (pair.split("=") for pair in settings.split())}
    base: Any = DEPARTMENTS[department]
    scale, nonurgent = given.pop("visit_scale", 1), given.pop("theta_n", base.risks[2])
    urgent = nonurgent * given.pop("theta_ratio", base.risks[0] / base.risks[2])
    changes = {
        "simple_visit_minutes": scale * base.simple_visit_minutes,
        "complex_visit_minutes": [scale * minutes for minutes in base.complex_visit_minutes],
        "risks": (urgent, urgent, nonurgent, nonurgent),
    }
    if "test_simple" in given:
        changes["test_minutes"] = 60 * given.pop("test_simple") * (base.test_minutes / Department.test_minutes)
    changes |= {SHORT_NAMES.get(name, name): int(value) if value % 1 == 0 else value for name, value in given.items()}
    return replace(DEPARTMENTS[department], design=design, **changes)


def current_practice(after: Department) -> Department:
    """Return the same department under urgency priority, which makes no use of the complexity label."""
    unused = ("design", "stream_beds", "stream_physicians", "lean", "threshold", "simple_error", "complex_error")
    return replace(after, **{name: getattr(Department, name) for name in unused})


@lru_cache(maxsize=4)  # Many scenarios in a row share their baseline.
def _simulated(department: Department, replications: int) -> Performance:
    return simulate(department, replications=replications)


def contrast(before: Department, after: Department, replications: int) -> dict[str, float]:
    return measured(_simulated(before, replications), _simulated(after, replications))


def measured(old: Performance, new: Performance) -> dict[str, float]:
    row: dict[str, float] = {}
    for when, outcome in (("before", old), ("after", new)):
        for short, name in MEASURES.items():
            estimate = getattr(outcome, name)
            row |= {f"{short}_{when}": estimate.value, f"{short}_{when}_se": estimate.standard_error}
    for short, gain in zip(MEASURES, new.gains_over(old), strict=True):
        row |= {f"{short}_gain_pct": gain.value, f"{short}_gain_se": gain.standard_error}
    return row | {
        "wait_before": old.wait_minutes.value,
        "beds_in_use_before": old.beds_in_use.value,
        "physicians_busy_before": old.physicians_busy.value,
        "clear_mornings_before": old.clear_mornings.value,
    }


def run_scenario(scenario: str, settings: str, replications: int, department: str = DEFAULT) -> dict[str, float]:
    rows = listed()

    def of(name: str) -> Department:
        return changed(rows.at[name, "settings"], rows.at[name, "design"], department)

    if rows.at[scenario, "before"]:
        return contrast(of(rows.at[scenario, "before"]), of(rows.at[scenario, "after"]), replications)
    return run_point(settings, rows.at[scenario, "design"], replications, department)


def run_point(
    settings: str, design: str, replications: int, department: str, rival: str = "", **_: Any
) -> dict[str, float]:
    """Set a design against urgency priority, or against urgency streaming with the settings `rival`."""
    after = changed(settings, design, department)
    before = changed(rival, _BY_URGENCY, department) if rival else current_practice(after)
    return contrast(before, after, replications)


def scenarios(*, quick: bool, executor: Any) -> pd.DataFrame:
    """Return all scenarios for the default department, and the paper's own for the fitted one."""
    import pandas as pd

    rows = listed().reset_index()
    fitted = rows[rows["in_paper"] == 1].assign(department=FITTED, replications=_REPLICATIONS)
    fitted.loc[fitted["scenario"] == "base", "replications"] = rows["replications"].max()
    cases = pd.concat([rows.assign(department=DEFAULT), fitted])[["department", "scenario", "settings", "replications"]]
    cases = cases.assign(replications=effort(cases["replications"], quick))
    return compute(run_scenario, cases.to_dict("records"), executor)


def splits(*, quick: bool) -> pd.DataFrame:
    """Return every split that is tried, for both departments and both kinds of streaming."""
    import pandas as pd

    beds, replications = range(1, Department.beds, 10 if quick else 2), effort(_SEARCH_REPLICATIONS, quick)
    tables = {
        (name, design): best_split(
            replace(department, design=design), beds=beds, replications=replications, seed=_SEARCH_SEED
        ).table
        for name, department in DEPARTMENTS.items()
        for design in (_BY_URGENCY, _BY_COMPLEXITY)
    }
    return pd.concat(tables, names=["department", "design"]).reset_index([0, 1]).reset_index(drop=True)


def best_of(tried: pd.DataFrame, goal: str) -> pd.DataFrame:
    return tried.loc[tried.groupby(["department", "design"], sort=False)[goal].idxmin()]


def figure_points(tried: pd.DataFrame, *, quick: bool, executor: Any) -> pd.DataFrame:
    """Return the points of Figures 6 to 8, and Observation 6's contrasts, with the best of the splits `tried`."""

    def split(department: str, design: str, measure: str) -> str:
        row = best_of(tried, MEASURES[measure]).set_index(["department", "design"]).loc[department, design]
        return f"beds0={row['stream_beds']:g} doctors0={row['stream_physicians']:g}"

    cases = []
    for name in DEPARTMENTS:
        points: list[tuple[Any, ...]] = []
        points += [("beds", beds, f"beds={beds}", _PRIORITY) for beds in (20, 21, 22, 23, 24, 26, 28)]
        points += [("physicians", count, f"day_doctors={count}", _PRIORITY) for count in range(3, 8)]
        points += [("symmetric", x, f"g_s={x / 100} g_c={x / 100}", _PRIORITY) for x in range(5, 26, 5)]
        points += [("asymmetric", x, f"g_s={(34 - x) / 100} g_c={x / 100}", _PRIORITY) for x in range(9, 26, 4)]
        points += [("design", _PRIORITY, "", _PRIORITY)]
        points += [("design", design, split(name, design, "los"), design) for design in (_BY_URGENCY, _BY_COMPLEXITY)]
        points += [("design", f"{_BY_COMPLEXITY} with lean", f"{points[-1][2]} lean=1.1", _BY_COMPLEXITY)]
        for goal in MEASURES:
            ours, rival = (split(name, design, goal) for design in (_BY_COMPLEXITY, _BY_URGENCY))
            points += [("streams", f"streams_best_for_{goal}", ours, _BY_COMPLEXITY, rival)]
        cases += [
            {"department": name, "varied": varied, "x": x, "settings": settings, "design": design}
            | {"rival": "".join(rival), "replications": effort(_of_point(name, varied), quick)}
            for varied, x, settings, design, *rival in points
        ]
    return compute(run_point, cases, executor)


def _of_point(department: str, varied: str) -> int:
    """The fitted department takes longer, and no claim is judged on its Figures 6 and 7."""
    return _REPLICATIONS // 2 if department == FITTED and varied not in ("design", "streams") else _REPLICATIONS


def listed() -> pd.DataFrame:
    return printed("emergency", "scenarios.csv").fillna("").set_index("scenario")


def effort(replications: Any, quick: bool) -> Any:
    return replications // _QUICK_DIVISOR if quick else replications
