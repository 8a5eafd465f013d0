"""What rules do in given states, without listing the others."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn._analysis.network.decisions import shown_picks
from sojourn._analysis.policy_binding import network_rules
from sojourn._base.arrays import Ints, Mask
from sojourn._base.errors import ModelError, whole_number
from sojourn._engine import Evaluator, RuleFollower, Unbuilt
from sojourn._engine.lowering import Decision, without_events
from sojourn._lang.description import Description
from sojourn._lang.expr import MAX_COORDINATE, Expr, ExprLike, as_expr
from sojourn._lang.folding import any_of
from sojourn._lang.network.durations import MOST_PHASES
from sojourn._lang.network.moves import occurrences
from sojourn._lang.network.parts import IDLE
from sojourn._lang.network.points import Point, frame_of, origin_of
from sojourn._lang.network.ruling import RuleShares
from sojourn._lang.rules import RuleLike, as_plan, has_kind
from sojourn._lang.schedules import at_time
from sojourn._search.indices.networks import network_problem
from sojourn._search.indices.plain import Problem, plain_problem
from sojourn._search.indices.preparing import complete_rule


def decide(description: Description, rules: Mapping[str, RuleLike], state: Mapping[str, float]) -> dict[str, Any]:
    """Return what each decision takes at time 0, as a solved policy's call does, but a random rule's likeliest."""
    problem = problem_of(description)
    point = np.array([[each.start for each in problem.process.variables]], dtype=np.int64)
    for name, value in state.items():
        if abs(number := whole_number(value, f"the variable {name!r}")) > MAX_COORDINATE:
            raise ModelError(f"the variable {name!r} must be within {MAX_COORDINATE:,} of 0, not {number}")
        point[0, description.variable(name)._index] = number
    if not are_states(description, point)[0]:
        hint = "; a queue counts those in service too" * (description.layout is not None)
        raise ModelError(f"{dict(state)} is not a state: it breaks one of the model's limits{hint}")
    picks = picks_at(description, problem, rules, point)
    found = {
        name: names[picks[name][0]] if names and picks[name][0] >= 0 else None
        for name, names in problem.process.decisions.items()
    }
    if description.layout is None:
        return found
    by_pool, after = _turns(description, rules, point)
    return dict.fromkeys(found) | _at_events(description, found, after, point) | by_pool


def _values(point: NDArray[np.int64], *exprs: ExprLike) -> list[float]:
    return list(Evaluator(at_time([as_expr(each) for each in exprs], 0.0))(point)[:, 0])


def _at_events(
    written: Description, picks: Mapping[str, str | None], after: Point, point: NDArray[np.int64]
) -> dict[str, str | None]:
    """Return the decisions that the next event can call for, once the pools have acted: their picks, or forced ones."""
    found = dict[str, str | None]()
    for event in occurrences(origin_of(written)):
        for path in event.paths:
            if not path.picks or any(when is not None and picks[own] != name for own, name, when in path.picks):
                continue
            if all(_values(point, *(after.read(as_expr(each)) for each in (event.rate, event.when, *path.when)))):
                found = {decision: name for decision, name, _ in path.picks} | found
    return found


def _turns(
    written: Description, rules: Mapping[str, RuleLike], point: NDArray[np.int64]
) -> tuple[dict[str, Any], Point]:
    """Let the pools act as declared, each for one free server at a time. Return their picks, and where that leads."""
    values = partial(_values, point)
    if has_kind("fifo", *rules.values()):
        raise ModelError("a state does not say who joined first, so it does not say what sj.fifo() picks")
    # Bound rules say "idle" only where the pool may, by its own right or to leave a customer to a later pool.
    rules = network_rules(written, as_plan(rules, "the policy"), is_complete=False)[0]
    here, ruling, found = origin_of(written), RuleShares(rules, written.variables), dict[str, Any]()
    layout = here.layout
    here = here.started({each: 0 for each in layout.services if not layout.has_no_choice(each)})
    for pool in layout.pools:
        services = {each.name: each for each in layout.services_of(pool.name)}
        here = here.started(starts := dict.fromkeys(services.values(), 0))
        free = max(int(values(pool.servers - here.busy(pool.name))[0]), 0)
        while any(can_start := values(*map(here.can_start, services.values()))):
            available = {name: bool(each) for name, each in zip(services, can_start, strict=True)}
            shares: Mapping[str, ExprLike] = available
            if pool.name in rules:
                shares = ruling.follow(pool.name, here, {**available, IDLE: True}).shares
            odds = dict(zip(shares, values(*shares.values()), strict=True))
            if not any(odds.values()):
                raise ModelError(f"in this state, the rule for {pool.name!r} picks nothing that is available")
            if (name := max(odds, key=odds.__getitem__)) == IDLE:
                break
            here = here.started({services[name]: 1})
            starts[services[name]] += 1
        found[pool.name] = shown_picks(pool, starts, free)
    return found, here


def problem_of(description: Description) -> Problem:
    """Return the process, with all the phases of a network's services."""
    return plain_problem(description) if description.layout is None else network_problem(description, MOST_PHASES)


def are_states(description: Description, points: NDArray[np.int64]) -> Mask:
    """Return which points meet the limits; in a network, those that hold before services start."""
    limits = (description if description.layout is None else frame_of(description)).limits
    model = without_events(description.variables, (), limits)
    return Unbuilt(model).are_states(np.ascontiguousarray(points[:, : len(model.variables)], dtype=np.int64))


def picks_at(
    description: Description, problem: Problem, rules: Mapping[str, RuleLike], points: NDArray[np.int64]
) -> dict[str, Ints]:
    """Return each decision's likeliest alternative at time 0, or -1 where it has no choice to make."""
    process = problem.process
    decisions = tuple(
        Decision(name, names, at_time(complete_rule(description, problem, name, rules.get(name)), 0.0))
        for name, names in process.decisions.items()
    )
    follow, found = RuleFollower(without_events(process.variables, decisions)), {}
    for number, (decision, names, _) in enumerate(decisions):
        whens: dict[str, list[Expr]] = {name: [] for name in names}
        for each in (each for each in process.alternatives if each.decision == decision):
            whens[each.name].append(each.when if each.line is None else process.lines[each.line])
        conditions = [as_expr(any_of(when > 0 for when in own)) for own in whens.values()]
        if conditions:
            available = Evaluator(at_time(conditions, 0.0))(points) > 0
            shares = follow(number, points, available)
            found[decision] = np.where(available.any(axis=0), shares.argmax(axis=0), -1).astype(np.int32)
    return found
