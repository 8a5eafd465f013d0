"""The investigator model and its simple policies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import sojourn as sj
from sojourn.models._shared.deadline import in_time
from sojourn.models.investigator._parameters import (
    Parameters,
    needs_to_keep_up,
    routes,
    saturated,
    threshold,
    waiting_cost,
)

FEW = 3  # Section 5.6: the optimum leaves LBF where usually fewer than this many await the final step.
_AddEvent = Callable[..., object]  # Such as `m.event`.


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
    first_in_hand: Any  # The tasks that must go on. Both are the number 0 under preemption.
    final_in_hand: Any

    def options(self) -> dict[str, _Allocation]:
        if self.size == 1:
            return {"in": _Allocation(1, 0), "out": _Allocation(0, 1), "idle": _Allocation(0, 0)}
        return {
            f"{first} in, {busy - first} out" if busy else "idle": _Allocation(first, busy - first)
            for busy in range(self.size, -1, -1)
            for first in range(busy, -1, -1)
        }


def model(parameters: Parameters) -> sj.Model:
    """Return the model. Its reward is the throughput, or with an `arrival_rate` its cost is that of equation 10.

    The variables are `back_office` (Q1), `final_step` (Q2) and, if there are any, `interruptions` (QI). Arrivals add
    `first_step` (Q0). Without preemption, `first_in_hand` and `final_in_hand` count the tasks that must go on.
    The decision "investigator" is "in", "out" or "idle", or for a pool an allocation such as "2 in, 1 out".
    Investigators who are not pooled have variables and a decision each, with the suffixes `_1`, `_2` and so on.
    """
    p = parameters
    if p.arrival_rate is not None and needs_to_keep_up(p):
        capacity = in_time(sj.solve, _build(saturated(p))[0], tol=1e-9).bounds[1]
        if p.arrival_rate >= capacity:
            raise sj.Unstable(
                f"arrival_rate is {p.arrival_rate:g}, but with reneging_rate=0 no policy keeps up with {capacity:.6g} "
                "or more"
            )
    return _build(p)[0]


def objective(parameters: Parameters) -> sj.Average | sj.Horizon:
    """Return the long-run average, or the total up to the `horizon` if there is one (equation 8)."""
    return sj.Average() if parameters.horizon is None else sj.Horizon(time=parameters.horizon)


def occupancy(model: sj.Model) -> sj.Expr:
    """Return the number of slots in use, as an expression for `result.mean`."""
    queues = [variable for variable in model.variables if variable.name.startswith(("back_office", "final_step"))]
    return sum(queues[1:], start=+queues[0])


def heuristics(parameters: Parameters) -> dict[str, dict[str, Any]]:
    """Return FBF (first buffer first), LBF (last buffer first), the two that need idling, and the recommended one."""
    m, teams = _build(parameters)
    at_back_office = sum(team.back_office for team in teams)

    def order(team: _Team, preference: Callable[[_Allocation], tuple[int, int]]) -> Any:
        options = team.options()
        return sj.priority(*sorted(options, key=lambda name: preference(options[name]), reverse=True))

    def first_first(team: _Team) -> Any:
        return order(team, lambda each: (each.first, each.final))

    def last_first(team: _Team) -> Any:
        return order(team, lambda each: (each.final, each.first))

    def admitting_if(condition: Any, rule: Callable[[_Team], Any]) -> Callable[[_Team], Any]:
        return lambda team: sj.cases(
            (condition, rule(team)), default=order(team, lambda each: (-each.first, each.final))
        )

    def recommended(team: _Team) -> Any:
        is_starving = (at_back_office < parameters.back_office_servers) & (team.final_step < FEW)
        return sj.cases((is_starving, first_first(team)), default=last_first(team))

    rules: dict[str, Callable[[_Team], Any]] = {"FBF": first_first, "LBF": last_first}
    if parameters.idling:
        rules["threshold"] = admitting_if(at_back_office < threshold(parameters), first_first)
        rules["capped LBF"] = admitting_if(occupancy(m) < parameters.cap, last_first)
    rules["recommended"] = recommended
    return {name: {team.decision: rule(team) for team in teams} for name, rule in rules.items()}


def _build(p: Parameters) -> tuple[sj.Model, list[_Team]]:
    m = sj.Model(maximize=p.arrival_rate is None)
    suffixes = [""] if p.pooled or p.investigators == 1 else [f"_{number + 1}" for number in range(p.investigators)]
    size = p.investigators // len(suffixes)
    teams = [
        _Team(
            f"investigator{suffix}",
            size,
            m.var(f"back_office{suffix}", max=p.slots),
            m.var(f"final_step{suffix}", max=p.slots),
            m.var(f"interruptions{suffix}", max=p.slots) if p.interruption_rate else 0,
            *(0 if p.preemptive else m.var(name, max=size) for name in ("first_in_hand", "final_in_hand")),
        )
        for suffix in suffixes
    ]
    if p.arrival_rate is not None:
        costs = waiting_cost(p), *p.holding_costs[1:]
        m.cost(costs[0] * m.var("first_step") + costs[1] * m["back_office"] + costs[2] * m["final_step"])
    for team in teams:
        _add_limits(m, p, teams, team)
        _add_team(m, p, teams, team)
    return m, teams


def _limits(m: sj.Model, p: Parameters, teams: list[_Team], team: _Team) -> list[tuple[Any, int, bool]]:
    """Return each number of customers that has a limit, the limit, and whether a first step can add to it."""
    to_back_office, to_final_step, _ = routes(p, "first_step")
    limits = [
        (occupancy(m), p.slots, True),
        (sum(each.back_office for each in teams), p.back_office_slots, to_back_office > 0),
        (sum(each.final_step for each in teams), p.final_step_slots, to_final_step > 0),
        (team.back_office + team.final_step, p.investigator_slots and p.investigator_slots * team.size, True),
    ]
    return [(customers, limit, is_fed) for customers, limit, is_fed in limits if limit is not None]


def _add_limits(m: sj.Model, p: Parameters, teams: list[_Team], team: _Team) -> None:
    for customers, limit, _ in _limits(m, p, teams, team):
        m.require(customers <= limit)
    if p.interruption_rate:
        m.require(team.interruptions <= team.back_office + team.final_step)
    if not p.preemptive:
        m.require(team.first_in_hand + team.final_in_hand <= team.size)
        m.require(team.final_in_hand <= team.final_step)
        m.require(occupancy(m) + team.first_in_hand <= p.slots)
        if p.arrival_rate is not None:
            m.require(team.first_in_hand <= m["first_step"])


def _add_team(m: sj.Model, p: Parameters, teams: list[_Team], team: _Team) -> None:
    def can_admit(first: int) -> Any:
        """Whether so many first steps can be under way. One that cannot be dropped needs a slot set aside for it."""
        possible = True if p.arrival_rate is None else m["first_step"] >= first
        for customers, limit, is_fed in _limits(m, p, teams, team):
            if is_fed:
                possible &= customers + (1 if p.preemptive else first) <= limit
        return possible | (first <= team.first_in_hand)

    if p.preemptive:
        _add_surroundings(m, p, teams, team, lambda _: m.event, _Allocation(0, 0))
    free = sj.maximum(team.size - team.interruptions, team.first_in_hand + team.final_in_hand)
    control = m.control(team.decision)
    for name, allocation in team.options().items():
        first, final = allocation
        possible = (first + final <= free) & (final <= team.final_step) & can_admit(first)
        possible &= (first >= team.first_in_hand) & (final >= team.final_in_hand)
        if not p.idling:
            possible &= (first + final == free) | (~can_admit(first + 1) & (final == team.final_step))
        option = control.option(name, when=possible)

        def leaving(in_hand: _Allocation, option: Any = option) -> _AddEvent:
            """Return what adds an event to this option, after which those tasks must go on."""
            kept = zip((team.first_in_hand, team.final_in_hand), in_hand, strict=True)
            return partial(option.event, to=[] if p.preemptive else list(kept))

        if first:
            _add_station(m, p, team, leaving(_Allocation(first - 1, final)), "first_step", first * p.first_step_rate)
        if final:
            _add_station(m, p, team, leaving(_Allocation(first, final - 1)), "final_step", final * p.final_step_rate)
        if not p.preemptive:
            _add_surroundings(m, p, teams, team, leaving, allocation)


def _add_surroundings(
    m: sj.Model,
    p: Parameters,
    teams: list[_Team],
    team: _Team,
    leaving: Callable[[_Allocation], _AddEvent],
    in_hand: _Allocation,
) -> None:
    """Add all that happens besides first and final steps, while the tasks `in_hand` cannot be dropped."""
    event = leaving(in_hand)
    # The back office shares its effort equally among the customers, whoever their investigator is.
    at_back_office = sum(each.back_office for each in teams)
    effort = sj.minimum(at_back_office, p.back_office_servers) / sj.maximum(at_back_office, 1)
    _add_station(m, p, team, event, "back_office", p.back_office_rate * effort * team.back_office)
    if p.interruption_rate:
        quiet = team.back_office + team.final_step - team.interruptions
        event("interruption arrives", rate=p.interruption_rate * quiet, step={team.interruptions: +1})
        handled = p.interruption_service_rate * sj.minimum(team.interruptions, team.size - sum(in_hand))
        event("interruption cleared", rate=handled, step={team.interruptions: -1})
    if p.arrival_rate is not None:
        new, (first, final) = m["first_step"], in_hand
        event("customer arrives", rate=p.arrival_rate, step={new: +1})
        event("customer reneges", rate=p.reneging_rate * (new - first), step={new: -1})
        if first:
            leaving(_Allocation(first - 1, final))("customer reneges", rate=p.reneging_rate * first, step={new: -1})


def _add_station(m: sj.Model, p: Parameters, team: _Team, event: _AddEvent, station: str, rate: Any) -> None:
    """Add the ends of a station's service, by where the customer goes next."""
    is_saturated, is_inside = p.arrival_rate is None, station != "first_step"
    away = [(getattr(team, station), -1)] if is_inside else [] if is_saturated else [(m[station], -1)]
    to_back_office, to_final_step, out = routes(p, station)
    name, reward = f"{station.replace('_', ' ')} ends", int(is_saturated)
    for share, queue in ((to_back_office, team.back_office), (to_final_step, team.final_step)):
        if share:
            event(name, rate=share * rate, step=[*away, (queue, +1)])
    if not out:
        return
    if is_inside and p.interruption_rate and (station == "back_office" or team.size > 1 or not p.preemptive):
        # Someone can leave while interruptions are pending, and is as likely as any other to have made one.
        pending = team.interruptions / sj.maximum(team.back_office + team.final_step, 1)
        event(name, rate=out * rate * pending, step=[*away, (team.interruptions, -1)], reward=reward)
        rate = rate * (1 - pending)
    event(name, rate=out * rate, step=away, reward=reward)
