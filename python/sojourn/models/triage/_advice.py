"""Whether to triage, for a user's own numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import sojourn as sj
from sojourn.models._shared.advice import Advice
from sojourn.models._shared.deadline import in_time
from sojourn.models._shared.ranking import SHORT_RULE, Ranking
from sojourn.models.triage import formulas
from sojourn.models.triage._model import heuristics, model, objective
from sojourn.models.triage._parameters import Parameters, Symbols

_TOLERANCE = 1e-5
_MEANINGS = {
    "NT": "serve everyone without triage",
    "TP1": "after triage, serve the urgent at once and the routine when nobody else waits",
    "TS": "serve each customer straight after triage",
}
_TASKS = {"serve new": "serve without triage", "serve urgent": "serve the urgent", "serve routine": "serve the routine"}


def advise(parameters: Parameters, *, max_seconds: float | None = None) -> Advice:
    """Say whether to triage no one, everyone, or by a short rule that is notably better than either.

    The answer is for a queue without limit, whatever `capacity` and `reduced` say. `max_seconds` bounds the whole call.
    """
    p, ranking = parameters, Ranking(_TOLERANCE)
    with ranking.within(max_seconds):
        rank(p, ranking)
    answer = None
    if name := ranking.choice(_MEANINGS):
        rule = ranking.rule if name == SHORT_RULE else _MEANINGS[name]
        against = ranking.saving(name, "NT", "no triage")
        answer = f"{_verdict(name, ranking)} ({rule}): this {against}{ranking.standing(name)}."
    measure = "average cost" if p.discount_rate is None else "discounted cost"
    return ranking.advice(answer, measure, _MEANINGS, _notes(p, ranking))


def rank(parameters: Parameters, ranking: Ranking) -> None:
    p = replace(parameters, capacity=None, reduced=_is_ordered(parameters))
    m, goal = model(p), objective(p)
    if p.discount_rate is None:
        ranking.values |= {"NT": formulas.cost_nt(p), "TP1": formulas.cost_tp1(p), "TS": formulas.cost_ts(p)}
    else:
        full = replace(p, reduced=False)
        ranking.evaluate(model(full), goal, heuristics(full))
    limits = ranking.solve(m, goal).truncation.limits
    if not ranking.wants_short_rule(_MEANINGS):
        return
    # Proving a rule's cost without a limit can take minutes, so rules get a limit beyond those that the proof needed.
    capacity = round(1.25 * max(limits.values()))
    wide = in_time(sj.solve, model(replace(p, capacity=capacity)), goal, tol=_TOLERANCE / 10)
    if p.reduced:
        ranking.simplify(wide, goal, ["new", "routine"], _for_a_new_customer)
    else:
        ranking.simplify(wide, goal, ["new", "urgent", "routine"], _in_words)


def _verdict(name: str, ranking: Ranking) -> str:
    if name == SHORT_RULE:  # It may differ from TP1 and TS only in whom it serves first.
        tasks = set(map(_task_for_the_new, ranking.orders)) - {None}
        if len(tasks) > 1:
            return "Triage selectively"
        return "Triage everyone" if tasks == {"triage"} else "Do not triage"
    return "Do not triage" if name == "NT" else "Triage everyone"


def _is_ordered(p: Parameters) -> bool:
    """Whether the classes rank as Theorem 1 needs, by cost over service time."""
    s = Symbols(p)
    return s.r1 / s.tau1 >= s.r0 / s.tau0 >= s.r2 / s.tau2


def _task_for_the_new(order: Sequence[str]) -> str | None:
    return next((task for task in order if task in ("triage", "serve new")), None)


def _for_a_new_customer(order: Sequence[str]) -> str:
    """In the reduced model that is the only choice."""
    return _in_words([_task_for_the_new(order) or "serve new"])


def _in_words(order: Sequence[str]) -> str:
    return " or else ".join(_TASKS.get(task, task) for task in order)


def _notes(p: Parameters, ranking: Ranking) -> list[str]:
    s, notes = Symbols(p), []
    if ranking.rule:
        order = " The urgent are served first, and the routine last." if _is_ordered(p) else ""
        notes.append(f"In the short rule, new counts the unclassified, and urgent and routine those so classed.{order}")
    notes.append(f"The server's load is {s.lam * s.tau0:.3g} without triage, and {s.rho:.3g} if everyone is triaged.")
    if ranking.best is not None:
        lower, upper = ranking.best.truncation.bounds
        among = " Without preemption, that is among policies with the urgent first and the routine last."
        proof = (
            f"is proven to lie between {lower:.7g} and {upper:.7g}" if upper - lower < math.inf else "is an estimate"
        )
        notes.append(
            f"With no limit on the queue, the optimum {proof}.{among if _is_ordered(p) and not p.preemptive else ''}"
        )
    if (p.capacity not in (None, Parameters.capacity)) or p.reduced:
        notes.append("capacity and reduced only approximate the model for sojourn solve, and have no effect here.")
    if p.discount_rate is None:
        for what, find in (
            ("arrival rates", formulas.tp1_arrival_rates),
            ("urgent shares", formulas.tp1_urgent_shares),
        ):
            with suppress(sj.ModelError):  # Theorem 2 does not apply.
                interval = find(p)
                where = f"{what} from {interval[0]:.3g} to {interval[1]:.3g}" if interval else f"no {what[:-1]}"
                notes.append(f"All else equal, TP1 beats NT at {where}.")
    return notes
