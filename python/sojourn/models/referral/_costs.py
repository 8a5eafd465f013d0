"""The cost of a rule with one or two pairs of limits, which moves the queues only by its chances of referring."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from sojourn.models.referral._judgement import Judgement, judgement_of
from sojourn.models.referral._parameters import Parameters
from sojourn.models.referral._queues import Queues, occupancy, queues_of

Pair: TypeAlias = tuple[float, float]

_LONG_QUEUE = 100

_outcome = lru_cache(maxsize=64)(Judgement.outcome)


class Rule(NamedTuple):
    """The limits `first` while the upper queue is below `level`, and otherwise `second`."""

    first: Pair
    second: Pair
    level: int

    @classmethod
    def fixed(cls, pair: Pair) -> Rule:
        return cls(pair, pair, 0)


def lower_cost(parameters: Parameters) -> float:
    """Return the holding and balking cost of the lower queues per unit time, which no decision affects."""
    p, one = parameters, queues_of(parameters).one_lower
    return p.agents * (p.lower_holding_cost * one.in_system + p.lower_balking_cost * p.arrival_rate * one.blocking)


def tractable(p: Parameters) -> tuple[Queues, float]:
    """Return the queues and the upper balking cost.

    Behind finite lower queues an unlimited upper one has no closed form. It gets a long room, which it never pays to
    overfill.
    """
    queues = queues_of(p)
    if p.upper_room is None and p.lower_room is not None:
        return queues._replace(upper_room=p.upper_limit or _LONG_QUEUE), 2 * judgement_of(p).worst_error
    return queues, p.upper_balking_cost


def is_stable(p: Parameters, rule: Rule) -> bool:
    first, second = (_outcome(judgement_of(p), *pair).referred for pair in rule[:2])
    return p.upper_room is not None or second * queues_of(p).full_load < 1 or (rule.level > 0 and first == 0)


def rule_cost(p: Parameters, rule: Rule) -> float:
    if not is_stable(p, rule):
        return math.inf
    queues, balking_cost = tractable(p)
    first, second = (_outcome(judgement_of(p), *pair) for pair in rule[:2])
    seen = occupancy(queues, first.referred, second.referred, rule.level)
    when_full = first if rule.level > (queues.upper_room or 0) else second
    per_case = (
        seen.short * (first.lower_error + first.upper_error)
        + seen.long * (second.lower_error + second.upper_error)
        + seen.full * (when_full.lower_error + when_full.referred * balking_cost)
    )
    return float(lower_cost(p) + p.upper_holding_cost * seen.mean + p.agents * queues.one_lower.throughput * per_case)
