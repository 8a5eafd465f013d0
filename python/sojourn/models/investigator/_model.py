"""The investigator model and its simple policies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import sojourn as sj
from sojourn.models.investigator._parameters import Parameters, routes, threshold


class _Allocation(NamedTuple):
    """How many investigators of a team work on first steps, and how many on final steps."""

    first: int
    final: int


@dataclass(frozen=True)
class _Team:
    """Investigators who share their customers: all of them if they are pooled, and otherwise each alone."""

    decision: str
    size: int
    back_office: Any
    final_step: Any
    interruptions: Any  # The number 0 in a model without them.

    def options(self) -> dict[str, _Allocation]:
        if self.size == 1:
            return {"in": _Allocation(1, 0), "out": _Allocation(0, 1), "idle": _Allocation(0, 0)}
        return {
            f"{first} in, {busy - first} out" if busy else "idle": _Allocation(first, busy - first)
            for busy in range(self.size, -1, -1)
            for first in range(busy, -1, -1)
        }


def model(parameters: Parameters) -> sj.Model:
    """Return the model, whose reward is the throughput.

    The variables are `back_office` (Q1), `final_step` (Q2) and, if there are any, `interruptions` (QI). The decision
    "investigator" is "in", "out" or "idle", or for a pool an allocation such as "2 in, 1 out". Investigators who are
    not pooled have variables and a decision each, with the suffixes `_1`, `_2` and so on.
    """
    return _build(parameters)[0]


def objective(parameters: Parameters) -> sj.Average:
    """Return the long-run average."""
    return sj.Average()


def occupancy(model: sj.Model) -> sj.Expr:
    """Return the number of slots in use, as an expression for `result.mean`."""
    queues = [variable for variable in model.variables if not variable.name.startswith("interruptions")]
    return sum(queues[1:], start=+queues[0])


def heuristics(parameters: Parameters) -> dict[str, dict[str, Any]]:
    """Return FBF (first buffer first) and LBF (last buffer first), and if idling is allowed, the two that need it."""
    m, teams = _build(parameters)

    def policy(preference: Callable[[_Allocation], tuple[int, int]], admits: Any = None) -> dict[str, Any]:
        rules = {}
        for team in teams:
            options = team.options()
            order = sorted(options, key=lambda name: preference(options[name]), reverse=True)
            rules[team.decision] = sj.priority(*order)
            if admits is not None:
                closed = sj.priority(*(name for name in order if options[name].first == 0))
                rules[team.decision] = sj.cases((admits, rules[team.decision]), default=closed)
        return rules

    def last_first(allocation: _Allocation) -> tuple[int, int]:
        return allocation.final, allocation.first

    def first_first(allocation: _Allocation) -> tuple[int, int]:
        return allocation.first, allocation.final

    policies = {"FBF": policy(first_first), "LBF": policy(last_first)}
    if parameters.idling:
        policies["threshold"] = policy(first_first, sum(team.back_office for team in teams) < threshold(parameters))
        policies["capped LBF"] = policy(last_first, occupancy(m) < parameters.cap)
    return policies


def _build(p: Parameters) -> tuple[sj.Model, list[_Team]]:
    m = sj.Model(maximize=True)
    suffixes = [""] if p.pooled or p.investigators == 1 else [f"_{number + 1}" for number in range(p.investigators)]
    teams = [
        _Team(
            f"investigator{suffix}",
            p.investigators // len(suffixes),
            m.var(f"back_office{suffix}", max=p.slots),
            m.var(f"final_step{suffix}", max=p.slots),
            m.var(f"interruptions{suffix}", max=p.slots) if p.interruption_rate else 0,
        )
        for suffix in suffixes
    ]
    at_back_office, at_final_step = sum(team.back_office for team in teams), sum(team.final_step for team in teams)
    m.require(occupancy(m) <= p.slots)
    has_room = occupancy(m) < p.slots
    for queue, limit, share in zip(
        (at_back_office, at_final_step),
        (p.back_office_slots, p.final_step_slots),
        routes(p, "first_step"),
        strict=False,
    ):
        if limit is not None:
            m.require(queue <= limit)
            if share:
                has_room &= queue < limit

    # The back office shares its effort equally among the customers, whoever their investigator is.
    effort = sj.minimum(at_back_office, p.back_office_servers) / sj.maximum(at_back_office, 1)
    for team in teams:
        _add_station(m, p, team, "back_office", p.back_office_rate * effort * team.back_office)
        if p.interruption_rate:
            quiet = team.back_office + team.final_step - team.interruptions
            m.require(quiet >= 0)
            m.event("interruption arrives", rate=p.interruption_rate * quiet, step={team.interruptions: +1})
            handled = p.interruption_service_rate * sj.minimum(team.interruptions, team.size)
            m.event("interruption cleared", rate=handled, step={team.interruptions: -1})
        _add_decision(m, p, team, has_room)
    return m, teams


def _add_decision(m: sj.Model, p: Parameters, team: _Team, has_room: sj.Expr) -> None:
    free = sj.maximum(team.size - team.interruptions, 0)
    control = m.control(team.decision)
    for name, (first, final) in team.options().items():
        possible = (first + final <= free) & (final <= team.final_step)
        if first:
            possible &= has_room
        if not p.idling:
            possible &= (first + final == free) | (~has_room & (final == team.final_step))
        option = control.option(name, when=possible)
        if first:
            _add_station(option, p, team, "first_step", first * p.first_step_rate)
        if final:
            _add_station(option, p, team, "final_step", final * p.final_step_rate)


def _add_station(scope: Any, p: Parameters, team: _Team, station: str, rate: Any) -> None:
    """Add the ends of a station's service, by where the customer goes next, to the model or to an option."""
    away = [] if station == "first_step" else [(getattr(team, station), -1)]
    to_back_office, to_final_step, out = routes(p, station)
    name = f"{station.replace('_', ' ')} ends"
    for share, queue in ((to_back_office, team.back_office), (to_final_step, team.final_step)):
        if share:
            scope.event(name, rate=share * rate, step=[*away, (queue, +1)])
    if not out:
        return
    if away and p.interruption_rate and (station == "back_office" or team.size > 1):
        # Someone can leave while interruptions are pending, and is as likely as any other to have made one.
        pending = team.interruptions / sj.maximum(team.back_office + team.final_step, 1)
        scope.event(name, rate=out * rate * pending, step=[*away, (team.interruptions, -1)], reward=1)
        rate = rate * (1 - pending)
    scope.event(name, rate=out * rate, step=away, reward=1)
