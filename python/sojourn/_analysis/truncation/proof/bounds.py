"""Bounds on the headline number of a model without its truncation, for average and discounted cost.

Each end comes from one solve of the finite model with exits. Its values, continued outside by a Lyapunov function,
have a Bellman residual that is bounded in every state of the infinite model, and that bounds the answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn._analysis.truncation.dynamics import Points
from sojourn._analysis.truncation.proof.exits import Exits
from sojourn._analysis.truncation.proof.generator import Generator
from sojourn._analysis.truncation.proof.lyapunov import Lyapunov, Tail
from sojourn._analysis.truncation.proof.polynomials import Number
from sojourn._analysis.truncation.proof.regions import Algebra, Region, TooIntricate, Unprovable, explore
from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError, NotConverged, TooLarge, Unstable
from sojourn._engine import Built, Context, Evaluator, Solved, lower, max_exit_rate, solve_built, variable_ranges
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, clauses
from sojourn._lang.objectives import Average, Discounted, Objective, Total
from sojourn._lang.rules import Rule

_NOTHING = Lyapunov({}, ())
_KNOWN_RULES = ("priority", "cases", "argmax", "mix", "table", "otherwise")
_ATTEMPTS = 3
_SAMPLE = 4000
_LEVEL_MARGIN, _FINAL_MARGIN = 0.2, 0.03  # Of the headline number, which may move as the limits grow.
_ROUNDING = 2.0**-47  # Of a rate times a value, in a proven residual.
_STEEPER = 1.5  # Allows for the true values to be higher at a limit than the truncated ones.


class Extension(NamedTuple):
    """Outside the truncation, `min(c + Q f) - rate * f` is on one side of `level`."""

    function: Lyapunov
    level: Number


class Extensions(NamedTuple):
    """They hold outside one truncation, and so outside every wider one."""

    below: Extension | None = None
    above: Extension | None = None
    work: float = 0  # A measure of the time that finding them took. Infinite if the model is too large for the search.

    def can_close(self, solved: Solved) -> bool:
        """Whether the two ends may meet. For an average they cannot, unless the gain lies between the two levels."""
        if self.below is None or self.above is None:
            return False
        return bool(solved.discounting[0] or self.above.level < solved.solution.headline <= self.below.level)


class End(NamedTuple):
    bound: float
    estimate: float  # What the bound would be without rounding.


class Prover:
    """Proves bounds for `description`, whose own limits all count as real."""

    def __init__(self, description: Description, objective: Objective) -> None:
        self._description = description
        self._objective = objective

    @cached_property
    def _generator(self) -> Generator | None:
        model, objective = lower(self._description), self._objective
        is_myopic = isinstance(objective, Discounted) and objective.factor == 0
        if (
            not isinstance(objective, Average | Discounted)
            or is_myopic
            or not self._description.has_plain_events
            or any(each.signal is not None for each in model.events)
        ):
            return None
        rules = [part for _, _, rule in model.decisions if isinstance(rule, Rule) for part in rule._walk()]
        if model.states != "all" or any(rule._kind not in _KNOWN_RULES for rule in rules):
            return None
        try:
            return Generator(model, variable_ranges(self._description))
        except Unprovable:
            return None

    @property
    def applies(self) -> bool:
        return self._generator is not None

    def extensions(
        self,
        solved: Solved,
        deadline: float,
        sides: Collection[int] = (-1, 1),
        truncated: Description | None = None,
        *,
        needs_both: bool = False,
        is_final: bool = False,
    ) -> Extensions:
        """Look for the Lyapunov functions of these sides, outside the limits of `truncated` or else of `solved`.

        If the headline number `is_final`, their levels can lie nearer to it, which makes the ends tighter.
        """
        if (generator := self._generator) is None or not np.isfinite(solved.solution.values).all():
            return Extensions()
        rate, factor = solved.discounting
        level = rate * factor * float(solved.solution.values.min()) if rate else solved.solution.headline
        if not math.isfinite(level):
            return Extensions()
        margin = (_FINAL_MARGIN if is_final else _LEVEL_MARGIN) * abs(level)
        truncated = truncated or solved.built.description
        scales = np.maximum(np.abs(variable_ranges(truncated)).max(axis=1), 1)
        below = above = tail = None
        try:
            regions = self._outside(self._clauses(truncated), deadline)
            tail = Tail(generator, regions, scales, deadline, must_search=needs_both)
            if (least := tail.least_cost) == -math.inf:
                return Extensions()
            below = Extension(_NOTHING, least)
            if least == math.inf:  # The truncation leaves no state out.
                return Extensions(below, Extension(_NOTHING, -math.inf))
            # Where the cost stays at the level of the answer, no margin can be had.
            goals = [level - margin, *([level + 1e-3 * margin] if least <= level + margin else [])]
            for goal in goals if 1 in sides else []:
                if (function := tail.from_above(goal, rate, *_sample(solved))) is not None:
                    above = Extension(function, goal)
                    break
            # With a choice to make, the best policy would steer for an exit that is too cheap.
            has_choice = any(each.rule is None for each in generator.model.decisions)
            is_wanted = -1 in sides and (above or 1 not in sides) and has_choice and not rate
            if is_wanted and (function := tail.from_below(level + margin)) is not None:
                below = Extension(function, level + margin)
        except TooIntricate:
            return Extensions(below, above, math.inf)
        except (Unprovable, OverflowError):
            pass
        return Extensions(below, above, tail.work if tail else 0)

    def _clauses(self, truncated: Description) -> list[Expr]:
        own = {id(limit.condition) for limit in self._description.limits}
        added = [limit.condition for limit in truncated.limits if id(limit.condition) not in own]
        return [clause for condition in added for clause in clauses(condition)]

    def _outside(self, conditions: list[Expr], deadline: float) -> list[Region]:
        """Return regions that cover the points at which some condition fails. They may overlap."""
        assert self._generator is not None
        covered: list[Expr] = []
        regions: list[Region] = []
        for condition in reversed(conditions):  # A limit on the sum comes last, and may cover the others.

            def broken(algebra: Algebra, condition: Expr = condition) -> Region | None:
                return None if algebra.holds(condition) else algebra.region

            for region in explore([self._generator.everywhere], broken, deadline):
                if region is not None and not any(self._fails_on(region, each, deadline) for each in covered):
                    regions.append(region)
            covered.append(condition)
        return regions

    @staticmethod
    def _fails_on(region: Region, condition: Expr, deadline: float) -> bool:
        return not any(explore([region], lambda algebra: algebra.holds(condition), deadline))

    def refuse_if_endless(self, truncated: Description, goal: Expr | None, tol: float, context: Context) -> None:
        """Raise `Unstable` if a total is infinite even when leaving the truncation ends it."""
        try:
            generator = Generator(lower(self._description), variable_ranges(self._description))
            model, until = Exits(generator, self._clauses(truncated)).ending(goal)
            solve_built(
                Built(replace(model, parameters=truncated.parameters), context), Total(until), tol, "auto", context
            )
        except Unstable:
            raise
        except (Unprovable, ModelError, NotConverged):
            pass

    def prices(self, solved: Solved, extensions: Extensions, points: Points) -> Floats:
        """Return about how far apart the two ends put the values of these points outside."""
        assert extensions.above is not None
        variables = self._description.variables
        height = Evaluator([extensions.above.function.expression(variables, 1)])(points)[0]
        offset = self._offset(solved, extensions.above, self._heights(solved.built, extensions.above, 1), 1)
        return np.asarray(np.maximum(height + offset, 0))

    def peak(self, solved: Solved, extension: Extension) -> float:
        """Return about the greatest value of a function from above, within the limits of a solution."""
        function = extension.function.expression(self._description.variables, 1)
        return float(Evaluator([function])(_sample(solved)[0]).max())

    @staticmethod
    def _offset(solved: Solved, extension: Extension, heights: Floats, side: int) -> float:
        """Return the constant to add to the function, so that it should lie on its side of the relative values."""
        rate, factor = solved.discounting
        values = factor * solved.solution.values
        least = float(values.min())
        if side > 0:
            return max(float((_STEEPER * (values - least) - heights).max()), 0)
        # The truncated values are too low near the limits, so only the inner ones tell.
        inner = heights <= heights.max() / 16
        offset = float((values - least - heights)[inner].min(initial=0)) - 1e-3 * float(heights.max())
        return min(offset, float(extension.level) / rate - least) if rate else offset

    @staticmethod
    def _heights(built: Built, extension: Extension, side: int) -> Floats:
        """Return the function in each state, rounded towards the values."""
        return built.tabulate(extension.function.expression(built.description.variables, -side), "a Lyapunov function")

    def end(
        self,
        solved: Solved,
        extension: Extension | None,
        side: int,
        tol: float,
        context: Context,
        truncated: Description | None = None,
    ) -> End:
        """Return the lower end for the side -1, or the upper for +1, solving to `tol`.

        The exits lie at the limits of `truncated`, or else of `solved`. The extension must hold outside them.
        """
        unknown = End(side * math.inf, side * math.inf)
        if extension is None or self._generator is None or not np.isfinite(solved.solution.values).all():
            return unknown
        try:
            exits = Exits(self._generator, self._clauses(truncated or solved.built.description))
            heights = self._heights(solved.built, extension, side)
            offset = self._offset(solved, extension, heights, side)
            like = None if truncated else solved.built
            for _ in range(_ATTEMPTS):
                if context.out_of_time or not math.isfinite(offset):
                    break
                home = solved.built.points(np.array([solved.solution.values.argmin()], dtype=np.int32))
                model = exits.model(home[0].tolist(), _price(extension, offset, side))
                built = Built(replace(model, parameters=self._description.parameters), context, like=like)
                if (reference := int(built.numbers(home)[0])) < 0:
                    break
                if like is None:
                    heights = self._heights(built, extension, side)
                if like is None or solved.solution.stats.method == "multigrid":
                    # Its own start is better, and it must not stall, since the next method takes far longer.
                    reachable = max(tol, _rounding(solved, float(np.abs(heights).max()) + abs(offset)))
                    solved = solve_built(built, self._objective, reachable, "auto", context)
                else:
                    solved = solve_built(built, self._objective, tol, "auto", context, solved)
                like = built
                if (excess := _crossing(solved, reference, heights, offset, side)) <= 0:
                    return _end(solved, reference, extension.level, offset, side, context)
                offset += side * 4 * excess
        except (ModelError, NotConverged, TooLarge):
            pass  # A rule may be undefined on the moves that leave.
        return unknown


def _sample(solved: Solved) -> tuple[Points, Floats]:
    """Return some states, and their values above the least."""
    values = solved.step_factor * solved.solution.values
    numbers = np.random.default_rng(0).choice(len(values), min(len(values), _SAMPLE), replace=False).astype(np.int32)
    return solved.built.points(numbers), values[numbers] - values.min()


def _rounding(solved: Solved, price: float) -> float:
    """Return the relative width below which doubles cannot bound the answer, if the values reach this price."""
    residual = _ROUNDING * max_exit_rate(solved.built.mdp) * price
    return residual / (abs(solved.solution.headline) * (solved.discounting[0] or 1) or math.inf)


def _crossing(solved: Solved, reference: int, heights: Floats, offset: float, side: int) -> float:
    """Return by how much the values of an exit model cross the extension, at most."""
    values = solved.step_factor * solved.solution.values
    if not np.isfinite(values).all():
        raise NotConverged("the values are not finite")
    relative = values - values[reference]
    rounding = 2.0**-50 * (np.abs(relative) + np.abs(heights) + abs(offset))
    return float((side * (relative - heights - offset) + rounding).max())


def _end(solved: Solved, reference: int, level: Number, offset: float, side: int, context: Context) -> End:
    """Return the end that follows from the values of an exit model, if they do not cross the extension."""
    rate, factor = solved.discounting
    values = factor * solved.solution.values
    inside = solved.residual_range(values, context)[side > 0]
    further = max if side > 0 else min
    estimate = solved.solution.bounds[side > 0]
    if not math.isfinite(inside):
        return End(side * math.inf, side * math.inf)
    if not rate:
        return End(_outward(further(inside, level), side), float(further(estimate, level)))
    residual = Fraction(inside)
    if math.isfinite(level):
        outside = Fraction(level) - Fraction(rate) * (Fraction(offset) + Fraction(values[reference]))
        estimate += side * max(side * float(outside), 0) / (rate * factor)
        residual = further(residual, outside)
    bound = (Fraction(values[solved.built.mdp.start]) + residual / Fraction(rate)) / Fraction(factor)
    # The rate and the factor are rounded, by a few units in their last place.
    return End(_outward(bound + side * abs(bound) / 2**46, side), estimate)


def _price(extension: Extension, offset: float, side: int) -> Callable[[Sequence[Expr]], Expr]:
    return lambda point: extension.function.expression(point, side) + (offset + side * 1e-12 * abs(offset))


def _outward(number: Number, side: int) -> float:
    nearest = float(number)
    return nearest if nearest == number else math.nextafter(nearest, side * math.inf)
