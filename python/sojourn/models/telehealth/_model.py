"""The telehealth model, its heuristics and the picture of a policy."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import sojourn as sj
from sojourn.models.telehealth import formulas
from sojourn.models.telehealth._parameters import Parameters

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DECISION = "triage ends"


def model(parameters: Parameters) -> sj.Model:
    """Return the model, with the variables `waiting` (i), `triage` (j), `solo` (k) and `joint` (l).

    The decision "triage ends" is "solo" or "joint". It reads the state in which that patient is still in triage.
    """
    p = parameters
    m = sj.Model()
    waiting, triage, solo, joint = _declare(m, p)
    busy = triage + solo + joint
    m.require(busy <= p.nurses)
    m.require((busy >= p.nurses) | (waiting <= 0))  # No nurse is idle while a patient waits.
    m.cost(p.triage_cost * (waiting + triage) + p.solo_cost * solo + p.joint_cost * joint)

    ending = m.event(DECISION, rate=(1 - p.compulsory_share) * p.triage_rate * triage, step={triage: -1})
    ending.choice("solo", step={solo: +1})
    ending.choice("joint", step={joint: +1})
    if p.compulsory_share:
        m.event("joint care required", rate=p.compulsory_share * p.triage_rate * triage, step={triage: -1, joint: +1})

    called = sj.minimum(waiting, 1)
    call_next = {waiting: -called, triage: called}
    m.event("solo care ends", rate=p.solo_rate * solo, step={solo: -1, **call_next})
    m.event("joint care ends", rate=p.joint_rate * sj.minimum(joint, p.physicians), step={joint: -1, **call_next})
    return m


def objective(parameters: Parameters) -> sj.Total:
    """Return the total cost until every patient has left."""
    return sj.Total()


def heuristics(parameters: Parameters) -> dict[str, dict[str, Any]]:
    """Return the paper's H and H_lin, and its four benchmarks, which are named for when they pick joint care."""
    state = waiting, _, _, joint = _declare(sj.Model(), parameters)
    slack = formulas.tie_tolerance(parameters, waiting)

    def joint_if(condition: Any) -> dict[str, Any]:
        return {DECISION: sj.cases((condition, "joint"), default="solo")}

    return {
        "H": joint_if(formulas.h(parameters, *state) > slack),
        "H_lin": joint_if(formulas.h_lin(parameters, *state) > slack),
        "never": {DECISION: "solo"},
        "threshold": joint_if(waiting < parameters.threshold),
        "always": {DECISION: "joint"},
        "no_wait": joint_if(joint < parameters.physicians),
    }


def difference(result: sj.Result, waiting: int, triage: int, solo: int, joint: int) -> float:
    """Return D, the cost that joint care saves over solo care if a triage ends in this state (equation 2.4)."""
    if triage < 1:
        raise sj.ModelError(f"triage must be at least 1 for a triage to end, not {triage}")
    after = {"waiting": waiting, "triage": triage - 1}
    return result.value(**after, solo=solo + 1, joint=joint) - result.value(**after, solo=solo, joint=joint + 1)


def plot(result: sj.Result, ax: Axes | None = None) -> Axes:
    """Draw the policy where all nurses are busy: a row for each way to divide them, over the number waiting."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    from sojourn.models._shared.figures import colour, new_figure

    table = result.policy.table()
    table = table[(table["triage"] > 0) & (table.eval("triage + solo + joint") == table["triage"].max())]
    grid = table.assign(picked=table[DECISION] == "joint").pivot(
        index=["joint", "solo", "triage"], columns="waiting", values="picked"
    )
    ax = ax or new_figure()[1][0]
    shades = ListedColormap([colour(0), colour(1)])
    ax.imshow(grid.to_numpy(float), shades, vmin=0, vmax=1, origin="lower", aspect="auto", interpolation="none")
    rows = range(0, len(grid), 1 + len(grid) // 20)
    ax.set_yticks(rows, [", ".join(map(str, reversed(grid.index[row]))) for row in rows])
    ax.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
    ax.set(xlabel="patients waiting", ylabel="nurses in triage, solo care, joint care")
    key = [Patch(color=colour(place), label=name) for place, name in enumerate(("solo", "joint"))]
    ax.legend(handles=key, loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, frameon=False)
    return ax


def _declare(m: sj.Model, p: Parameters) -> tuple[Any, Any, Any, Any]:
    return (
        m.var("waiting", max=p.backlog, start=p.backlog),
        m.var("triage", max=p.nurses, start=p.nurses),
        m.var("solo", max=p.nurses),
        m.var("joint", max=p.nurses),
    )
