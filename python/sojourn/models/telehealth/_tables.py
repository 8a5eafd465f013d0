"""Tables 4.2 and 4.3: by how much each heuristic exceeds the optimal cost, over a grid of parameters."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

import sojourn as sj
from sojourn.models._shared.cases import compute, printed
from sojourn.models.telehealth._model import heuristics, model, objective
from sojourn.models.telehealth._parameters import Parameters

if TYPE_CHECKING:
    import pandas as pd

_GRID = {
    "triage_cost": (0.05, 0.1, 0.2, 0.5, 1),
    "joint_cost": (0.1, 0.2, 0.5, 1, 1.5),
    "triage_rate": (1, 2, 4, 8, 16),
    "joint_rate": (1.6, 2, 3.2, 4, 5, 8, 10),
}
_KEYS = ["table", "nurses", "physicians", "policy", "statistic"]


def excesses(**settings: Any) -> dict[str, float]:
    """Return each heuristic's excess in percent, from each state with the whole backlog and a triage under way."""
    parameters = Parameters(**settings)
    m, total = model(parameters), objective(parameters)
    best = sj.solve(m, total)
    waiting, triage = best.states[:, :2].T
    starts = np.flatnonzero((waiting == parameters.backlog) & (triage > 0))
    row: dict[str, float] = {}
    for name, policy in heuristics(parameters).items():
        ratios = sj.evaluate(m, policy, total).values[starts] / best.values[starts]
        row |= {f"{name}:{start}": 100 * (ratio - 1) for start, ratio in enumerate(ratios.tolist())}
    return row


def tables(*, quick: bool, executor: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the cells, and each policy's `max` and `mean` over both tables."""
    cells = printed("telehealth")
    if quick:
        cells = cells.query("table == 4.2 and nurses == 2")
    cases = [
        {"nurses": nurses, "physicians": physicians, **point}
        for table, nurses, physicians in cells[_KEYS[:3]].drop_duplicates().itertuples(index=False)
        for point in _points(table)
    ]
    found = compute(excesses, cases, executor)
    found["table"] = np.where(found["joint_rate"] <= Parameters.solo_rate, 4.2, 4.3)
    pooled = found.drop(columns=list(_GRID)).melt(_KEYS[:3], var_name="policy").dropna()
    pooled["policy"] = pooled["policy"].str.partition(":")[0]
    summary = pooled.groupby(_KEYS[:4])["value"].agg(max="max", avg="mean", std="std").reset_index()
    cells = cells.merge(summary.melt(_KEYS[:4], var_name="statistic", value_name="computed_percent"), on=_KEYS)
    return cells, pooled.groupby("policy")["value"].agg(["max", "mean"])


def grid() -> list[dict[str, float]]:
    return [dict(zip(_GRID, values, strict=True)) for values in itertools.product(*_GRID.values())]


def _points(table: float) -> list[dict[str, float]]:
    """Return the points of a table: those where joint care is the cheaper (Assumption 2.1), split by its speed."""
    return [
        point
        for point in grid()
        if point["joint_cost"] / point["joint_rate"] < Parameters.solo_cost / Parameters.solo_rate
        and (point["joint_rate"] <= Parameters.solo_rate) == (table == 4.2)
    ]
