"""Cutting an infinite state space into finitely many regions, on each of which the expressions are polynomials.

A region is a box of integers with some linear inequalities. An expression is evaluated on all of it at once, in
exact arithmetic. When a comparison may go either way there, the region is cut in two and the evaluation starts again.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple, NoReturn, TypeVar

import numpy as np

from sojourn._analysis.truncation.proof.polynomials import (
    Number,
    Polynomial,
    combine,
    constant,
    degree,
    exact,
    is_constant,
    minus,
    product,
    times,
)
from sojourn._lang.expr import COMPARISONS, Expr, Parameter, Variable

_Found = TypeVar("_Found")

_MOST_REGIONS = 3000
_MOST_ENTRIES = 64  # Of a table, that get a region each.
_HIGHEST_POWER = 4
_NEAR_TIE = Fraction(1, 2**44)  # The engine compares doubles, so a comparison this close may go either way.
_LIBRARY_ERROR = 2.0**-44  # Of exp, log and pow, and of rounding their arguments, with room to spare.

_ON_NUMBERS = {
    **{name: getattr(np, name) for name in ("add", "subtract", "multiply", "divide", "floor_divide", "power")},
    **{name: getattr(np, name) for name in ("abs", "exp", "log", "sqrt", "minimum", "maximum")},
    **{name: getattr(np, name) for name in ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")},
    "modulo": np.mod,
    "negate": np.negative,
}


class Unprovable(Exception):
    """The model has something that the proof does not cover, or the time has run out."""


class TooIntricate(Unprovable):
    """The model has too many regions, phases or moves, and wider limits will not help."""


def check_time(deadline: float) -> None:
    if time.monotonic() > deadline:
        raise Unprovable


class _Cut(Exception):
    """Its arguments are the two parts of the region, of which an empty one is None."""


class Region(NamedTuple):
    low: tuple[float, ...]  # By variable: an integer, or infinite.
    high: tuple[float, ...]
    inequalities: tuple[Polynomial, ...] = ()  # Linear in the variables, and not negative here.
    answers: Mapping[Hashable, bool] = {}  # To the comparisons by which it was cut.

    def where(self, inequality: Polynomial) -> Region | None:
        """Return the part in which a linear function of the variables is not negative, or None if there is none."""
        low, high, kept = list(self.low), list(self.high), []
        for each in (inequality, *self.inequalities, inequality):
            slopes = {monomial[0]: slope for monomial, slope in each.items() if monomial}
            tops = {at: _scaled(slope, high[at] if slope > 0 else low[at]) for at, slope in slopes.items()}
            if each.get((), 0) + sum(tops.values()) < 0:
                return None
            for at, slope in slopes.items():
                if (rest := each.get((), 0) + sum(top for other, top in tops.items() if other != at)) == math.inf:
                    continue
                if slope > 0:
                    low[at] = max(low[at], -(rest // slope))
                else:
                    high[at] = min(high[at], rest // -slope)
                if low[at] > high[at]:
                    return None
        for each in (*self.inequalities, inequality):
            bottoms = (_scaled(slope, low[at[0]] if slope > 0 else high[at[0]]) for at, slope in each.items() if at)
            if each.get((), 0) + sum(bottoms) < 0:
                kept.append(each)
        return Region(tuple(low), tuple(high), tuple(kept), self.answers)


def _scaled(factor: Number, end: Number) -> Number:
    return factor * end if abs(end) != math.inf else end if factor > 0 else -end


def explore(regions: Iterable[Region], read: Callable[[Algebra], _Found], deadline: float) -> Iterator[_Found]:
    """Yield what `read` finds on each of some smaller regions that cover these."""
    pending = list(regions)
    for _ in range(2 * _MOST_REGIONS):
        if not pending:
            return
        check_time(deadline)
        try:
            found = read(Algebra(pending.pop()))
        except _Cut as cut:
            pending += [part for part in cut.args if part is not None]
        except (RecursionError, OverflowError):
            raise Unprovable from None
        else:
            yield found
    raise TooIntricate


class Algebra:
    """Expressions on one region, as polynomials in symbols that run from 0 to their `spans`.

    The first symbols are the variables' distances from a corner of the box. Each further one stands for a function
    that is no polynomial, whose range comes from interval arithmetic.
    """

    def __init__(self, region: Region) -> None:
        self.region = region
        self.spans: list[Number] = [high - low for low, high in zip(region.low, region.high, strict=True)]
        self.point: list[Polynomial] = []  # By variable.
        for at, (low, high) in enumerate(zip(region.low, region.high, strict=True)):
            if low == -math.inf and high == math.inf:
                raise _Cut(region.where({(at,): 1}), region.where({(at,): -1, (): -1}))
            corner, sign = (high, -1) if low == -math.inf else (low, 1)
            self.point.append(constant(corner) | ({(at,): sign} if low < high else {}))
        self.facts = [  # Polynomials that are not negative here.
            combine(*((slope, self.point[at[0]] if at else constant(1)) for at, slope in each.items()))
            for each in region.inequalities
        ]
        self._drivers = [{at} for at in range(len(self.point))]  # By symbol, the variables that take it to infinity.
        self._values: dict[int, Polynomial] = {}

    def least(self, polynomial: Polynomial) -> Number:
        """Return a lower bound: over the box, after subtracting the best multiple of one fact."""
        best = self.least_on_box(polynomial)
        for fact in self.facts if not is_constant(polynomial) else ():
            ratios = {Fraction(polynomial[at]) / slope for at, slope in fact.items() if at and at in polynomial}
            for ratio in ratios:
                if ratio > 0:
                    best = max(best, self.least_on_box(combine((1, polynomial), (-ratio, fact))))
        return best

    def greatest(self, polynomial: Polynomial) -> Number:
        return -self.least(combine((-1, polynomial)))

    def least_on_box(self, polynomial: Polynomial) -> Number:
        least = polynomial.get((), 0)
        for monomial, coefficient in polynomial.items():
            if monomial and coefficient < 0:
                least += _scaled(coefficient, math.prod(self.spans[at] for at in monomial))
        return least

    def unbounded(self, monomial: tuple[int, ...]) -> list[int]:
        """Return the factors that have no upper limit."""
        return [at for at in monomial if self.spans[at] == math.inf]

    def drivers(self, polynomial: Polynomial) -> set[int]:
        """Return the variables that take the polynomial to infinity, whatever the others do."""
        if self.least_on_box(polynomial) == -math.inf:
            return set()
        rising = [monomial for monomial, coefficient in polynomial.items() if monomial and coefficient > 0]
        found = [set.intersection(*(self._drivers[at] for at in monomial)) for monomial in rising]
        return {at for each in found for at in each if self.spans[at] == math.inf}

    def pin(self, polynomial: Polynomial) -> Number:
        """Return the value, once the region is small enough for it to have only one."""
        for at in (at for monomial in polynomial for at in monomial):
            if at >= len(self.point) or self.spans[at] == math.inf:
                raise Unprovable
            middle = (self.region.low[at] + self.region.high[at]) // 2
            raise _Cut(self.region.where({(at,): -1, (): middle}), self.region.where({(at,): 1, (): -middle - 1}))
        return polynomial.get((), 0)

    def is_positive(self, polynomial: Polynomial, key: Hashable, *, or_zero: bool) -> bool:
        """Return the answer, once the region is small enough for it to have only one. `key` names the question."""
        if is_constant(polynomial):
            return polynomial.get((), 0) > 0 or (or_zero and not polynomial)
        if key in self.region.answers:
            return self.region.answers[key]
        linear = self._in_variables(polynomial)
        if linear is not None and all(Fraction(each).denominator == 1 for each in linear.values()):
            yes_from, no_from = (0, -1) if or_zero else (1, 0)
            surely, surely_not = self.least(polynomial) > no_from, self.greatest(polynomial) < yes_from
        else:
            no_from = 0 if linear is None else _NEAR_TIE * (abs(linear.get((), 0)) + abs(polynomial.get((), 0)))
            yes_from = -no_from
            least, greatest = self.least(polynomial), self.greatest(polynomial)
            surely = least > no_from or (or_zero and least == no_from)
            surely_not = greatest < yes_from or (not or_zero and greatest == yes_from)
        if surely or surely_not:
            return bool(surely)
        parts = []
        for answer, sign, edge in (True, 1, yes_from), (False, -1, no_from):
            part = self.region._replace(answers={**self.region.answers, key: answer})
            # Without a linear inequality to cut by, both answers are taken to be possible everywhere.
            parts.append(part if linear is None else part.where(combine((sign, linear), (-sign, constant(edge)))))
        raise _Cut(*parts)

    def _in_variables(self, polynomial: Polynomial) -> Polynomial | None:
        if any(len(monomial) > 1 or (monomial and monomial[0] >= len(self.point)) for monomial in polynomial):
            return None
        terms = [(1, constant(polynomial.get((), 0)))]
        for at, slope in polynomial.items():
            if at:
                point = self.point[at[0]]
                terms.append((slope * point[at], {at: 1, (): -point.get((), 0)}))
        return combine(*terms)

    def holds(self, condition: Expr | None) -> bool:
        return condition is None or bool(self.pin(self.value(condition)))

    def value(self, expr: Expr | None) -> Polynomial:
        """The caller keeps `expr` alive, since it is known by its `id`."""
        if expr is None:
            return {}
        if id(expr) not in self._values:
            self._values[id(expr)] = self._evaluate(expr)
        return self._values[id(expr)]

    def _evaluate(self, expr: Expr) -> Polynomial:
        operands = expr._operands
        match expr._op:
            case "variable" if isinstance(expr, Variable):
                return self.point[expr._index]
            case "parameter" if isinstance(expr, Parameter):
                return _number(expr._number)
            case "constant":
                return _number(expr._value)
            case "where":
                return self.value(operands[1] if self.holds(operands[0]) else operands[2])
            case "both":
                return constant(int(all(map(self.holds, operands))))
            case "either":
                return constant(int(any(map(self.holds, operands))))
            case "invert":
                return constant(int(not self.holds(operands[0])))
            case "lookup":
                return self._lookup(expr)
        if expr._op not in _ON_NUMBERS:
            raise Unprovable
        if len(operands) == 2 and math.isinf(end := _literal(operands[1])):
            return self._with_infinity(expr._op, self.value(operands[0]), end)
        values = [self.value(operand) for operand in operands]
        if all(map(is_constant, values)):  # In doubles, as the engine has it.
            with np.errstate(all="ignore"):
                return _number(float(_ON_NUMBERS[expr._op](*(float(each.get((), 0)) for each in values))))
        return self._operate(expr._op, id(expr), values[0], values[-1])

    @staticmethod
    def _with_infinity(op: str, a: Polynomial, end: float) -> Polynomial:
        """Users write an infinite patience, or infinitely many servers."""
        if op == ("minimum" if end > 0 else "maximum"):
            return a
        return _number(float(_ON_NUMBERS[op](0.0, end))) if op == "divide" or op in COMPARISONS else _give_up()

    def _operate(self, op: str, key: int, a: Polynomial, b: Polynomial) -> Polynomial:
        match op:
            case "add":
                return combine((1, a), (1, b))
            case "subtract":
                return minus(a, b)
            case "negate":
                return minus({}, a)
            case "multiply":
                return times(a, b)
            case "abs":
                return a if self.is_positive(a, key, or_zero=True) else minus({}, a)
            case "minimum" | "maximum":
                return self._extreme(key, a, b, greatest=op == "maximum")
            case "less" | "less_equal" | "greater" | "greater_equal":
                gap = minus(b, a) if op.startswith("less") else minus(a, b)
                return constant(int(self.is_positive(gap, key, or_zero=op.endswith("equal"))))
            case "equal" | "not_equal":
                gaps = enumerate((minus(a, b), minus(b, a)))
                is_equal = all(self.is_positive(gap, (key, side), or_zero=True) for side, gap in gaps)
                return constant(int(is_equal == (op == "equal")))
            case "divide":
                return self._quotient(a, b)
            case "floor_divide" | "modulo":
                return self._division(op, a, b)
            case "power":
                return self._power(a, b)
            case "sqrt":
                return self._power(a, constant(Fraction(1, 2)))
        return self._increasing(np.exp if op == "exp" else np.log, a, is_concave=op == "log")

    def _extreme(self, key: int, a: Polynomial, b: Polynomial, *, greatest: bool) -> Polynomial:
        if self.least(minus(b, a)) >= 0:  # A tie needs no region of its own.
            return b if greatest else a
        return a if self.is_positive(minus(a, b), key, or_zero=True) == greatest else b

    def _quotient(self, a: Polynomial, b: Polynomial) -> Polynomial:
        if is_constant(b) and b:
            return combine((1 / Fraction(b[()]), a))
        if self.greatest(b) < 0:
            a, b = minus({}, a), minus({}, b)
        low, high = self.least(b), self.greatest(b)
        if low <= 0:
            raise Unprovable
        # Dividing out the leading term keeps a ratio such as x / (x + 1) bounded.
        leading = max(b, key=len)
        whole = Fraction(a.get(leading, 0)) / b[leading]
        reciprocal = self._symbol(0 if high == math.inf else 1 / Fraction(high), 1 / Fraction(low))
        return combine((1, constant(whole)), (1, times(combine((1, a), (-whole, b)), reciprocal)))

    def _division(self, op: str, a: Polynomial, b: Polynomial) -> Polynomial:
        if not is_constant(b) or (divisor := b.get((), 0)) <= 0:
            raise Unprovable
        is_linear = self._in_variables(a) is not None
        if is_linear and not any(slope % divisor for monomial, slope in a.items() if monomial):
            remainder = constant(a.get((), 0) % divisor)
        elif is_linear and self.greatest(a) - self.least(a) < _MOST_ENTRIES:
            remainder = constant(self.pin(a) % divisor)
        else:
            remainder = self._symbol(0, divisor)
        return remainder if op == "modulo" else self._quotient(minus(a, remainder), b)

    def _power(self, a: Polynomial, b: Polynomial) -> Polynomial:
        if not is_constant(b):
            logarithm = self._increasing(np.log, a, is_concave=True)
            return self._increasing(np.exp, times(logarithm, b), is_concave=False)
        if (exponent := b.get((), 0)) < 0:
            return self._quotient({(): 1}, self._power(a, constant(-exponent)))
        if exponent * degree(a) > _HIGHEST_POWER:
            return self._increasing(lambda x: x ** float(exponent), a, is_concave=False, domain=0)
        whole = product([a] * int(exponent))
        if not (rest := float(exponent % 1)):
            return whole
        return times(whole, self._increasing(lambda x: x**rest, a, is_concave=True, domain=0))

    def _increasing(
        self, function: Callable[[float], float], a: Polynomial, *, is_concave: bool, domain: float = -math.inf
    ) -> Polynomial:
        """Enclose a function that rises to infinity. The concave ones are log and roots, which stay below 1 + a."""
        ends = np.array([self.least(a), self.greatest(a)], dtype=float)
        if ends[0] < domain:
            raise Unprovable
        with np.errstate(all="ignore"):
            low, high = (
                float(function(end * (1 + side * np.sign(end) * _LIBRARY_ERROR))) for side, end in _sided(ends)
            )
        low = min(low, 1e300)  # It may have overflowed.
        value = self._symbol(
            _number(low - abs(low) * _LIBRARY_ERROR).get((), 0),
            high if high == math.inf else _number(high + abs(high) * _LIBRARY_ERROR + 1e-300)[()],
            self.drivers(a),
        )
        if is_concave and high == math.inf:
            self.facts.append(combine((1, a), (1, {(): 1}), (-1, value)))
        return value

    def _lookup(self, expr: Expr) -> Polynomial:
        window: list[slice] = []
        for index, length in zip(map(self.value, expr._operands), expr._value.shape, strict=True):
            low, high = self.least(index), self.greatest(index)
            if high - low < _MOST_ENTRIES and self._in_variables(index) is not None:
                low = high = self.pin(index)
            if low < 0 or high >= length or math.ceil(low) > high:
                raise Unprovable
            window.append(slice(math.ceil(low), math.floor(high) + 1))
        entries = expr._value[tuple(window)]
        low, high = (_number(float(end)).get((), 0) for end in (entries.min(), entries.max()))
        if expr._is_condition and low < high:
            return constant(int(self.is_positive(self._symbol(low, high), id(expr), or_zero=False)))
        return self._symbol(low, high)

    def _symbol(self, low: Number, high: Number, drivers: Iterable[int] = ()) -> Polynomial:
        """Return a new quantity of which only the range is known."""
        if low == high:
            return constant(low)
        self.spans.append(high - low)
        self._drivers.append(set(drivers))
        return constant(low) | {(len(self.spans) - 1,): 1}


def _sided(ends: Iterable[float]) -> Iterator[tuple[int, float]]:
    return zip((-1, 1), ends, strict=True)


def _literal(expr: Expr) -> float:
    return float(expr._value) if expr._op == "constant" else 0.0


def _number(number: float) -> Polynomial:
    return constant(exact(number)) if math.isfinite(number) else _give_up()


def _give_up() -> NoReturn:
    raise Unprovable
