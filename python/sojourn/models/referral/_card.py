"""Limits that depend on the upper queue alone, and so fit on a card.

They are the optimum of a model in which the lower agents' cases are a Poisson stream. That model has one variable,
however many agents there are, and is exact for such rules if the lower rooms are unlimited.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import sojourn as sj
from sojourn._base.arrays import Floats
from sojourn.models._shared.deadline import in_time
from sojourn.models.referral._costs import lower_cost
from sojourn.models.referral._judgement import judgements_of
from sojourn.models.referral._limits import bands
from sojourn.models.referral._model import add_choices, decision, within
from sojourn.models.referral._parameters import Parameters, team_of, teams
from sojourn.models.referral._queues import queues_of

if TYPE_CHECKING:
    import pandas as pd

_LONGEST_QUEUE = 2000


class Card(NamedTuple):
    limits: Floats  # By team, by low and high, and by the upper queue. The last limits hold for longer queues too.
    cost: float  # With the Poisson stream.


def limits_by_upper_queue(parameters: Parameters) -> pd.DataFrame:
    """Return limits that ignore the lower queues, as the columns `upper`, `agent`, `low` and `high`.

    The last length's limits hold for longer queues too. Of agents who know the same, the first stands for all.
    """
    import pandas as pd

    rows = [
        (upper, team[0] + 1, *pair)
        for team, limits in zip(teams(parameters), card_of(parameters).limits, strict=True)
        for upper, pair in enumerate(limits.T)
    ]
    return pd.DataFrame(rows, columns=["upper", "agent", "low", "high"])


def card_of(parameters: Parameters) -> Card:
    p = within_reach(parameters)
    queues, m = queues_of(p), sj.Model()
    upper = m.var("upper", max=p.upper_room)
    m.cost(p.upper_holding_cost * upper)
    m.event("upper finishes", rate=p.upper_service_rate, step={upper: -1})
    for team, judgement in zip(queues.teams, judgements_of(p), strict=True):
        add_choices(m.event(decision(team[0] + 1), rate=len(team) * queues.one_lower.throughput), upper, p, judgement)
    best = in_time(sj.solve, m, tol=1e-8)
    prices = np.append(np.diff(best.values), np.inf)
    limits = np.array([bands(p, team, prices, np.arange(len(prices))) for team in range(len(queues.teams))])
    refers = np.flatnonzero((limits[:, 0] < limits[:, 1]).any(axis=0))
    return Card(limits[..., : refers.max(initial=-1) + 2], best.gain + lower_cost(p))


def within_reach(p: Parameters) -> Parameters:
    """Return parameters whose upper room ends where a referred case's own wait would cost more than a guess."""
    guess = judgements_of(p)[0].worst_error
    may_dump = p.upper_room is not None and p.upper_balking_cost < guess
    # Cheap balking can save at most a guess for each case, which may pay for a longer queue, and even for a full one.
    rate = p.upper_service_rate + may_dump * p.agents * queues_of(p).one_lower.throughput
    pays = guess * rate / p.upper_holding_cost if p.upper_holding_cost else np.inf
    if may_dump and (p.upper_room or 0) <= pays + 1:
        return p
    room = int(min(pays + 1, p.upper_room or np.inf, _LONGEST_QUEUE))
    return replace(p, upper_room=room, upper_limit=None, upper_balking_cost=2 * guess)


def card_policy(p: Parameters, m: sj.Model, card: Card) -> dict[str, Any]:
    row = sj.minimum(m["upper"], card.limits.shape[-1] - 1)
    by_team = [within(p, m, sj.lookup(low, row), sj.lookup(high, row)) for low, high in card.limits]
    return {decision(rank): by_team[team_of(p, rank)] for rank in range(1, p.agents + 1)}
