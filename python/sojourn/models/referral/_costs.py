"""The cost of a rule with one or two pairs of limits, which moves the queues only by its chances of referring."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from sojourn._base.arrays import Floats
from sojourn.models._shared.deadline import check_time
from sojourn.models.referral._judgement import Judgement, judgements_of
from sojourn.models.referral._parameters import Parameters
from sojourn.models.referral._queues import Queues, occupancy, queues_of

Pair: TypeAlias = tuple[float, float]
Pairs: TypeAlias = tuple[Pair, ...]  # One for each team.

_LONG_QUEUE = 100

_outcome = lru_cache(maxsize=1024)(Judgement.outcome)


class Rule(NamedTuple):
    """The limits `first` while the upper queue is below `level`, and otherwise `second`."""

    first: Pairs
    second: Pairs
    level: int

    @classmethod
    def fixed(cls, pairs: Pairs) -> Rule:
        return cls(pairs, pairs, 0)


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
        return queues._replace(upper_room=p.upper_limit or _LONG_QUEUE), 2 * judgements_of(p)[0].worst_error
    return queues, p.upper_balking_cost


def never_refer(p: Parameters) -> Pairs:
    return tuple((each.indifference, each.indifference) for each in judgements_of(p))


def is_stable(p: Parameters, rule: Rule) -> bool:
    queues = queues_of(p)
    first, second = (queues.weights @ _outcomes(p, pairs)[0] for pairs in rule[:2])
    return bool(p.upper_room is not None or second * queues.full_load < 1 or (rule.level > 0 and first == 0))


def rule_cost(p: Parameters, rule: Rule) -> float:
    check_time()
    if not is_stable(p, rule):
        return math.inf
    queues, balking_cost = tractable(p)
    first, second = (_outcomes(p, pairs) for pairs in rule[:2])
    seen = occupancy(queues, first[0], second[0], rule.level)
    referred, own_error, _ = first if rule.level > (queues.upper_room or 0) else second
    per_case = queues.weights @ (
        seen.short * first[1:].sum(axis=0)
        + seen.long * second[1:].sum(axis=0)
        + seen.full * (own_error + referred * balking_cost)
    )
    return float(lower_cost(p) + p.upper_holding_cost * seen.mean + p.agents * queues.one_lower.throughput * per_case)


def _outcomes(p: Parameters, pairs: Pairs) -> Floats:
    """Return a row for each field of `Outcome`, and a column for each team."""
    return np.transpose([_outcome(each, *pair) for each, pair in zip(judgements_of(p), pairs, strict=True)])
