"""A short rule as plain data: a decision list (Rivest 1987), in which the first test that holds picks the action."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn._base.arrays import Floats
from sojourn._lang.expr import Expr, as_expr, maximum, minimum, total
from sojourn._lang.rules import Rule, argmax, cases, priority

Terms: TypeAlias = tuple[tuple[int, int], ...]  # Pairs of a feature's place and its coefficient.


class Test(NamedTuple):
    """It holds where the sum of the terms is at most the bound."""

    terms: Terms
    bound: float

    def sums(self, features: Floats) -> Floats:
        """Return the left side in each state, given a row for each feature."""
        return np.asarray(sum(coefficient * features[place] for place, coefficient in self.terms))

    def sides(self) -> tuple[Terms, bool, Terms, float]:
        """Return it as `left <= right + number`, or `>=` if the flag is false, with positive coefficients."""
        is_upper = self.terms[0][1] > 0
        sign = 1 if is_upper else -1
        left = tuple((place, sign * each) for place, each in self.terms if sign * each > 0)
        right = tuple((place, -sign * each) for place, each in self.terms if sign * each < 0)
        return left, is_upper, right, plain(sign * self.bound)


class Level(NamedTuple):
    """The amount that brings a feature up to a level; without a feature, the level itself."""

    feature: int | None
    level: float

    def wanted(self, features: Floats) -> Floats:
        return self.level - (np.zeros(features.shape[1]) if self.feature is None else features[self.feature])


class Order(NamedTuple):
    """The first of these alternatives that is available."""

    places: tuple[int, ...]


Action: TypeAlias = Level | Order


class Cases(NamedTuple):
    tests: tuple[Test, ...]
    actions: tuple[Action, ...]  # One for each test, and then the default.

    def case_of(self, features: Floats) -> NDArray[np.intp]:
        """Return the case that applies in each state."""
        case = np.full(features.shape[1], len(self.tests))
        for place, test in reversed(list(enumerate(self.tests))):
            case[test.sums(features) <= test.bound] = place
        return case

    def with_test(self, place: int, test: Test) -> Cases:
        return self._replace(tests=(*self.tests[:place], test, *self.tests[place + 1 :]))

    def with_action(self, place: int, action: Action) -> Cases:
        return self._replace(actions=(*self.actions[:place], action, *self.actions[place + 1 :]))

    def with_case(self, place: int, test: Test, action: Action) -> Cases:
        tests, actions = self
        return Cases((*tests[:place], test, *tests[place:]), (*actions[:place], action, *actions[place:]))

    def without(self, place: int) -> Cases:
        """Leave out one case. Without the default, the last test's action takes its place."""
        tests, actions = self
        test = min(place, len(tests) - 1)
        return Cases(tests[:test] + tests[test + 1 :], actions[:place] + actions[place + 1 :])

    @property
    def features(self) -> set[int | None]:
        """The places of the features that it reads."""
        levels = {action.feature for action in self.actions if isinstance(action, Level)}
        return levels | {place for test in self.tests for place, _ in test.terms}

    @property
    def complexity(self) -> float:
        levels = sum(isinstance(action, Level) and action.feature is not None for action in self.actions)
        return sum(1 + complexity(test.terms) for test in self.tests) + levels / 4


def complexity(terms: Terms) -> float:
    """Return how much harder a line is to read than a test on one feature."""
    return len(terms) - 1 + sum(abs(coefficient) - 1 for _, coefficient in terms) / 10


def plain(number: float) -> float:
    """Return a whole number as an int, which prints without a point."""
    return int(number) if float(number).is_integer() else float(number)


class Decision(NamedTuple):
    name: str
    alternatives: Sequence[str]
    amounts: Sequence[int] | None  # By alternative, if the decision is an amount.
    may_leave: bool = False  # A pool without idling, whose last alternative leaves customers to later pools.

    def ranked(self, order: Order) -> tuple[int, ...]:
        """Return an order's places, without a leaving that comes last and so leaves nobody."""
        is_void = self.may_leave and order.places[-1] == len(self.alternatives) - 1
        return order.places[:-1] if is_void else order.places

    def rule(self, found: Cases, features: Sequence[Expr], always_available: Sequence[bool] = ()) -> Rule:
        """Return the rule. `always_available` says, by case, that an amount needs no fallback."""
        flags = always_available or [False] * len(found.actions)
        rules = [self._action(action, features, flag) for action, flag in zip(found.actions, flags, strict=True)]
        conditions = [_condition(test, features) for test in found.tests]
        return cases(*zip(conditions, rules, strict=False), default=rules[-1]) if conditions else rules[0]

    def _action(self, action: Action, features: Sequence[Expr], is_available: bool) -> Rule:
        if isinstance(action, Order):
            return priority(*(self.alternatives[place] for place in self.ranked(action)))
        assert self.amounts is not None
        wanted = as_expr(plain(action.level))
        if action.feature is not None:
            wanted = minimum(maximum(wanted - features[action.feature], min(self.amounts)), max(self.amounts))
        if is_available:
            return Rule("amount", (), (wanted,))
        return argmax({amount: -abs(wanted - amount) for amount in sorted(self.amounts)})


def _condition(test: Test, features: Sequence[Expr]) -> Expr:
    left, is_upper, right, number = test.sides()
    one, other = (
        total([features[place] if each == 1 else each * features[place] for place, each in side])
        for side in (left, right)
    )
    limit = as_expr(number) if not right else other if not number else other + number if number > 0 else other - -number
    return one <= limit if is_upper else one >= limit
