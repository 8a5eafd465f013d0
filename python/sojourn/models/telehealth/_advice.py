"""When to call the physician, for a user's own numbers."""

from __future__ import annotations

from dataclasses import replace

import sojourn as sj
from sojourn.models._shared.advice import Advice
from sojourn.models._shared.deadline import in_time
from sojourn.models._shared.ranking import SHORT_RULE, Ranking
from sojourn.models.telehealth._model import heuristics, model, objective
from sojourn.models.telehealth._parameters import Parameters
from sojourn.models.telehealth._regimes import regime

_CARE = {"solo": "treat alone", "joint": "call a physician"}
_FORMULAS = {"H": "the paper's formula", "H_lin": "the paper's linear formula"}


def advise(parameters: Parameters, *, max_seconds: float | None = None) -> Advice:
    """Say when a nurse should call a physician: by the best benchmark, or by a short rule that is notably better.

    The evidence has the clinic's regime, and what one more physician would save. `max_seconds` bounds the whole call.
    """
    p, ranking, notes = parameters, Ranking(), []
    if not p.compulsory_share:
        found = regime(p)
        proven = f"By Theorem {found.theorem}, {found.policy}" if found.theorem else "No theorem of the paper applies"
        notes.append(f"Joint care is {found.name} here. {proven}. As an investment, {found.investment}.")
    with ranking.within(max_seconds):
        rank(p, ranking)
        if ranking.rule:
            notes.append(
                "In the short rule, waiting, triage, solo and joint count the patients, this one still in triage."
            )
        if p.physicians < p.nurses:
            more = in_time(sj.solve, model(replace(p, physicians=p.physicians + 1)), objective(p)).value()
            notes.append(
                f"With one more physician the optimal cost would be {more:.6g}, against {ranking.optimum:.6g}."
            )
    meanings, answer = _benchmarks(p), None
    if name := ranking.choice(meanings):
        rule = ranking.rule if name == SHORT_RULE else meanings[name]
        against = ranking.saving(name, "never", "never calling one")
        answer = f"After triage, {rule}: this {against}{ranking.standing(name)}."
    return ranking.advice(answer, "total cost", meanings | _FORMULAS, notes)


def rank(p: Parameters, ranking: Ranking) -> None:
    m, total, policies = model(p), objective(p), heuristics(p)
    ranking.evaluate(m, total, {name: rule for name, rule in policies.items() if name not in _FORMULAS})
    best = ranking.solve(m, total)
    ranking.evaluate(m, total, {name: policies[name] for name in _FORMULAS})
    if ranking.wants_short_rule(_benchmarks(p)):
        ranking.simplify(best, total, ["waiting", "triage", "solo", "joint"], lambda order: _CARE[order[0]])


def _benchmarks(p: Parameters) -> dict[str, str]:
    """Return them in words, the simplest first."""
    return {
        "never": "never call a physician unless that is compulsory" if p.compulsory_share else "never call a physician",
        "always": "always call a physician",
        "no_wait": "call a physician only if one is free",
        "threshold": f"call a physician while fewer than {p.threshold} patients wait",
    }
