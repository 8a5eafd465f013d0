"""Figures 2 to 5, and what they show."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import sojourn as sj
from sojourn.models._shared.cases import compute, printed
from sojourn.models._shared.figures import line, new_figure
from sojourn.models._shared.ranking import percent
from sojourn.models._shared.report import Finding, Report
from sojourn.models.investigator import _cases
from sojourn.models.investigator._cases import RATES
from sojourn.models.investigator._model import model

if TYPE_CHECKING:
    import pandas as pd

_ENOUGH_SLOTS = 6  # Section 5.6 takes more than five for a reasonable size.
_NEARLY_OPTIMAL = 1.0  # Percent.
_CURVES = {"fbf": "FBF", "lbf": "LBF", "optimal": "optimal", "nonpreemptive_lbf": "LBF, not preemptive"}
# By whether the investigators are pooled, and whether each has slots of their own.
_STAFFING: dict[tuple[bool, bool], tuple[str, dict[str, Any]]] = {
    (True, False): ("pooled", {}),
    (False, False): ("not pooled, shared slots", {"linestyle": "--", "markerfacecolor": "white"}),
    (False, True): ("not pooled, own slots", {"linestyle": ":", "marker": "x", "markersize": 5}),
}


def figure_2(report: Report) -> Finding:
    cells = printed("investigator", "policy_grids.csv")
    figure, panels = new_figure(2)
    for ax, (panel, grid) in zip(panels, cells.groupby("panel"), strict=True):
        parameters = _cases.from_symbols(**grid[[*RATES, "B"]].iloc[0])
        policy = sj.solve(model(parameters), tol=_cases.TOLERANCE).policy
        actions = [policy(back_office=q1, final_step=q2)["investigator"] for q1, q2 in grid[["Q1", "Q2"]].to_numpy()]
        cells.loc[grid.index, "computed_action"] = actions
        policy.plot(
            "back_office", "final_step", {"interruptions": 0} if parameters.interruption_rate else {}, ties=0, ax=ax
        )
        for q1, q2, action in grid[["Q1", "Q2", "published_action"]].to_numpy():
            ax.text(q1, q2, action, ha="center", va="center")
        ax.set_title(f"({panel}) ν = {parameters.interruption_rate:g}")
        ax.set(xlabel="at the back office, Q1", ylabel="at the final step, Q2")
    report.csv("figure2.csv", cells)
    agrees = cells["computed_action"] == cells["published_action"]
    report.count("Actions of Figure 2", agrees)
    caption = "Figure 2. The optimal action while no interruption is pending: computed in colour, published in words."
    report.figure("figure2.png", figure, caption)
    return (
        agrees.all(),
        f"With interruptions the optimal policy follows no fixed priority: {agrees.sum()} of the {len(agrees)} "
        "actions of Figure 2 are as printed.",
    )


def figure_3(report: Report, quick: bool, executor: Any) -> Finding:
    curves = _curves(report, 3, 0.0, quick, executor)
    best = curves.pop("optimal_throughput")
    gaps = [100 * (1 - curves[f"{name}_throughput"] / best) for name in ("fbf", "lbf", "nonpreemptive_lbf")]
    fbf, lbf, whole_tasks = (gap.set_axis(curves["B"]) for gap in gaps)
    report.figure(
        "figure3.png",
        _draw(curves),
        "Figure 3. All service rates are 1, without interruptions; FBF is optimal.",
        "Section 5.1 puts the gap between FBF and LBF at about 4% at most, and under 2% from B = 5. With preemption "
        f"it reaches {lbf.max():.2f}% of FBF, and is {lbf[5]:.2f}% at B = 5. Without, it reaches "
        f"{whole_tasks.max():.2f}%, and is {whole_tasks[5]:.2f}% at B = 5. So the difference may be only in how LBF "
        "is read.",
    )
    return (
        fbf.abs().max() < 1e-6,
        f"Without interruptions, FBF is within {fbf.abs().max() / 100:.0e} of the optimal throughput for 1 to "
        f"{len(fbf)} slots (Theorem 1).",
    )


def figure_4(report: Report, quick: bool, executor: Any) -> Finding:
    curves = _curves(report, 4, 0.1, quick, executor)
    report.figure(
        "figure4.png", _draw(curves), "Figure 4. All service rates are 1, with interruptions at ν = 0.1 and μI = 10."
    )
    curves = curves.set_index("B")
    fbf, lbf = (100 * (1 - curves[f"{name}_throughput"] / curves["optimal_throughput"]) for name in ("fbf", "lbf"))
    worst, most = lbf.loc[_ENOUGH_SLOTS:].abs().max(), curves.index[-1]
    return (
        worst < _NEARLY_OPTIMAL and fbf.loc[_ENOUGH_SLOTS - 1 :].is_monotonic_increasing and lbf[most] < fbf[most],
        f"In Figure 4, LBF loses at most {percent(worst)} of the optimal throughput from {_ENOUGH_SLOTS} slots on, "
        f"though {percent(lbf.max())} with {lbf.idxmax()}. With {most} slots it loses {round(lbf[most], 2) + 0:.2f}%, "
        f"and FBF {percent(fbf[most])}.",
    )


def figure_5(report: Report, quick: bool, executor: Any) -> None:
    scenarios = [
        {"investigators": size, "policy": policy, "pooled": pooled, "own_slots": own, "B": slots}
        for size in (2, 5)
        for policy in ("FBF", "LBF")
        for pooled, own in _STAFFING
        for slots in (range(size, 3 if quick else 21, size) if own else [1, 2] if quick else range(2, 21, 2))
    ]
    cases = compute(_cases.several_investigators, scenarios, executor)
    figure, panels = new_figure(2)
    for ax, (investigators, panel) in zip(panels, cases.groupby("investigators"), strict=True):
        for (policy, pooled, own), curve in panel.groupby(["policy", "pooled", "own_slots"], sort=False):
            label, style = _STAFFING[pooled, own]
            style = line(int(policy == "LBF")) | style
            ax.errorbar(curve["B"], curve["throughput"], curve["half_width"], label=f"{policy}, {label}", **style)
        ax.set_title(f"{investigators} investigators")
        _label(ax, "throughput")
    report.csv("figure5.csv", cases)
    fbf = cases.query(f"investigators == 2 and policy == 'FBF' and B == {2 if quick else 6}")
    pooled, shared, own = fbf["throughput"]
    report.figure(
        "figure5.png",
        figure,
        "Figure 5. As Figure 4, with n investigators who each work at rate 1/n. Points with a confidence interval are "
        "simulated, and the rest are exact.",
        "The paper finds that pooling makes very little difference, but does not say whether investigators who are "
        f"not pooled share the slots. With two of them and B = {fbf['B'].iloc[0]}, FBF gives {pooled:.3f} pooled, "
        f"{own:.3f} with B/n slots each, and {shared:.3f} with shared slots, where one who has no customer must idle "
        "while the others fill them. So the paper's curves are likelier to be those with slots of their own.",
        f"The paper's curves for FBF and LBF cross. Here LBF stays ahead {_crossings(cases)}.",
        "The other details are this project's choice. Each interruption occupies one investigator, who without a pool "
        "is the customer's own. Any number may work on first steps while a slot is free. The back office divides its "
        "effort equally among its customers. A customer who leaves a pool is as likely as any other to have an "
        "interruption pending, which then lapses.",
    )


def _crossings(cases: pd.DataFrame) -> str:
    parts = []
    for size, panel in cases.groupby("investigators"):
        places = []
        for staffing, own in panel.groupby(["pooled", "own_slots"], sort=False):
            curves = own.pivot(index="B", columns="policy", values="throughput")
            ahead = curves.index[(curves["LBF"] > curves["FBF"])[::-1].cummin()[::-1]]
            places.append(f"{f'from B = {ahead[0]}' if len(ahead) else 'nowhere'} ({_STAFFING[staffing][0]})")
        parts.append(f"for {size} investigators {', '.join(places)}")
    return "; and ".join(parts)


def _curves(report: Report, number: int, nu: float, quick: bool, executor: Any) -> pd.DataFrame:
    curves = compute(_cases.three_policies, {"nu": [nu], "B": range(1, 7 if quick else 21)}, executor)
    report.csv(f"figure{number}.csv", curves)
    return curves


def _draw(curves: pd.DataFrame) -> Any:
    figure, panels = new_figure(2)
    for ax, measure in zip(panels, ("throughput", "occupancy"), strict=True):
        for place, (name, label) in enumerate(_CURVES.items()):
            if (column := f"{name}_{measure}") in curves:
                ax.plot(curves["B"], curves[column], label=label, **line(place))
        _label(ax, measure)
    return figure


def _label(ax: Any, measure: str) -> None:
    ax.set(xlabel="slots, $B$", ylabel=measure)
    ax.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
    ax.legend(frameon=False)
