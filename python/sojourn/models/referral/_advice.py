"""Where to set the referral limits."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

import sojourn as sj
from sojourn.models._shared.advice import Advice, Evidence
from sojourn.models._shared.deadline import OutOfTime, in_time, time_limit
from sojourn.models.referral._card import Card, card_of, card_policy, within_reach
from sojourn.models.referral._costs import Pairs, Rule, lower_cost, never_refer, rule_cost, tractable
from sojourn.models.referral._judgement import judgements_of
from sojourn.models.referral._model import model
from sojourn.models.referral._parameters import Parameters, teams
from sojourn.models.referral._queues import queues_of
from sojourn.models.referral._rebalancing import simple_rules
from sojourn.models.referral._search import best_pairs

_MOST_STATES = 50_000  # For the optimum, which then takes a few seconds.
_MOST_TUNING = 100_000  # States times levels, likewise.
_MOST_ROOM = 1000  # For the best single pair.
_MOST_ROWS = 32
_NAMES = {
    "NO": "The best pair at the normal load (NO)",
    "RO": "The best single pair (RO)",
    "GR": "Green and red light (GR)",
    "SW": "Switching (SW)",
}


def advise(parameters: Parameters, *, max_seconds: float | None = None) -> Advice:
    """Say between which assessments to refer at each length of the upper queue, and what simpler rules would lose."""
    if not isinstance(parameters, Parameters):
        raise sj.ModelError(f"parameters must be a referral.Parameters, not {parameters!r:.100}")
    p, card, optimum, is_complete = replace(parameters, lower_limit=None), None, None, False
    is_exact = p.lower_room is None
    notes: list[str] = []
    with suppress(OutOfTime), time_limit(max_seconds):
        alone = rule_cost(p, Rule.fixed(never_refer(p)))
        card = card_of(p)
        if (states := _states(near := within_reach(p))) <= _MOST_STATES:
            m = model(near)
            if not is_exact:
                card, is_exact = card._replace(cost=in_time(sj.evaluate, m, card_policy(near, m, card)).gain), True
            optimum = in_time(sj.solve, m).gain
        else:
            notes.append(
                f"The optimum, which also watches the lower queues, is left out: it has {_size(states)} states."
            )
        for note in _simpler_rules(p, card.cost):  # One at a time, since the time may run out.
            notes.append(note)
        is_complete = True
    if card is None:
        return Advice("max_seconds ran out before any limits were found.", Evidence(), complete=False)
    lead = [
        "Answer 0 below the first limit, and 1 above the second. They need only the length of the upper queue.",
        f"Never referring costs {alone:.4g}. Each cost includes {lower_cost(p):.4g} for the lower queues, which no "
        "limits change.",
    ]
    if optimum is not None:
        lead.append(f"The optimum, which also watches the lower queues, costs {optimum:.6g}.")
    if not is_exact:
        lead.append(
            "The cost of these limits is an estimate, which takes the lower agents' cases for a Poisson stream."
        )
    if p.upper_room is not None and np.any(np.diff(card.limits, axis=1)[..., p.upper_room :]):
        lead.append(
            "Cases are referred even to a full queue, and so lost, since upper_balking_cost is below the cost of a "
            "guess. If that is not meant, raise it."
        )
    if card.limits.shape[-1] > _MOST_ROWS:
        lead.append("The table leaves out some lengths. referral.limits_by_upper_queue gives them all.")
    if not is_complete:
        notes.append("max_seconds ran out before all the comparisons were made.")
    return Advice(_answer(p, card, alone, optimum), Evidence(_rows(p, card), lead + notes), is_complete)


def _answer(p: Parameters, card: Card, alone: float, optimum: float | None) -> str:
    refers, last = card.limits[:, 0] < card.limits[:, 1], card.limits.shape[-1] - 1
    gap = "" if optimum is None else f", and {_compared(card.cost, optimum)} the optimum"
    if not refers.any() or math.isclose(card.cost, alone, rel_tol=1e-6):
        return (
            "Refer nothing, since no referral lowers the cost: answer 0 up to, and 1 above, the assessment "
            f"{_each(p, [f'{low:.3f}' for low, _ in never_refer(p)])}, which costs {alone:.4g} per unit time{gap}."
        )
    idle = _spans(p, tuple((low, high) for low, high in card.limits[..., 0]))
    end = "" if refers[:, -1].any() else f", and nothing with {last} or more upstairs"
    return (
        f"While the upper agent is idle, refer {idle}; then as in the table{end}: that costs {card.cost:.4g} per unit "
        f"time, {_compared(card.cost, alone)} never referring{gap}."
    )


def _rows(p: Parameters, card: Card) -> list[dict[str, object]]:
    last = card.limits.shape[-1] - 1
    lengths = range(last + 1) if last < _MOST_ROWS else np.unique(np.geomspace(1, last + 1, _MOST_ROWS).round()) - 1
    rows: list[dict[str, object]] = []
    for team, judgement, limits in zip(teams(p), judgements_of(p), card.limits, strict=True):
        for upper in map(int, lengths):
            low, high = map(float, limits[:, upper])
            who = {"agents": ", ".join(str(agent + 1) for agent in team)} if len(card.limits) > 1 else {}
            row = {"cases upstairs": upper, "refer from": round(low, 4), "refer up to": round(high, 4)}
            rows.append({**who, **row, "referred, %": round(100 * judgement.outcome(low, high).referred, 1) + 0.0})
    return rows


def _simpler_rules(p: Parameters, cost: float) -> Iterator[str]:
    room = tractable(p)[0].upper_room or 0
    if (room + 1 if p.lower_room is None else _states(p)) * (room + 20) <= _MOST_TUNING:
        for name, rule in simple_rules(p).items():
            switches = rule.second != rule.first and (p.upper_room is None or rule.level <= p.upper_room)
            then = f", and from {rule.level} upstairs {_spans(p, rule.second)}" if switches else ""
            own = rule_cost(p, rule)
            outcome = f"costs {own:.4g}, {_compared(own, cost)} these limits" if own < math.inf else "is unstable"
            yield f"{_NAMES[name]} {outcome}. It refers {_spans(p, rule.first)}{then}."
        yield f"NO, GR and SW are tuned for lower loads from {p.loads[0]:g} to {p.loads[-1]:g}; set loads for others."
        return
    if room <= _MOST_ROOM:  # A Poisson stream of the same rate has a closed form.
        rate = queues_of(p).one_lower.throughput
        stream = replace(p, lower_room=None, arrival_rate=rate, lower_service_rate=2 * rate)
        pairs = best_pairs(stream)
        own = rule_cost(stream, Rule.fixed(pairs)) - lower_cost(stream) + lower_cost(p)
        yield f"{_NAMES['RO']} costs about {own:.4g}. It refers {_spans(p, pairs)}."
    yield "GR and SW are left out, since tuning them for a system of this size would be slow."


def _states(p: Parameters) -> int:
    """Return the number of states; with unlimited lower rooms, about as many as six digits need."""
    room = p.lower_room or math.ceil(math.log(1e-8) / math.log(p.arrival_rate / p.lower_service_rate))
    return math.prod(math.comb(len(team) + room, room) for team in teams(p)) * ((tractable(p)[0].upper_room or 0) + 1)


def _size(states: int) -> str:
    return f"about {states:,}" if states < 10**9 else "over a billion"


def _spans(p: Parameters, pairs: Pairs) -> str:
    return _each(p, [f"assessments from {low:.3f} to {high:.3f}" if low < high else "nothing" for low, high in pairs])


def _each(p: Parameters, texts: list[str]) -> str:
    if len(set(texts)) == 1:
        return texts[0]
    names = [("agents " if len(team) > 1 else "agent ") + ", ".join(str(k + 1) for k in team) for team in teams(p)]
    return " and ".join(f"{text} ({name})" for text, name in zip(texts, names, strict=True))


def _compared(cost: float, other: float) -> str:
    if abs(cost - other) <= 5e-5 * other:
        return "the same as"
    return f"{abs(cost / other - 1):.2%} {'more' if cost > other else 'less'} than"
