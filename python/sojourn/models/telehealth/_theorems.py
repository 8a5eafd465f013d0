"""The report's part on the structure of the optimal policy: Theorems 2.1 to 2.3, and where it has no threshold."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

import sojourn as sj
from sojourn.models._shared.cases import compute
from sojourn.models._shared.figures import line, new_figure
from sojourn.models._shared.report import Finding, Report
from sojourn.models.telehealth._model import difference, model, objective
from sojourn.models.telehealth._parameters import Parameters
from sojourn.models.telehealth._regimes import regime
from sojourn.models.telehealth._tables import grid

_LONG = 400  # Patients waiting, for what holds once the backlog is long.
_BACKLOGS = (0, 1, 2, 3, 5, 10, 20, 50, _LONG)
_STAFF = ((2, 1), (4, 2), (2, 2))
_EXAMPLES = {  # Nurses, μ0, μ2, h0 and h2, with one physician.
    "From joint care to solo care": (2, 1, 2, 0.05, 0.1),
    "From solo care to joint care": (2, 1, 10, 0.1, 1.5),
    "Away from joint care, and back": (3, 4, 10, 1, 1),
}


def check(**settings: Any) -> dict[str, Any]:
    """Return a clinic's regime, and whether the solved D has the signs that its theorem claims."""
    p = Parameters(**settings, backlog=_LONG)
    found, best = regime(p), sj.solve(model(p), objective(p))
    slack, claims = 1e-11 * best.value(), []
    for solo, joint in itertools.product(range(p.nurses), repeat=2):
        if solo + joint >= p.nurses:
            continue
        d = np.array([difference(best, waiting, p.nurses - solo - joint, solo, joint) for waiting in _BACKLOGS])
        always, never, is_free = d.min() >= -slack, d.max() <= slack, joint < p.physicians
        stay = (joint + 1) / (p.physicians * p.joint_rate)
        is_worse = 1 / p.solo_rate <= stay and p.solo_cost / p.solo_rate <= p.joint_cost * stay
        by_theorem = {
            "2.1(1)": d[-1] < 0,
            "2.1(2)": always if is_free else d[-1] < 0,
            "2.1(3)": always if is_free else never or not is_worse,
            "2.2": never,
            "2.3(1a)": always,
            "2.3(1b)": d[-1] < 0,
            "2.3(2a)": never,
            "2.3(2b)": d[-1] > 0,
        }
        claims.append(by_theorem[found.theorem or ""])
    return {"theorem": found.theorem, "holds": bool(all(claims))}


def theorems(report: Report, quick: bool, executor: Any) -> Finding:
    cases: list[dict[str, Any]] = [
        {"nurses": nurses, "physicians": physicians, **point} for nurses, physicians in _STAFF for point in grid()
    ]
    regimes = [regime(Parameters(**case)) for case in cases]
    covered = [case for case, found in zip(cases, regimes, strict=True) if found.theorem]
    checked = compute(check, covered[:: 200 if quick else 1], executor)
    report.csv("theorems.csv", checked)
    rows = []
    for theorem, holds in checked.groupby("theorem")["holds"]:
        own = [found for found in regimes if found.theorem == theorem]
        rows.append(
            {
                "Theorem": theorem,
                "joint care is": ", or ".join(dict.fromkeys(found.name for found in own)),
                "what is optimal": min((found.policy for found in own), key=len),
                "holds in": f"{holds.sum()} of {len(holds)}",
            }
        )
    report.section(
        "Theorems",
        "Table 2.1 sorts clinics by whether joint care is cheaper than solo care for one patient, and whether it is "
        "faster. Theorem 2.3 is for as many physicians as nurses. Theorem 2.1(3) also has a nurse treat alone where "
        "the queue for the physicians makes joint care both slower and dearer.",
        "Each is checked on the grid of Table 4.1, including the points where joint care is no cheaper, for 2 nurses "
        f"with 1 or 2 physicians and 4 with 2. The states are those with all nurses busy, at {len(_BACKLOGS)} "
        f"backlogs from 0 to {_LONG}, and a long backlog is {_LONG}.",
    )
    report.table("The regimes", rows)
    return (
        checked["holds"].all(),
        f"Theorems 2.1 to 2.3 give the optimal action in {checked['holds'].sum():,} of {len(checked):,} clinics.",
    )


def switches(report: Report) -> Finding:
    figure, panels = new_figure(3, width=4)
    counts = []
    for ax, (title, (nurses, mu0, mu2, h0, h2)) in zip(panels, _EXAMPLES.items(), strict=True):
        p = Parameters(
            nurses=nurses, physicians=1, backlog=40, triage_rate=mu0, joint_rate=mu2, triage_cost=h0, joint_cost=h2
        )
        best = sj.solve(model(p), objective(p))
        d = np.array([difference(best, waiting, 1, nurses - 2, 1) for waiting in range(p.backlog + 1)])
        counts.append(np.count_nonzero(np.diff(d > 0)))
        ax.axhline(0, color="0.4", linewidth=0.8)
        ax.plot(d, **line(0))
        ax.set_title(f"{title}\n{nurses} nurses, μ = ({mu0}, 4, {mu2}), h = ({h0}, 1, {h2})", fontsize="medium")
        ax.set_xlabel("patients waiting")
    panels[0].set_ylabel("saving from joint care, $D$")
    report.figure(
        "switches.png",
        figure,
        "The optimal action need not be a threshold in the backlog (section 2.1). Joint care is optimal where D is "
        "above 0. The one physician is busy with one patient, and one nurse is in triage. The parameters are this "
        "project's choice.",
    )
    return max(counts) > 1, f"The optimal action can switch {max(counts)} times as the backlog grows."
