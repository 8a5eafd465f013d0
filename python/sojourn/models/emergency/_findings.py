"""The paper's printed gains and its observations, beside what the simulation finds."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from sojourn.models._shared.cases import printed
from sojourn.models.emergency._scenarios import MEASURES

if TYPE_CHECKING:
    import pandas as pd

_ROUNDING = 0.05
_STANDARD_ERRORS = 4
_CLEAR = 2  # Standard errors by which one gain must exceed another, as if they were independent.


def beside_published(simulation: pd.DataFrame) -> pd.DataFrame:
    table, computed = printed("emergency"), simulation.set_index("scenario")
    for suffix in ("pct", "se"):
        cells = zip(table["scenario"], table["measure"], strict=True)
        table[f"computed_gain_{suffix}"] = [computed.at[row, f"{measure}_gain_{suffix}"] for row, measure in cells]
    gain, reach = table["computed_gain_pct"], _STANDARD_ERRORS * table["computed_gain_se"]
    return table.assign(
        is_a_gain=(gain > reach).astype(int),
        matches_published=((gain - table["published_gain_pct"]).abs() <= reach + _ROUNDING).astype(int),
    )


def observations(simulation: pd.DataFrame, points: pd.DataFrame) -> pd.DataFrame:
    """Return each claim, the scenarios whose gains it puts in falling order, and whether they do fall."""
    import pandas as pd

    designs = points[points["varied"] == "design"].set_index("x")
    gains = pd.concat([simulation.set_index("scenario"), designs])
    gains.loc["no change", [f"{measure}_gain_{suffix}" for measure in MEASURES for suffix in ("pct", "se")]] = 0.0
    claims = [
        ("1", "Adding complexity to triage helps", ["base", "no change"]),
        ("2", "With fast tests, the physician's order matters", ["fast_tests_priority", "fast_tests_random_order"]),
        (
            "2",
            "The same, with visits twice as long",
            ["other_long_visits_fast_tests_priority", "other_long_visits_fast_tests_random_order"],
        ),
        ("3", "Complex is best defined as two visits or more", ["base", "threshold_3", "threshold_4"]),
        ("4", "Fewer beds raise the gain", ["beds_20", "base", "beds_24", "beds_26"]),
        ("4", "Fewer physicians raise the gain", ["physicians_3", "physicians_5"]),
        ("5", "A gain remains at 25% errors", ["errors_S0.25_C0.25", "no change"]),
        ("5", "Calling the complex simple is the worse error", ["errors_S0.25_C0.09", "errors_S0.09_C0.25"]),
        ("6", "Stream by complexity (splits for the stay)", ["complexity_vs_urgency_streaming_best_los", "no change"]),
        ("6", "Stream by complexity (splits for events)", ["complexity_vs_urgency_streaming_best_roae", "no change"]),
        ("7", "Streaming beats urgency priority", ["complexity streaming", "no change"]),
        ("7", "Complexity priority beats streaming", ["complexity priority", "complexity streaming"]),
        ("7", "Lean streaming beats complexity priority", ["complexity streaming with lean", "complexity priority"]),
    ]
    rows = []
    for number, claim, order in claims:
        row, verdicts = {"observation": number, "claim": claim, "compared": " > ".join(order)}, []
        for measure in MEASURES:
            values, errors = (gains.loc[order, f"{measure}_gain_{suffix}"].to_numpy(float) for suffix in ("pct", "se"))
            verdicts.append(_verdict((values[:-1] - values[1:]) / (errors[:-1] ** 2 + errors[1:] ** 2 + 1e-30) ** 0.5))
            row[measure] = f"{verdicts[-1]}: {', '.join(f'{value:.2f}' for value in values)}"
        rows.append(row | {"holds": int(set(verdicts) == {"holds"})})
    return pd.DataFrame(rows)


def _verdict(steps: Iterable[float]) -> str:
    """`steps` are the falls from each gain to the next, in standard errors."""
    least = min(steps)
    return "holds" if least > _CLEAR else "fails" if least < -_CLEAR else "unclear"
