"""Checking the names, expressions and effects that users give a model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from sojourn._base.errors import ModelError, WrongType, whole_number
from sojourn._base.scope import check_not_shared
from sojourn._lang.description import (
    Description,
    Effect,
    EventData,
)
from sojourn._lang.draws import Amount, Source
from sojourn._lang.expr import (
    MAX_COORDINATE,
    Expr,
    ExprLike,
    Variable,
    as_expr,
    as_truth,
    brief,
)
from sojourn._lang.signals import Signal, signals_in, split_cost

Changes: TypeAlias = "Mapping[Any, ExprLike] | Iterable[tuple[Expr, ExprLike]] | None"

_RANDOM = (Source, Amount)


def check_editable(description: Description) -> None:
    check_not_shared(description)
    if description.arrays is not None:
        raise ModelError("an imported model cannot be added to: change its arrays and import it again")


def check_name(name: object, kind: str, taken: Iterable[str] = (), within: str = "") -> None:
    if not isinstance(name, str) or not name:
        raise WrongType(f"the name of {kind}{within} must be a string that is not empty, not {name!r}")
    if name in taken:
        raise ModelError(f"the name {name!r} is used twice for {kind}{within}")


def repeated_decision(name: str) -> ModelError:
    return ModelError(
        f"the name {name!r} is used twice for a decision. Each control, amount and event with choices needs a name "
        "of its own; only events in different options of one control may share one."
    )


def draw_pattern(leaves: list[Source | Amount]) -> tuple[int, ...]:
    """Return, for each use of a draw, the place of that draw's first use."""
    keys = [leaf._key for leaf in leaves if isinstance(leaf, Source)]
    return tuple(map(keys.index, keys))


def signal_beside_draw(place: str) -> ModelError:
    return ModelError(f"{place} cannot have both a signal and a draw or amount; move those to a stage")


def amount_and_draws(
    description: Description, data: EventData, own: list[Source | Amount], place: str
) -> tuple[Amount | None, frozenset[str]]:
    """Return the amount and the draws that an event has with these too. No other event may have them."""
    amount, draws = data.amount, set(data.draws)
    others = description.events() if own else []
    for leaf in own:
        for other in others:
            if other is not data and (leaf._key in other.draws or leaf._key == getattr(other.amount, "_key", None)):
                what = f"the amount {leaf.name!r}" if isinstance(leaf, Amount) else "a draw"
                raise ModelError(
                    f"{place} uses {what} that belongs to {other.name!r}. To use one number in two events or stages, "
                    "keep it in a variable; for another number, make another."
                )
        if isinstance(leaf, Source):
            draws.add(leaf._key)
        elif amount is not None and amount._key != leaf._key:
            raise ModelError(
                f"{place} has the amounts {amount.name!r} and {leaf.name!r}, but can have only one. "
                "Give the other a stage of its own."
            )
        else:
            amount = leaf
    return amount, frozenset(draws)


def checked_coordinate(value: object, role: str, variable: str) -> int:
    if type(value) is int and abs(value) <= MAX_COORDINATE:
        return value
    if isinstance(value, Expr):
        raise WrongType(
            f"the {role} of variable {variable!r} must be an integer, not the expression {brief(value)}: "
            "what shapes the states cannot be a parameter or another variable here. Use a number, or a require."
        )
    number = whole_number(value, f"the {role} of variable {variable!r}")
    if abs(number) > MAX_COORDINATE:
        raise ModelError(f"variable {variable!r} has {role}={number}, but must stay within {MAX_COORDINATE:,} of 0")
    return number


def checked_expr(
    description: Description, value: object, what: str, signal: Signal | None = None, allow: tuple[type, ...] = ()
) -> Expr:
    return description.check(as_expr(value, what), what, signal, allow)


def checked_when(description: Description, when: object, place: str, allow: tuple[type, ...] = ()) -> Expr:
    what = f"the `when` of {place}"
    return description.check(as_truth(when, what), what, allow=allow)


def checked_effect(
    description: Description,
    place: str,
    step: Changes,
    to: Changes,
    when: object,
    cost: object,
    reward: object,
    signal: Signal | None = None,
) -> Effect:
    steps: dict[int, Expr] = {}
    for variable, change in _pairs(description, step, f"the `step` of {place}"):
        steps[variable._index] = steps[variable._index] + change if variable._index in steps else change
    targets: dict[int, Expr] = {}
    for variable, target in _pairs(description, to, f"the `to` of {place}"):
        if variable._index in targets:
            raise ModelError(f"{place} sets the variable {variable.name!r} twice")
        targets[variable._index] = target

    amount = None if _is_left_out(cost) else checked_expr(description, cost, f"the cost of {place}", signal, _RANDOM)
    if not _is_left_out(reward):
        earned = checked_expr(description, reward, f"the reward of {place}", signal, _RANDOM)
        amount = -earned if amount is None else amount - earned
    by_signal = None
    if amount is not None and signal is not None and list(signals_in(amount)):
        amount, by_signal = split_cost(amount, f"the cost, less the reward, of {place}")
    guard = None if when is True else checked_when(description, when, place, (Amount,))
    return Effect(steps, targets, guard, amount, by_signal)


def _is_left_out(value: object) -> bool:
    return isinstance(value, (int, float)) and value == 0


def _pairs(description: Description, changes: Changes, what: str) -> list[tuple[Variable, Expr]]:
    if changes is None:
        return []
    try:
        given = [(key, value) for key, value in (changes.items() if isinstance(changes, (dict, Mapping)) else changes)]
    except (TypeError, ValueError) as error:
        raise WrongType(f"{what} must be a dict such as {{x: +1}}, or a list of pairs, not {changes!r:.100}") from error
    pairs = []
    for key, value in given:
        if not isinstance(key, Variable):
            raise WrongType(f"{what} must have variables as its keys, as `var` returns them, not {key!r:.100}")
        description.check(key, what)
        pairs.append((key, checked_expr(description, value, what, allow=_RANDOM)))
    return pairs


def check_apart(description: Description, place: str, step: Mapping[int, Expr], to: Mapping[int, Expr]) -> None:
    if both := step.keys() & to.keys():
        name = description.variables[min(both)].name
        raise ModelError(f"{place} has both `step` and `to` for the variable {name!r}; give only one of them")
