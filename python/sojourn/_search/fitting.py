"""Fitting a decision list to regrets: add the case that saves most, then refit each test and action in turn."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from sojourn._base.arrays import Mask
from sojourn._engine import Floats
from sojourn._search.actions import Levels, Orders
from sojourn._search.cases import Action, Cases, Decision, Terms, Test, complexity
from sojourn._search.regrets import Regrets

_PRICE = 0.002  # Of a unit of complexity, as a share of the loss.
_MOST_PASSES = 4
_MOST_SEEDS = 5
_OTHER_TESTS = 4


def priced(loss: float, units: float) -> float:
    """Return a loss with a small charge for complexity, so that the simpler of two equal rules wins."""
    return loss + _PRICE * abs(loss) * units


class _Plane:
    """The states sorted along each of some lines. Those that agree in the lines' features share a cell."""

    def __init__(self, features: Floats, lines: list[Terms]) -> None:
        self._lines = lines
        first, last = lines[0][0][0], lines[0][-1][0]
        _, members, self._cells = np.unique(features[first] + 1j * features[last], True, True)
        cells = features[:, members]
        sums = np.round([Test(terms, 0).sums(cells) for terms in lines], 9)
        self._order = np.argsort(sums, axis=1)
        self._sums = np.take_along_axis(sums, self._order, axis=1)
        self._no_cut = np.diff(self._sums, axis=1) == 0
        self._charges = np.array([priced(1, complexity(terms)) for terms in lines])

    def best(self, if_true: Floats, if_false: Floats) -> Iterator[tuple[float, Test]]:
        """Yield the best test in each direction, after its priced loss."""
        if not self._no_cut.size:
            return
        sorted_losses = [np.bincount(self._cells, each)[self._order] for each in (if_true, if_false)]
        # Sums from either end never cancel, so the states of tiny weight still count.
        below = [np.cumsum(each, axis=1)[:, :-1] for each in sorted_losses]
        above = [np.cumsum(each[:, ::-1], axis=1)[:, -2::-1] for each in sorted_losses]
        for sign, losses in (1, below[0] + above[1]), (-1, below[1] + above[0]):
            losses[self._no_cut] = np.inf
            charged = losses.min(axis=1) * self._charges
            line = int(charged.argmin())
            if charged[line] < np.inf:
                cut = int(losses[line].argmin())
                low, high = sorted(sign * self._sums[line, cut : cut + 2])
                terms = tuple((place, sign * each) for place, each in self._lines[line])
                yield float(charged[line]), Test(terms, _between(low, high))


def _between(low: float, high: float) -> float:
    """Return a bound with few digits that `low` meets and `high` does not, whatever the rounding."""
    if float(low).is_integer() and float(high).is_integer():
        return float(low)
    middle, digits = (low + high) / 2, math.ceil(-math.log10(high - low))
    rounded = (round(float(middle), places) for places in range(digits - 1, digits + 3))
    return next((each for each in rounded if abs(each - middle) < 0.45 * (high - low)), float(middle))


class Fitter:
    def __init__(
        self, decision: Decision, regrets: Regrets, lines: Sequence[list[Terms]], poll: Callable[[], None]
    ) -> None:
        """`poll` raises when the time is up."""
        self._regrets, self._features, self._lines, self._poll = regrets, regrets.features, lines, poll
        self._actions = Orders(regrets) if decision.amounts is None else Levels(regrets, decision.amounts)
        self._fits = [Cases((), (self._actions.best(np.ones(self._features.shape[1])),))]

    def loss(self, found: Cases) -> float:
        """Return the sum of the regrets of what the rule picks."""
        return float(self._losses(found).sum())

    def fit(self, leaves: int) -> Cases:
        """Return a good rule with at most so many cases."""
        while len(self._fits) < leaves and (grown := self.grown(self._fits[-1])) != self._fits[-1]:
            self._fits.append(grown)
        return self._fits[:leaves][-1]

    def grown(self, found: Cases) -> Cases:
        """Return the rule with one more case, if that saves anything."""
        if not self.loss(found):
            return found
        case, losses, trials = found.case_of(self._features), self._losses(found), []
        for action in self._seeds(losses):
            own = self._actions.losses(action)
            for place in sorted({0, len(found.tests) // 2, len(found.tests)}):
                tests = self._tests(np.where(case >= place, own, losses), losses)
                trials += [found.with_case(place, test, action) for test in tests[:1]]
        return min([found, *map(self.refitted, sorted(trials, key=self._priced)[:3])], key=self._priced)

    def refitted(self, found: Cases) -> Cases:
        """Return the rule once no change of one test or action improves it."""
        for _ in range(_MOST_PASSES):
            before = found
            for place in range(len(found.actions)):
                found = min(found, self._with_best_action(found, place), key=self._priced)
            for place in range(len(found.tests)):
                found = min([found, *self._with_other_tests(found, place)[:1]], key=self._priced)
            if found == before:
                break
        return found

    def near(self, found: Cases) -> Iterator[Cases]:
        """Yield the rules that differ in one test or action, or lack one case."""
        case = found.case_of(self._features)
        for place, test in enumerate(found.tests):
            yield from self._with_other_tests(found, place)[:_OTHER_TESTS]
            sums = np.unique(np.round(test.sums(self._features[:, case >= place]), 9))
            cut = int(np.searchsorted(sums, test.bound, side="right"))
            for moved in (cut + step for step in (-1, 1, -3, 3) if 0 < cut + step < len(sums)):
                yield found.with_test(place, test._replace(bound=_between(sums[moved - 1], sums[moved])))
        for place, action in enumerate(found.actions):
            yield self._with_best_action(found, place)
            others = (found.with_action(place, other) for other in self._actions.near(action))
            now = self.loss(found)
            yield from sorted((other for other in others if self.loss(other) != now), key=self.loss)[:2]
            if found.tests:
                yield found.without(place)

    @cached_property
    def _planes(self) -> list[_Plane]:
        return [_Plane(self._features, lines) for lines in self._lines]

    def _priced(self, found: Cases) -> tuple[float, float]:
        return priced(self.loss(found), found.complexity), found.complexity

    def _losses(self, found: Cases) -> Floats:
        case = found.case_of(self._features)
        return np.array([self._actions.losses(action) for action in found.actions])[case, np.arange(len(case))]

    def _tests(self, if_true: Floats, if_false: Floats) -> list[Test]:
        self._poll()
        found = [each for plane in self._planes for each in plane.best(if_true, if_false)]
        return [test for _, test in sorted(found, key=lambda each: each[0])]

    def _with_best_action(self, found: Cases, place: int) -> Cases:
        states = found.case_of(self._features) == place
        actions = self._best_in(states), self._actions.best(states.astype(float))  # The second may be simpler.
        return min((found.with_action(place, action) for action in actions), key=self._priced)

    def _best_in(self, states: Mask) -> Action:
        """The other states only break ties."""
        stakes = self._regrets.losses.max(axis=0)
        return self._actions.best(states + np.float64(1e-6 * ((stakes @ states) / (stakes.sum() or 1) or 1)))

    def _with_other_tests(self, found: Cases, place: int) -> list[Cases]:
        if_false = self._losses(found.without(place))
        is_reached = found.case_of(self._features) >= place
        if_true = np.where(is_reached, self._actions.losses(found.actions[place]), if_false)
        return [found.with_test(place, test) for test in self._tests(if_true, if_false)]

    def _seeds(self, losses: Floats) -> list[Action]:
        """Return actions for a new case: those that suit the states where each alternative is missed most."""
        best = np.where(self._regrets.available, self._regrets.losses, np.inf).argmin(axis=0)
        missed = np.bincount(best, losses)
        groups = [best == each for each in np.argsort(-missed)[:_MOST_SEEDS] if missed[each] > 0]
        if isinstance(self._actions, Levels):  # A level spans many amounts.
            groups += [losses > 0, *(best > each for each in np.unique(np.quantile(best, [0, 0.5])))]
        return list(dict.fromkeys(map(self._best_in, groups)))
