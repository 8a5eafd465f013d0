"""The referral model and its simple policies."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import sojourn as sj
from sojourn._base.arrays import Floats
from sojourn._lang.model import Event
from sojourn.models.referral._assessor import Assessor, chance, log_odds
from sojourn.models.referral._costs import Rule, is_stable
from sojourn.models.referral._judgement import Judgement, judgements_of
from sojourn.models.referral._parameters import Parameters, team_of
from sojourn.models.referral._queues import add_queues, queues_of
from sojourn.models.referral._rebalancing import simple_rules

ASSESSMENT = "assessment"


def decision(rank: int) -> str:
    return f"agent {rank}"


def model(parameters: Parameters) -> sj.Model:
    """Return the model, with the variables `queue_1` ≥ `queue_2` ≥ ... and `upper`, and the signal `assessment`.

    The decision "agent k" is made as a case leaves `queue_k`; of equal queues, the last one's stands for all. It is
    "answer 0", "answer 1" or "refer", and with the upper queue full, "balk" in place of "refer". A referral is charged
    the upper agent's expected error at once. If the agents differ, only those who know the same are kept in order.
    """
    p = parameters
    m = sj.Model()
    services = add_queues(m, queues_of(p))
    lengths, upper = [length for length, _ in services], m["upper"]
    m.cost(p.lower_holding_cost * sum(lengths) + p.upper_holding_cost * upper)
    if p.lower_room is not None:
        full = sum(length == p.lower_room for length in lengths)
        m.event("lower balks", rate=p.arrival_rate * full, cost=p.lower_balking_cost)
    limited = [(lengths[team[0]], p.lower_limit) for team in queues_of(p).teams]
    for variable, limit in (*limited, (upper, p.upper_limit)):
        if limit is not None:
            m.truncate(variable <= limit)
    for rank, (length, rate) in enumerate(services, start=1):
        finish = m.event(decision(rank), rate=rate, step={length: -1})
        add_choices(finish, upper, p, judgements_of(p)[team_of(p, rank)])
    return m


def add_choices(finish: Event, upper: sj.Expr, p: Parameters, judgement: Judgement) -> None:
    def belief(assessments: Floats) -> Floats:
        return judgement.belief(log_odds(assessments))

    seen = finish.signal(ASSESSMENT, _assessment(judgement.lower, p.prior, p.bins))
    finish.choice("answer 0", cost=seen.map(lambda x: p.false_negative_cost * chance(belief(x))))
    finish.choice("answer 1", cost=seen.map(lambda x: p.false_positive_cost * chance(-belief(x))))
    finish.choice("refer", step={upper: +1}, cost=seen.map(lambda x: judgement.upper_error(belief(x))))
    if p.upper_room is not None:
        finish.choice("balk", when=upper == p.upper_room, cost=p.upper_balking_cost)


@lru_cache(maxsize=8)
def _assessment(lower: Assessor, prior: float, bins: int) -> Any:
    """Return a signal whose bins other events can reuse, since cutting a mixture finely is slow."""
    from scipy.stats import beta

    mixture = [beta(*lower.shapes(0)), beta(*lower.shapes(1))], [1 - prior, prior]
    return sj.Model().event("finish", rate=1).signal(ASSESSMENT, mixture, bins)


def objective(parameters: Parameters) -> sj.Average:
    """Return the long-run average cost."""
    return sj.Average()


def heuristics(parameters: Parameters) -> dict[str, dict[str, Any]]:
    """Return NO (normal operation), RO (reoptimisation), GR (green and red light) and SW (switching).

    Their limits and levels are searched for, as by `rebalancing`. One that overloads an unlimited upper queue is left
    out.
    """
    m, rules = model(parameters), simple_rules(parameters)
    return {name: policy_of(parameters, m, rule) for name, rule in rules.items() if is_stable(parameters, rule)}


def policy_of(p: Parameters, m: sj.Model, rule: Rule) -> dict[str, Any]:
    by_team = [
        sj.cases((m["upper"] < rule.level, within(p, m, *first)), default=within(p, m, *second))
        for first, second in zip(rule.first, rule.second, strict=True)
    ]
    return {decision(rank): by_team[team_of(p, rank)] for rank in range(1, p.agents + 1)}


def within(p: Parameters, m: sj.Model, low: Any, high: Any) -> Any:
    """Return the rule that refers between two limits."""
    seen, refer = m[ASSESSMENT], "refer" if p.upper_room is None else sj.priority("refer", "balk")
    return sj.cases((seen < low, "answer 0"), (seen >= high, "answer 1"), default=refer)
