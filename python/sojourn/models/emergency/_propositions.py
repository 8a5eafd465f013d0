"""The claims about the waiting room that no closed form settles, tried on its network."""

from __future__ import annotations

from functools import partial
from itertools import permutations
from typing import TYPE_CHECKING, Any

import numpy as np

import sojourn as sj
from sojourn._base.arrays import Floats
from sojourn.models._shared.cases import compute
from sojourn.models.emergency import formulas
from sojourn.models.emergency._fields import CLASSES
from sojourn.models.emergency._network import POOL, evaluate_streaming, network
from sojourn.models.emergency._parameters import WaitingRoom
from sojourn.models.emergency._tables import NO_ERRORS, partly_balanced, streaming

if TYPE_CHECKING:
    import pandas as pd

LATE_ARRIVALS = 2
TIMES = (0.5, 1, 2, 4, 8, 16)

_MOST_EVENTS = 12
_ROUNDING = 1e-7
_DYNAMIC = {
    "The paper's error rates": WaitingRoom(arrival_rates=(0.04,) * 4),
    "Errors put NS before UC": WaitingRoom(
        arrival_rates=(0.04,) * 4, risks=(3.5, 3.5, 1, 1), urgent_error=0.25, nonurgent_error=0.25, simple_error=0.05
    ),
    "Idling is tempting: US is 30 times as risky, and NC slow": WaitingRoom(
        arrival_rates=(0.1, 0.02, 0.02, 0.02), service_times=(0.5, 2, 2, 6), risks=(30, 1, 1, 1), **NO_ERRORS
    ),
}
_STOCHASTIC = {  # The risks and the mean service times.
    "The riskier are also the quicker": ((1.0, 0.7, 0.4, 0.2), (0.5, 1.0, 1.5, 2.0)),
    "UC is riskier than NS, but slower": ((1.0, 1.0, 0.4, 0.4), (0.5, 2.0, 0.5, 2.0)),
}


def dynamic_policies(*, quick: bool, executor: Any) -> pd.DataFrame:
    """Proposition 2(iii): the optimum over all policies, which may idle, beside the θ'μ' rule."""
    cases = {"case": list(_DYNAMIC)[: 1 if quick else None], "most_present": [14 if quick else 20]}
    return compute(_solve_room, cases, executor)


def _solve_room(case: str, most_present: int) -> dict[str, Any]:
    room = _DYNAMIC[case]
    net = network(room, idling=True)
    net.truncate(sum(net[label] for label in CLASSES) <= most_present)
    optimal, rule = sj.solve(net, tol=1e-8).gain, formulas.event_rate(room)
    return {"order": ", ".join(formulas.best_order(room)), "rule": rule, "optimal": optimal, "gap": rule / optimal - 1}


def stochastic_orders(*, quick: bool, executor: Any) -> pd.DataFrame:
    """Proposition 5 and Corollary 1: how many orders are stochastically no better than they should be."""
    cases = {"case": list(_STOCHASTIC)[: 1 if quick else None], "late_arrivals": [0 if quick else LATE_ARRIVALS]}
    return compute(_compare_orders, cases, executor)


def _compare_orders(case: str, late_arrivals: int) -> dict[str, Any]:
    risk, time = (dict(zip(CLASSES, each, strict=True)) for each in _STOCHASTIC[case])
    tails = {order: event_tails(risk, time, order, late_arrivals) for order in permutations(CLASSES)}
    swaps = [
        (tails[(*order[:place], second, first, *order[place + 2 :])] - tails[order]).max()
        for order in tails
        for place, first, second in zip(range(3), order, order[1:], strict=False)
        if risk[second] >= risk[first] and time[second] <= time[first]
    ]
    best = tuple(sorted(CLASSES, key=lambda label: -risk[label] / time[label]))
    excesses = [(tails[best] - tails[order]).max() for order in tails if order != best]
    return {
        "swaps": len(swaps),
        "harmless_swaps": sum(each < _ROUNDING for each in swaps),
        "other_orders": len(excesses),
        "dominated_orders": sum(each < _ROUNDING for each in excesses),
    }


def event_tails(risk: dict[str, float], time: dict[str, float], order: tuple[str, ...], late_arrivals: int) -> Floats:
    """Return the chance of more than 0, 1, ... adverse events by each of `TIMES`, from one patient of each label.

    The arrivals are limited in number, since a full room would turn more of them away under one order than another.
    """
    net = sj.Network()
    events, to_come = net.var("events", max=_MOST_EVENTS), net.var("to_come", max=late_arrivals)
    pool, queues = net.pool(POOL, preemptive=False), {label: net.queue(label) for label in CLASSES}
    net.room(len(CLASSES) + late_arrivals, *queues.values())
    for label, queue in queues.items():
        pool.serves(queue, time=time[label])
        net.event(f"{label} comes", rate=0.15, step={queue.present: +1, to_come: -1})
    net.event("adverse", rate=sum(risk[label] * queue.waiting for label, queue in queues.items()), step={events: +1})
    start = dict.fromkeys(CLASSES, 1) | {"to_come": late_arrivals}
    course = sj.transient(net, {POOL: sj.priority(*order)}, times=TIMES, start=start, tol=1e-10)
    return np.array([course.mean(events > count) for count in range(_MOST_EVENTS)])


def several_servers(*, quick: bool, executor: Any) -> pd.DataFrame:
    """Section 5.3: complexity streaming's gain over urgency streaming, with several servers in each stream."""
    cases = {"load": [0.6, 0.8], "delta": [-0.5, 0.0, 0.5], "servers": [1, 2, 4]}
    return compute(_stream, [{"load": 0.6, "delta": 0.0, "servers": 2}] if quick else cases, executor)


def _stream(load: float, delta: float, servers: int) -> dict[str, float]:
    return streaming(partial(evaluate_streaming, partly_balanced(delta, 5, load * servers), servers=servers))
