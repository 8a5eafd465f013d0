"""The paper's printed gains and its observations, beside what the simulation finds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.models._shared.cases import prefix, printed
from sojourn.models.emergency._scenarios import DEPARTMENTS, MEASURES

if TYPE_CHECKING:
    import pandas as pd

CLEAR = 2  # Standard errors by which one gain must exceed another, as if they were independent.
SMALLEST_STEP = 0.1  # Points by which it must, which is the paper's last digit.

_ROUNDING = 0.05
_STANDARD_ERRORS = 4
_CLAIMS = [
    (1, "Adding complexity to triage helps", ["base", "no change"]),
    (2, "With fast tests, the physician's order matters", ["fast_tests_priority", "fast_tests_random_order"]),
    (3, "Complex is best defined as two interactions or more", ["base", "threshold_3", "threshold_4"]),
    (4, "Fewer beds raise the gain", ["beds_20", "base", "beds_24", "beds_26"]),
    (4, "Fewer physicians raise the gain", ["physicians_3", "physicians_5"]),
    (5, "A gain remains at 25% errors", ["errors_S0.25_C0.25", "no change"]),
    (5, "Calling the complex simple is the worse error", ["errors_S0.25_C0.09", "errors_S0.09_C0.25"]),
    (6, "Complexity streaming beats urgency streaming, each split for LOS", ["streams_best_for_los", "no change"]),
    (6, "Complexity streaming beats urgency streaming, each split for ROAE", ["streams_best_for_roae", "no change"]),
    (7, "Complexity streaming beats urgency priority", ["complexity streaming", "no change"]),
    (7, "Complexity priority beats streaming", ["complexity priority", "complexity streaming"]),
    (7, "Lean streaming beats complexity priority", ["complexity streaming with lean", "complexity priority"]),
]


def gains_by_name(simulation: pd.DataFrame, points: pd.DataFrame) -> pd.DataFrame:
    """Return the scenarios and the designs with computed splits, indexed by department and name."""
    import pandas as pd

    designs = points[points["varied"].isin(["design", "streams"])].rename(columns={"x": "scenario"})
    columns = [f"{measure}_gain_{suffix}" for measure in MEASURES for suffix in ("pct", "se")]
    none = pd.DataFrame({"department": list(DEPARTMENTS), "scenario": "no change"} | dict.fromkeys(columns, 0.0))
    return pd.concat([simulation, designs, none]).set_index(["department", "scenario"])[columns].sort_index()


def beside_published(gains: pd.DataFrame) -> pd.DataFrame:
    """Return the printed gains with the default department's, and in the columns `fitted_...` the fitted one's."""
    table = printed("emergency")
    for name in DEPARTMENTS:
        cells = list(zip(table["scenario"], table["measure"], strict=True))
        gain, error = (
            np.array([gains.at[(name, row), f"{measure}_gain_{suffix}"] for row, measure in cells])
            for suffix in ("pct", "se")
        )
        miss, reach = (gain - table["published_gain_pct"]).abs(), _STANDARD_ERRORS * error
        found = {
            "computed_gain_pct": gain,
            "computed_gain_se": error,
            "is_a_gain": (gain > reach).astype(int),
            "matches_published": (miss <= reach + _ROUNDING).astype(int),
            "within_a_point": (miss <= 1).astype(int),
        }
        table = table.assign(**{prefix(name) + column: values for column, values in found.items()})
    return table


def observations(gains: pd.DataFrame) -> pd.DataFrame:
    """Return each claim, the scenarios whose gains it puts in falling order, and whether they do fall."""
    import pandas as pd

    rows = []
    for number, claim, order in _CLAIMS:
        row: dict[str, Any] = {"observation": number, "claim": claim, "compared": " > ".join(order)}
        for name in DEPARTMENTS:
            verdicts = []
            for measure in MEASURES:
                values, errors = (gains.loc[name].loc[order, f"{measure}_gain_{suffix}"] for suffix in ("pct", "se"))
                verdicts.append(verdict(values.to_numpy(float), errors.to_numpy(float)))
                row[prefix(name) + measure] = f"{verdicts[-1]}: {', '.join(f'{value:.2f}' for value in values)}"
            row[prefix(name) + "holds"] = int(set(verdicts) == {"holds"})
        rows.append(row)
    return pd.DataFrame(rows)


def verdict(values: Any, errors: Any) -> str:
    """Say whether each gain exceeds the next by more than chance, and by enough to show in the paper's print."""
    falls, needed = -np.diff(values), np.maximum(CLEAR * np.hypot(errors[:-1], errors[1:]), SMALLEST_STEP)
    return "holds" if (falls > needed).all() else "fails" if (falls < -needed).any() else "unclear"
