"""The exact results: the waiting room's cases, those of the physician, and the points of Figure 9."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

import sojourn as sj
from sojourn.models._shared.cases import compute, printed
from sojourn.models.emergency import formulas
from sojourn.models.emergency._fields import CLASSES, LABEL_ERRORS
from sojourn.models.emergency._model import DECISION, heuristics, model, objective
from sojourn.models.emergency._parameters import Parameters, WaitingRoom

if TYPE_CHECKING:
    import pandas as pd

NO_ERRORS: dict[str, Any] = dict.fromkeys(LABEL_ERRORS, 0)

_TOLERANCE = 1e-10
_QUICK_CAP = 5


def waiting_room(case: Mapping[str, Any]) -> WaitingRoom:
    return WaitingRoom(
        arrival_rates=_four(case, "lambda"),
        service_times=_four(case, "mean"),
        scvs=_four(case, "scv"),
        risks=_four(case, "theta"),
        urgent_error=case["gamma_U"],
        nonurgent_error=case["gamma_N"],
        simple_error=case["gamma_S"],
        complex_error=case["gamma_C"],
    )


def phase1() -> pd.DataFrame:
    import pandas as pd

    cases = printed("emergency", "phase1_cases.csv").drop(columns="words").to_dict("records")
    return pd.DataFrame([case | _closed_forms(waiting_room(case)) for case in cases])


def _closed_forms(room: WaitingRoom) -> dict[str, Any]:
    labels, waits = formulas.labels(room), formulas.waits(room)
    work = np.multiply(room.arrival_rates, room.service_times)
    row: dict[str, Any] = {"rho": work.sum(), "W0": (work * room.service_times) @ np.add(room.scvs, 1) / 2}
    for symbol, field in (("lambda", "arrival_rate"), ("mean", "service_time"), ("theta", "risk")):
        row |= {f"{symbol}_lab_{name}": getattr(label, field) for name, label in labels.items()}
    return row | {
        "best_order": ">".join(formulas.best_order(room)),
        **{f"wait_{name}": waits[name] for name in labels},
        "R_fcfs": formulas.event_rate_fcfs(room),
        "R_U_first": formulas.event_rate(room, ("U", "N")),
        "R_N_first": formulas.event_rate(room, ("N", "U")),
        "R_standard": formulas.event_rate(room, CLASSES),
        "R_best": formulas.event_rate(room),
        "benefit": formulas.benefit(room),
    }


def partly_balanced(delta: float, risk: float, load: float = 0.4) -> WaitingRoom:
    """Appendix B: the non-urgent arrive and are served 1 + delta times as fast as the urgent. `load` is a stream's."""
    rate, time = load / 4 * (1 + delta), 2 / (1 + delta)
    return WaitingRoom(
        arrival_rates=(load / 4, load / 4, rate, rate),
        service_times=(2, 2, time, time),
        risks=(risk, risk, 1, 1),
        **NO_ERRORS,
    )


def two_streams() -> pd.DataFrame:
    import pandas as pd

    rows = [
        {
            "delta": delta,
            "theta_U": risk,
            **streaming(partial(formulas.event_rate_streaming, partly_balanced(delta, risk))),
        }
        for delta in (-0.5, -0.25, 0.0, 0.25, 0.5)
        for risk in range(1, 11)
    ]
    return pd.DataFrame(rows)


def streaming(event_rate: Callable[[str], float]) -> dict[str, float]:
    """Return the rate of adverse events under each kind of streaming, and the gain of that by complexity."""
    new, old = event_rate("complexity"), event_rate("urgency")
    return {"R_complexity_streaming": new, "R_urgency_streaming": old, "benefit_pct": 100 * (old - new) / old}


def physician(case: Mapping[str, Any], *, idling: bool = True) -> Parameters:
    return Parameters(
        arrival_rates=_four(case, "lambda"),
        visit_rates=_four(case, "mu"),
        exit_chances=_four(case, "p"),
        risks=_four(case, "theta"),
        test_rate=case["eta"],
        test_servers=case["test_servers"] or None,
        capacity=None if math.isnan(case["cap"]) else case["cap"],
        idling=idling,
        clearing=case["model"] == "clearing",
        available=_four(case, "x"),
        in_tests=_four(case, "y"),
    )


def solve_case(**case: Any) -> dict[str, Any]:
    p = physician(case)
    m, goal = model(p), objective(p)
    best = sj.solve(m, goal, tol=_TOLERANCE)
    working = sj.solve(model(physician(case, idling=False)), goal, tol=_TOLERANCE)
    ruled = sj.evaluate(m, heuristics(p)["index"], goal, tol=_TOLERANCE)
    optimal, nonidling, index = (each.value() if p.clearing else each.gain for each in (best, working, ruled))
    return {
        "states": best.stats.states,
        "optimal": optimal,
        "optimal_nonidling": nonidling,
        "index_rule": index,
        "gap_pct": round(100 * (index / optimal - 1), 7) + 0.0,  # Further digits are beyond the tolerance.
        "first_optimal": best.policy()[DECISION] if p.clearing else "",
        "first_index": ruled.policy()[DECISION] if p.clearing else "",
    }


def phase2(*, quick: bool, executor: Any) -> pd.DataFrame:
    cases = printed("emergency", "phase2_cases.csv").drop(columns="words")
    if quick:
        cases = cases[~(cases["cap"] > _QUICK_CAP)]
    return compute(solve_case, cases.to_dict("records"), executor)


def _four(case: Mapping[str, Any], symbol: str) -> Any:
    return tuple(case[f"{symbol}_{name}"] for name in CLASSES)
