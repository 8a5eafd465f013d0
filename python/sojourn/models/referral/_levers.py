"""What training an agent and sharing an assessment are worth (section 3.7). The queues play no part."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

from sojourn.models.referral import formulas
from sojourn.models.referral._parameters import Parameters

if TYPE_CHECKING:
    import pandas as pd

_SHAPES = ("alpha0_u", "beta0_u", "alpha1_u", "beta1_u")
_GAPS = {"HA": (0.2, 0.05), "HC": (0.05, 0.2)}  # The upper agent's lead in accuracy, and in consistency.
_COST_RATIOS = (0.1, 0.2, 0.5, 1, 2, 5, 10)


def training() -> pd.DataFrame:
    """Return the points of Figure 7. Strategy 1 trains on type 1 alone, and strategy 2 half as much on each type."""
    import pandas as pd

    rows = []
    for series, strategy, gamma in product(("consistency", "accuracy"), (1, 2), (0, 1, 2)):
        steps = (0, gamma) if strategy == 1 else (gamma / 2, gamma / 2)
        shapes: list[float] = []
        for mean, towards, step in zip((1 / 3, 3 / 4), (-1, 1), steps, strict=True):
            moments = (mean + towards * step / 10, 3 / 80) if series == "accuracy" else (mean, (3 - step) / 80)
            shapes += formulas.beta_shapes(*moments)
        threshold, cost = formulas.lone_agent(shapes, false_positive_cost=2)
        point = {"series": series, "strategy": strategy, "gamma": gamma, "c0": 2, "c1": 1}
        rows.append(point | dict(zip(_SHAPES, shapes, strict=True)) | {"threshold": threshold, "cost": cost})
    points = pd.DataFrame(rows)
    return points.assign(reduction_pct=100 * (1 - points["cost"] / points["cost"].iloc[0]))


def sharing() -> pd.DataFrame:
    """Return the points of Figure 8: the upper agent's threshold and error on one case, under SA and under IA."""
    import pandas as pd

    rows = []
    for (series, (accuracy, consistency)), assessment, c0 in product(_GAPS.items(), (0.45, 0.5, 0.55), _COST_RATIOS):
        shapes = (
            *formulas.beta_shapes((1 - accuracy) / 3, (1 - consistency) / 18),
            *formulas.beta_shapes((1 + accuracy) * 3 / 4, (1 - consistency) * 3 / 80),
        )
        apart = Parameters(
            lower_shapes=(1, 2, 3, 1), upper_shapes=shapes, presumed_band=(0.4, 0.6), false_positive_cost=c0
        )
        shared = replace(apart, shared=True)
        point = {"series": series, "x_l": assessment, "c0": c0, "c1": 1, **dict(zip(_SHAPES, shapes, strict=True))}
        for p, threshold, cost in ((shared, "threshold", "cost"), (apart, "t_IA", "cost_IA")):
            point |= {threshold: formulas.upper_threshold(p, assessment), cost: formulas.upper_error(p, assessment)}
        rows.append(point)
    points = pd.DataFrame(rows)
    return points.assign(delta=points["cost_IA"] - points["cost"])
