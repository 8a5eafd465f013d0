"""Short rules in words."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn._engine import Solved
from sojourn._lang.network.parts import IDLE
from sojourn._search.cases import Action, Cases, Decision, Level, Order, Terms, Test, plain
from sojourn._search.scenario import Scenario

_LEAVE = "leave them to free servers of later pools"


class Use(NamedTuple):
    """What one case does, over all the states in which it applies."""

    taken: frozenset[int]  # The alternatives.
    is_available: bool  # Whether the amount that it asks for can always be had.
    is_capped: bool  # Whether the greatest amount ever falls short of its level.


class Case(NamedTuple):
    """One line of a card."""

    when: str  # Such as "if jobs is at most 3", "otherwise" or "always".
    action: str  # What to do, in words.
    order: tuple[str, ...]  # The alternatives that it takes, by priority. Empty where it names an amount.

    def __str__(self) -> str:
        return f"{self.when}: {self.action}"


def uses_of(decision: Decision, found: Cases, scenarios: Sequence[Scenario], solutions: Sequence[Solved]) -> list[Use]:
    """Return the use of each case, given the rules' evaluation in each scenario."""
    pairs = zip(scenarios, solutions, strict=True)
    tables, picks = zip(*(scenario.picks(decision, found, solved) for scenario, solved in pairs), strict=True)
    features, taken = np.concatenate(tables, axis=1), np.concatenate(picks)
    case, uses = found.case_of(features), []
    for place, action in enumerate(found.actions):
        own, is_available, is_capped = taken[case == place], False, False
        if isinstance(action, Level):
            amounts, wanted = np.array(decision.amounts), action.wanted(features[:, case == place])
            is_available = bool((amounts[own] == np.clip(wanted, amounts.min(), amounts.max())).all())
            is_capped = bool((wanted > amounts.max()).any())
        uses.append(Use(frozenset(np.unique(own).tolist()), is_available, is_capped))
    return uses


def in_words(decision: Decision, found: Cases, uses: Sequence[Use], names: Sequence[str]) -> tuple[Case, ...]:
    whens = [f"{'otherwise, if' if place else 'if'} {_test(test, names)}" for place, test in enumerate(found.tests)]
    whens.append("otherwise" if whens else "always")
    return tuple(_case(decision, *each, names) for each in zip(whens, found.actions, uses, strict=True))


def _test(test: Test, names: Sequence[str]) -> str:
    def side(terms: Terms) -> str:
        return " + ".join(names[place] if each == 1 else f"{each} × {names[place]}" for place, each in terms)

    left, is_upper, right, number = test.sides()
    offset = f" {'+' if number > 0 else '-'} {abs(number)}" if number else ""
    return f"{side(left)} is at {'most' if is_upper else 'least'} {side(right) + offset if right else number}"


def _case(decision: Decision, when: str, action: Action, use: Use, names: Sequence[str]) -> Case:
    if isinstance(action, Order):
        # Those that are never reached would only confuse. A rule can leave customers less often than the optimum can.
        is_whole = decision.may_leave or not use.taken
        order = tuple(decision.alternatives[each] for each in decision.ranked(action) if is_whole or each in use.taken)
        first, *rest = (_LEAVE if decision.may_leave and name == IDLE else name for name in order)
        return Case(when, f"{first} (failing that: {', then '.join(rest)})" if rest else first, order)
    assert decision.amounts is not None
    text = f"{plain(action.level)}"
    if action.feature is not None:
        text = f"bring {names[action.feature]} up to {text}"
        text += f", by at least {min(decision.amounts)}" if min(decision.amounts) > 0 else ""
        text += f", or down to it by at most {-min(decision.amounts)}" if min(decision.amounts) < 0 else ""
        text += f", adding at most {max(decision.amounts)}" if use.is_capped else ""
    return Case(when, text if use.is_available else f"{text} (or the nearest possible)", ())
