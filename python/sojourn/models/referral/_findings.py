"""The paper's five observations, each split into claims that are tried on this project's cases."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

from sojourn.models._shared.cases import DEFAULT
from sojourn.models.referral._grid import GRIDS

if TYPE_CHECKING:
    import pandas as pd

TYPICAL = 0.75  # A claim holds if at least this share of its comparisons supports it.
NOTABLE = 0.05  # The paper's own mark for a gap between two costs.

_ROUNDING = 1e-9
_SOLVED = 1e-7  # The accuracy of a limit.

_Claim: TypeAlias = tuple[str, Any]  # With a margin for each comparison, which is positive if it supports the claim.


def observations(training: pd.DataFrame, sharing: pd.DataFrame, grid: pd.DataFrame) -> pd.DataFrame:
    import pandas as pd

    groups = _on_training(training), _on_sharing(sharing), _on_opportunity(grid), _on_efficiency(grid), _on_choice(grid)
    rows = [
        {"observation": number, "claim": claim, "supporting": int((margins > _ROUNDING).sum()), "of": len(margins)}
        for number, claims in enumerate(groups, start=1)
        for claim, margins in claims
    ]
    table = pd.DataFrame(rows)
    return table.assign(holds=(table["supporting"] >= TYPICAL * table["of"]).astype(int))


def narrowing(points: pd.DataFrame) -> tuple[int, int]:
    """Return how many steps to a longer queue or a higher load move no optimal limit outwards, and of how many."""
    import pandas as pd

    axes = ["lam", "n_k", "n_u"]
    moves = pd.concat(
        points.sort_values(axis).groupby([other for other in axes if other != axis])[["lo", "hi"]].diff().dropna()
        for axis in axes
    )
    return int(((moves["lo"] > -_SOLVED) & (moves["hi"] < _SOLVED)).sum()), len(moves)


def _on_training(points: pd.DataFrame) -> Iterator[_Claim]:
    falls = points.query("gamma > 0").pivot_table("reduction_pct", ["series", "gamma"], "strategy")
    yield "For consistency, training on both types does more than on one", (falls[2] - falls[1])["consistency"]
    yield "For accuracy, training on one type does more than on both", (falls[1] - falls[2])["accuracy"]


def _on_sharing(points: pd.DataFrame) -> Iterator[_Claim]:
    gains = points.pivot_table("delta", ["c0", "x_l"], "series")
    ratio = gains["HA"] / gains["HC"]
    yield "At c0/c1 ≤ 0.2, sharing is worth more under HA than under HC", ratio.loc[:0.2] - 1
    yield "At c0/c1 ≥ 5, it is worth more under HC", 1 - ratio.loc[5:]
    yield "The ratio of HA's gain to HC's rises with the lower assessment", ratio.groupby("c0").diff().dropna()


def _on_opportunity(grid: pd.DataFrame) -> Iterator[_Claim]:
    yield f"Rebalancing pays: the mean OP is above {NOTABLE:.0%}", _means(grid)["OP"] - NOTABLE
    yield "OP rises as the holding cost falls", -_rise(grid, "OP", "h")
    yield "OP rises with the balking cost", _rise(grid, "OP", "cb_u")
    yield "OP rises as the lower agents know less", -_rise(grid, "OP", "lower")
    yield "OP rises as the upper agent knows more", _rise(grid, "OP", "upper")


def _on_efficiency(grid: pd.DataFrame) -> Iterator[_Claim]:
    for name in ("GR", "SW"):
        loss = f"EF_{name}"
        yield f"On average {name} costs within {NOTABLE:.0%} of RO", NOTABLE - _means(grid)[loss].abs()
        yield f"{loss} falls as the lower agents know more", -_rise(grid, loss, "lower")
        yield f"{loss} falls as the upper agent knows less", _rise(grid, loss, "upper")
    yield "EF_GR falls as the holding cost rises", -_rise(grid, "EF_GR", "h")
    yield "EF_SW falls as the holding cost falls", _rise(grid, "EF_SW", "h")


def _on_choice(grid: pd.DataFrame) -> Iterator[_Claim]:
    grid = grid.assign(lead=grid["EF_GR"] - grid["EF_SW"])
    yield "On average SW costs less than GR", _means(grid)["lead"]
    yield f"GR can stand in for SW: their EFs are within {NOTABLE:g}", NOTABLE - grid["lead"].abs()
    yield "SW gains on GR as the holding cost falls", -_rise(grid, "lead", "h")
    yield "SW gains on GR as the upper agent knows more", _rise(grid, "lead", "upper")
    yield "SW gains on GR as the lower agents know less", -_rise(grid, "lead", "lower")


def _means(grid: pd.DataFrame) -> pd.DataFrame:
    """Return the means of Table 3's cases, under IA and under SA."""
    return grid[grid["upper"] == "strong"].groupby("scenario").mean(numeric_only=True)


def _rise(grid: pd.DataFrame, metric: str, factor: str) -> pd.Series:
    """Return how a metric changes from a factor's low level to its high one, for each setting of all the others."""
    low, high = ("weak", "strong") if factor in ("lower", "upper") else sorted(grid[factor].unique())
    pairs = grid.pivot_table(metric, [other for other in GRIDS[DEFAULT] if other != factor], factor)
    return (pairs[high] - pairs[low]).dropna()
