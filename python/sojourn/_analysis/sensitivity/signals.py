"""How an event with a signal is shared among its choices, what the signal adds to their costs, and the derivatives."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sojourn._analysis.sensitivity.calculus import STEPPED, Calculus, no_derivative, uses
from sojourn._base.arrays import Floats, Mask
from sojourn._base.errors import ModelError
from sojourn._engine import Built, RuleFollower, SignalCosts, Solved, stretches_of
from sojourn._engine.lowering import Event
from sojourn._lang.expr import Expr, Parameter, as_expr, brief, substitute, walk
from sojourn._lang.rules import Rule, RuleLike
from sojourn._lang.signals import signals_in

if TYPE_CHECKING:
    from numpy.typing import NDArray


_SHIFT = 1e-7  # The probability that a difference quotient should move.
_LEAST_STEP, _GREATEST_STEP = 1e-10, 1e-4  # Relative to the parameter.
_NOISE = 1e-12  # In a probability.
_KINK = 0.1  # From knot to knot, a smooth density changes by less than this share.


class Portions(NamedTuple):
    """By choice and state."""

    chance: Floats
    paid: Floats  # The signal's part of the cost, times the chance.
    chance_slope: Floats
    paid_slope: Floats


def optimised_portions(
    solved: Solved,
    event: Event,
    calculus: Calculus,
    numbers: NDArray[np.int64],
    offsets: Floats,
    available: Mask,
) -> Portions:
    """The policy's limits are held. Where it never had to choose, it takes the best choice in each bin.

    `offsets` holds all else that a choice costs. It and `available` are by choice and state.
    """
    costs, slopes = SignalCosts(event), _cost_slopes(event, calculus)[1]
    stretches = stretches_of(solved, event.name, numbers.astype(np.int32))
    own = stretches.event == event.number
    choice, row = event.places_of(stretches.alternative[own]), stretches.row[own]
    begin, end = stretches.begin[own].astype(int), stretches.end[own].astype(int)
    unchosen = np.array(available.any(axis=0))
    unchosen[row] = False

    def expected(amounts: Floats) -> Floats:
        sums = np.zeros_like(offsets)
        for place, amount in enumerate(amounts):
            taken = choice == place
            np.add.at(sums[place], row[taken], costs.bins.expected(amount, begin[taken], end[taken]))
        if unchosen.any():
            sums[:, unchosen] = costs.best(offsets[:, unchosen], amounts)[1]
        return np.where(available, sums, 0)

    return Portions(expected(np.ones_like(slopes)), expected(costs.table), np.zeros_like(offsets), expected(slopes))


def ruled_portions(
    built: Built,
    event: Event,
    calculus: Calculus,
    points: NDArray[np.int64],
    available: Mask,
) -> Portions:
    """A parameter in the rule may move its cuts. Only the engine can find those, so that takes a quotient."""
    model, decision = built.lowered, event.decision
    rule = model.rule_of(decision)
    assert decision is not None
    assert rule is not None

    def follow(rule: RuleLike, of: Event = event) -> Floats:
        assert isinstance(rule, str | Rule)
        changed = model.with_rules({decision: rule}).with_event(of)
        chance, mean = RuleFollower(changed).choices(event.number, points, available)
        return np.array([chance, chance * mean])

    here = follow(rule)
    slopes = np.zeros_like(here)
    if _is_moved(rule, event, calculus.name):
        value = built.description.parameters[calculus.name]._number

        def quotients(step: float) -> list[Floats]:
            found = []
            for moved in (value + calculus.direction * step, value - calculus.direction * step):
                with suppress(ModelError):  # A probability of 0 can move only one way.
                    change = follow(_moved(rule, event, calculus.name, moved)) - here
                    found.append(calculus.direction * change / (moved - value))
            if not found:
                raise no_derivative(calculus.name, f"the rule for {event.name!r}, which holds at this value only")
            return found

        scale = abs(value) or 1.0
        steepness = float(np.abs(quotients(_SHIFT * scale)[0][0]).max()) * scale
        step = scale * float(np.clip(_SHIFT / (steepness or _SHIFT), _LEAST_STEP, _GREATEST_STEP))
        found = quotients(step)
        ahead, behind = found[0], found[-1]
        mean = (ahead + behind) / 2
        is_smooth = np.abs(ahead[0] - behind[0]).max(axis=0) <= _KINK * np.abs(mean[0]).max(axis=0) + _NOISE / step
        calculus.may_kink |= not is_smooth.all()
        slopes = np.where(is_smooth, mean, ahead)
    differentiated, table = _cost_slopes(event, calculus)
    if table.any():
        slopes[1] += follow(rule, differentiated)[1]
    return Portions(*here, *slopes)


def _cost_slopes(event: Event, calculus: Calculus) -> tuple[Event, Floats]:
    """Return the event with derivatives in place of its signal's costs, and those by choice and bin."""
    branches = (
        each if each.by_signal is None else each._replace(by_signal=calculus.slope(each.by_signal))
        for each in event.branches
    )
    differentiated = replace(event, branches=tuple(branches))
    table = SignalCosts(differentiated).table
    if not (finite := np.isfinite(table).all(axis=0)).all():
        assert event.signal is not None
        raise ModelError(
            f"the answer has no finite derivative in {calculus.name!r}, owing to a cost of event {event.name!r} at "
            f"{event.signal.name}={event.signal._bins.values[finite.argmin()]:.7g}"
        )
    return differentiated, table


def _is_moved(root: RuleLike, event: Event, name: str) -> bool:
    """Return whether a parameter moves the rule's probabilities, and refuse one that makes them jump."""
    rules = [rule for rule in root._walk() if not _is_held(rule, event)] if isinstance(root, Rule) else []
    terms = [term for rule in rules for term in rule._terms if uses(term, name)]
    for node in (node for term in terms for node in walk(term)):
        if (node._op in STEPPED or (node._is_condition and not _slides(node, event))) and uses(node, name):
            use = f"the condition {brief(node)}" if node._is_condition else brief(node)
            raise no_derivative(name, f"{use} of the rule for {event.name!r}")
    return bool(terms)


def _moved(rule: RuleLike, event: Event, name: str, value: float) -> RuleLike:
    """Return the rule with another value for one parameter."""

    def leaf_at_value(leaf: Expr) -> Expr:
        return as_expr(value) if isinstance(leaf, Parameter) and leaf.name == name else leaf

    if not isinstance(rule, Rule):
        return rule
    terms = rule._terms if _is_held(rule, event) else tuple(substitute(term, leaf_at_value) for term in rule._terms)
    return replace(rule, _parts=tuple(_moved(part, event, name, value) for part in rule._parts), _terms=terms)


def _is_held(rule: Rule, event: Event) -> bool:
    return rule._kind == "argmax" and not any(_slides(term, event) for term in rule._terms)


def _slides(expr: Expr, event: Event) -> bool:
    """Return whether the expression reads a continuous signal, along which a cut can move smoothly."""
    return event.signal is not None and event.signal._bins.positions.size > 0 and bool(list(signals_in(expr)))
