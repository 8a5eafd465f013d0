"""What the investigator should do next, for a user's own numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import sojourn as sj
from sojourn.models._shared.advice import Advice
from sojourn.models._shared.deadline import in_time
from sojourn.models._shared.ranking import SHORT_RULE, Ranking
from sojourn.models.investigator import formulas
from sojourn.models.investigator._crossovers import crossover_interruption_rate, crossover_slots
from sojourn.models.investigator._model import FEW, heuristics, model, objective
from sojourn.models.investigator._parameters import Parameters, needs_to_keep_up, saturated, threshold, waiting_cost

_TASKS = {"in": "start a new customer", "out": "finish a customer", "idle": "wait"}
_MOST_SLOTS = 20


def advise(parameters: Parameters, *, max_seconds: float | None = None) -> Advice:
    """Say what the investigator should do next: the best of the paper's rules, or a short one that is notably better.

    The evidence sets them all beside the optimum. `max_seconds` bounds the whole call.
    """
    p, ranking = parameters, Ranking()
    if p.arrival_rate is not None and not waiting_cost(p):
        raise sj.ModelError(
            "waiting for the first step costs nothing, so it is cheapest to serve nobody: "
            "give a reneging_rate and an abandonment_cost, or the first of the holding_costs"
        )
    notes = [f"The bottleneck limits the throughput to {formulas.throughput_bound(p):.4g} per unit time."]
    if p.arrival_rate is not None:
        reneging = (
            f"Until the first step ends, a customer gives up at rate {p.reneging_rate:g}, which costs "
            f"{p.abandonment_cost:g}"
            if p.reneging_rate
            else "Nobody gives up"
        )
        notes.append(f"{reneging}. The holding costs are {', '.join(f'{cost:g}' for cost in p.holding_costs)}.")
    with ranking.within(max_seconds):
        rank(p, ranking)
        if ranking.rule:
            pool = " “2 in, 1 out” puts two on first steps and one on a final step." if p.investigators > 1 else ""
            notes.append(f"In the short rule, the name of a station stands for the number of customers there.{pool}")
        if p.horizon is not None:
            notes.append("The optimal policy also depends on the time left, which none of these rules does.")
        if p.investigators == 1 and p.arrival_rate is None and p.horizon is None and p.slots <= _MOST_SLOTS:
            notes.append(_crossovers(p))
    meanings = _meanings(p)
    answer = None
    if name := ranking.choice(meanings):
        rule = ranking.rule if name == SHORT_RULE else f"{meanings[name]} (the rule “{name}”)"
        answer = f"{rule[0].upper()}{rule[1:]}: this {ranking.standing(name)}."
    if p.horizon is None and p.arrival_rate and p.reneging_rate:
        losing_all = p.arrival_rate * waiting_cost(p) / p.reneging_rate
        if math.isclose(ranking.optimum, losing_all, rel_tol=1e-5):
            answer = "Take on no customers: at these holding costs, it is cheapest to let them all give up."
    measure = "cost" if p.arrival_rate is not None else "throughput" if p.horizon is None else "customers finished"
    return ranking.advice(answer, measure, meanings, notes)


def rank(p: Parameters, ranking: Ranking) -> None:
    m, goal = model(p), objective(p)
    for name, policy in heuristics(p).items():
        if _falls_behind(p, name):
            ranking.values[name] = math.inf
        else:
            ranking.evaluate(m, goal, {name: policy})
    best = ranking.solve(m, goal)
    has_one_rule = p.horizon is None and (p.pooled or p.investigators == 1)  # For all moments, and for everyone.
    if has_one_rule and ranking.wants_short_rule(_meanings(p)):
        stations = ["back_office", "final_step", *([] if p.arrival_rate is None else ["first_step"])]
        ranking.simplify(best, goal, stations, partial(_in_words, p))


def _falls_behind(p: Parameters, name: str) -> bool:
    """A queue that nobody leaves is stable only if a policy serves it faster than it grows while it is long."""
    if p.arrival_rate is None or not needs_to_keep_up(p):
        return False
    return in_time(sj.evaluate, model(saturated(p)), heuristics(saturated(p))[name]).gain <= p.arrival_rate


def _in_words(p: Parameters, order: Sequence[str]) -> str:
    if not p.idling:  # Waiting is then no choice, wherever it ranks.
        order = [name for name in order if name != "idle"] or order
    elif "idle" in order and p.investigators == 1:  # What ranks below it is only ever the task in hand.
        order = order[: order.index("idle") + 1]
    if len(order) > 2 and order[-1] == "idle" and p.investigators == 1:
        order = order[:-1]
    return " or else ".join(_TASKS.get(name, f"“{name}”") for name in order)


def _meanings(p: Parameters) -> dict[str, str]:
    """Return the heuristics in words, the simplest first."""
    return {
        "LBF": "finish a customer whenever one is ready, and otherwise start a new one",
        "FBF": "start a new customer whenever a slot is free, and otherwise finish one",
        "recommended": f"finish a customer first, unless a back-office server is idle and fewer than {FEW} are ready",
        "capped LBF": f"finish a customer first, and never have more than {p.cap} inside",
        "threshold": f"start a new customer while the back office has fewer than {threshold(p)}, or else finish one",
    }


def _crossovers(p: Parameters) -> str:
    slots, rate = crossover_slots(p, most=_MOST_SLOTS), crossover_interruption_rate(p)
    by_slots = f"with no number of slots up to {_MOST_SLOTS}" if slots is None else f"from {slots} slots on"
    by_rate = (
        "at no interruption rate that was tried" if rate is None else f"from an interruption rate of {rate:.3g} on"
    )
    return f"All else equal, LBF beats FBF {by_slots}, and {by_rate}."
