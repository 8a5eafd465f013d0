"""Polynomials that bound the values outside a truncation, from above and from below.

On a region, the drift `c + Q W - rate * W` is a polynomial in symbols that are not negative, and its coefficients are
linear in those of W. It is at most a level if, after adding multiples of what is known not to be negative there, no
coefficient is left positive. A linear program finds W and the multiples, and exact fractions check them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from sojourn._analysis.truncation.dynamics import Floats, Points
from sojourn._analysis.truncation.proof.generator import Generator, Piece
from sojourn._analysis.truncation.proof.polynomials import (
    Monomial,
    Number,
    Polynomial,
    combine,
    constant,
    degree,
    exact,
    minus,
    monomials,
    product,
    times,
)
from sojourn._analysis.truncation.proof.programs import Program
from sojourn._analysis.truncation.proof.regions import Algebra, Region, Unprovable, check_time, explore
from sojourn._lang.expr import Expr, as_expr, lookup, maximum, total

_MOST_PHASES = 200
_MOST_TERMS = 1500
_MOST_WORK = 100_000  # Terms times moves, over all regions: a few seconds.
_HIGHEST_DEGREE = 5
_MARGIN = 1e-7  # Of each term of a row, so that the program's own rounding cannot break the inequality.
_ROUNDS = 4
_MOST_AXES, _OFF_AXIS = 5, 0.01  # For which V gets a piece each, and the weight of the other terms in that.
_SHRINKING = 0.99  # A function from below stays this far under the values, which it must not cross.


class Term(NamedTuple):
    phase: int | None  # The leading terms are the same in all phases, or a change of phase would outweigh the drift.
    monomial: Monomial  # In the variables.


class Lyapunov(NamedTuple):
    """The greatest of some polynomials in the long variables, for each phase: a combination of the short ones."""

    phases: dict[int, range]  # By variable.
    pieces: tuple[dict[Term, float], ...]  # The coefficients of each polynomial.

    def expression(self, point: Sequence[Expr], side: int) -> Expr:
        """Return the function at a point, rounded up for the side +1 and down for -1."""
        return reduce(maximum, [self._polynomial(each, point, side) for each in self.pieces or [{}]])

    def _polynomial(self, coefficients: dict[Term, float], point: Sequence[Expr], side: int) -> Expr:
        phase, count = as_expr(0), 1
        for at, values in self.phases.items():
            phase, count = phase * len(values) + (point[at] - values.start), count * len(values)
        tables: dict[Monomial, Floats] = {}
        for (own, monomial), coefficient in coefficients.items():
            tables.setdefault(monomial, np.zeros(count))[slice(None) if own is None else own] = coefficient
        terms = []
        for monomial, table in tables.items():
            term = lookup(table, phase) if np.ptp(table) else as_expr(float(table[0]))
            for at in monomial:
                term = term * point[at]
            terms.append(term + side * 1e-12 * abs(term))
        return total(terms)


class Tail:
    """The model on the regions outside a truncation. `scales` are, by variable, the distances to its limits."""

    def __init__(self, generator: Generator, regions: list[Region], scales: Floats, deadline: float) -> None:
        self._generator = generator
        self._scales = scales
        self._deadline = deadline
        self.work = 0  # Terms times moves, over all regions and searches.
        self._phases: dict[int, range] = {}
        self._long: list[int] = []
        for at, (low, high) in sorted(enumerate(zip(*generator.everywhere[:2], strict=True)), key=_by_width):
            if (high - low + 1) * math.prod(map(len, self._phases.values())) <= _MOST_PHASES:
                self._phases[at] = range(int(low), int(high) + 1)
            else:
                self._long.append(at)
        self._cover = [each for each in explore(regions, self._states_in, deadline) if each is not None]
        self._pieces = list(explore([each.region for each in self._cover], self._piece_in, deadline))

    def _states_in(self, algebra: Algebra) -> Algebra | None:
        self._phase(algebra, algebra.point)
        return algebra if self._generator.has_states(algebra) else None

    def _piece_in(self, algebra: Algebra) -> Piece:
        piece = self._generator.piece(algebra)
        for move in piece.moves():
            self._phase(algebra, move.target)
        return piece

    def _phase(self, algebra: Algebra, point: Sequence[Polynomial]) -> int:
        number = 0
        for at, values in self._phases.items():
            if (value := algebra.pin(point[at])) not in values:
                raise Unprovable
            number = number * len(values) + int(value) - values.start
        return number

    @cached_property
    def least_cost(self) -> Number:
        """A lower bound on the cost per unit time, under any action."""
        least: Number = math.inf
        for piece in self._pieces:
            check_time(self._deadline)
            least = min(least, *map(piece.algebra.least, piece.costs()))
        return least

    def from_above(self, level: float, rate: float) -> Lyapunov | None:
        """Return a small W >= 0 such that, in each region, `c + Q W - rate * W <= level` for some mix of actions."""
        if not all(piece.is_exact for piece in self._pieces):
            return None
        costs = [(piece.algebra, each.cost) for piece in self._pieces for each in piece.activities]
        growth = max((len(algebra.unbounded(each)) for algebra, cost in costs for each in cost), default=0)
        search = self._search(max(growth, 1) + 1, level, rate)
        squares = np.array(
            [len(each) == search.degree and len(set(each)) == 1 for _, each in search.terms], dtype=float
        )
        if not any(piece.decisions for piece in self._pieces):
            return search.least([[1]] * len(self._pieces))[0]
        # The inequality is linear in W and in the mixes, but not in both, so they are improved in turn.
        for guess in squares * search.sizes / search.sizes.max(), None:
            for _ in range(_ROUNDS):
                mixes = search.even_mixes() if guess is None else search.best_mixes(guess)
                found, guess = search.least(mixes)
                if found is not None:
                    return search.least(search.best_mixes(guess))[0] or found
                if (guess := search.steepest(mixes, squares > 0)) is None:
                    break
        return None

    def from_below(self, level: float) -> Lyapunov | None:
        """Return the greatest of some large, positive definite quadratics V with `c + Q V >= level` for all actions."""
        if self.least_cost < level:
            return None  # Only above that level does a fraction of V serve as well.
        for piece in self._pieces:
            changes = [each for move in piece.moves() for each in (move.rate, *piece.jumps(move))]
            if any(piece.algebra.unbounded(monomial) for each in changes for monomial in each):
                return None  # The theorem needs bounded rates and jumps.
        return self._search(2, level, 0).greatest()

    def _search(self, order: int, level: float, rate: float) -> _LyapunovSearch:
        if order > _HIGHEST_DEGREE or math.comb(len(self._long) + order, order) > _MOST_TERMS:
            raise Unprovable
        every = monomials(self._long, order)
        phases = range(math.prod(map(len, self._phases.values())))
        terms = [Term(None, each) for each in every if len(each) == order]
        terms += [Term(phase, each) for phase in phases for each in every if len(each) < order]
        work = len(every) * sum(1 for piece in self._pieces for _ in piece.moves())
        if len(terms) > _MOST_TERMS or work > _MOST_WORK or not self._pieces:
            raise Unprovable
        self.work += work
        return _LyapunovSearch(self, terms, level, rate)


def _by_width(variable: tuple[int, tuple[float, float]]) -> float:
    return variable[1][1] - variable[1][0]


class _Rows:
    """Some polynomials on one region, each `fixed + sum of coefficient * part`, with a row for each monomial.

    The doubles are scaled by the monomials' typical sizes, so that an entry is about what its term contributes.
    """

    def __init__(
        self, algebra: Algebra, scales: Floats, fixed: list[Polynomial], parts: list[dict[int, Polynomial]]
    ) -> None:
        self.algebra, self._fixed, self._parts = algebra, fixed, parts
        used = [*fixed, *(part for each in parts for part in each.values())]
        symbols = sorted({at for each in (*used, *algebra.facts) for monomial in each for at in monomial})
        most = max(1, *map(degree, used))
        facts = [
            *algebra.facts,
            *({(): algebra.spans[at], (at,): -1} for at in symbols if algebra.spans[at] < math.inf),
        ]
        self._facts = [times(fact, {each: 1}) for fact in facts for each in monomials(symbols, most - degree(fact))]
        rows: dict[Monomial, int] = {(): 0}
        for each in (*used, *self._facts):
            for monomial in each:
                rows.setdefault(monomial, len(rows))
        typical = [min(scales[at] if at < len(scales) else scales.max(), span) for at, span in enumerate(algebra.spans)]
        sizes = np.array([math.prod(float(typical[at]) for at in monomial) for monomial in rows])

        def column(polynomial: Polynomial) -> Floats:
            entries = np.zeros(len(rows))
            entries[[rows[monomial] for monomial in polynomial]] = list(polynomial.values())
            return np.asarray(entries * sizes)

        self.terms: Points = np.array(sorted({term for each in parts for term in each}), dtype=np.int64)
        self.fixed = np.array(list(map(column, fixed)))  # By polynomial and row.
        self.parts = np.zeros((len(fixed), len(rows), len(self.terms)))
        for place, by_term in enumerate(parts):
            for term, part in by_term.items():
                self.parts[place, :, self.terms.searchsorted(term)] = column(part)
        facts_by_row = np.reshape(list(map(column, self._facts)), (-1, len(rows))).T
        self._fact_sizes = np.maximum(np.abs(facts_by_row).max(axis=0, initial=0), 1e-300)
        self.facts = facts_by_row / self._fact_sizes
        # Where the drift must be negative for W to outweigh the cost: at the corner, and along each open axis.
        self.leading = np.array([not each or (len(each) == 1 and each[0] < len(scales)) for each in rows], dtype=float)
        self.leading *= [len(algebra.unbounded(each)) == len(each) for each in rows]

    def is_at_most_zero(self, weights: Sequence[Number], coefficients: Sequence[Number], multiples: Floats) -> bool:
        """Check one weighted sum of the polynomials, exactly."""
        terms: list[tuple[Number, Polynomial]] = []
        for weight, fixed, parts in zip(weights, self._fixed, self._parts, strict=True):
            if weight:
                terms += [(-weight, fixed), *((-weight * coefficients[at], part) for at, part in parts.items())]
        pairs = zip(np.maximum(multiples / self._fact_sizes, 0).tolist(), self._facts, strict=True)
        terms += [(-exact(each), fact) for each, fact in pairs]
        return bool(self.algebra.least_on_box(combine(*terms)) >= 0)


class _LyapunovSearch:
    def __init__(self, tail: Tail, terms: list[Term], level: float, rate: float) -> None:
        self._tail, self.terms, self._deadline = tail, terms, tail._deadline
        self.degree = len(terms[0].monomial)
        self.sizes = np.array([math.prod(tail._scales[at] for at in monomial) for _, monomial in terms])
        self._by_phase: dict[int | None, list[int]] = {}
        for place, term in enumerate(terms):
            self._by_phase.setdefault(term.phase, []).append(place)
        self._drifts = [self._drift(piece, exact(level), exact(rate)) for piece in tail._pieces]
        self._heights = list(map(self._height, tail._cover))
        self._cost_unit = max(np.abs(each.fixed).max() for each in self._drifts) or 1.0
        steepest = max((np.abs(each.parts) / self.sizes[each.terms]).max(initial=0) for each in self._drifts)
        self._height_unit = self._cost_unit / (steepest or 1.0)
        self._units = self._height_unit / self.sizes  # Of the coefficients.

    def _parts(self, algebra: Algebra, point: Sequence[Polynomial]) -> dict[int, Polynomial]:
        """Return the terms of W at a point."""
        places = self._by_phase[None] + self._by_phase[self._tail._phase(algebra, point)]
        return {place: product(point[at] for at in self.terms[place].monomial) for place in places}

    def _height(self, algebra: Algebra) -> _Rows:
        check_time(self._deadline)
        return _Rows(algebra, self._tail._scales, [{}], [self._parts(algebra, algebra.point)])

    def _drift(self, piece: Piece, level: Number, rate: Number) -> _Rows:
        check_time(self._deadline)
        here = self._parts(piece.algebra, piece.algebra.point)
        parts: list[dict[int, Polynomial]] = []
        for activity in piece.activities:
            sums = {} if parts or not rate else {place: [(-rate, part)] for place, part in here.items()}
            for move in activity.moves:
                there = self._parts(piece.algebra, move.target)
                for place in here.keys() | there.keys():
                    if change := minus(there.get(place, {}), here.get(place, {})):
                        sums.setdefault(place, []).append((1, times(move.rate, change)))
            parts.append({place: combine(*terms) for place, terms in sums.items()})
        costs = [activity.cost for activity in piece.activities]
        return _Rows(piece.algebra, self._tail._scales, [minus(costs[0], constant(level)), *costs[1:]], parts)

    def least(self, mixes: Sequence[Sequence[Number]]) -> tuple[Lyapunov | None, Floats]:
        """Return the least W that suits these weights of the activities, and its unknowns."""
        demands = [*zip(self._drifts, mixes, strict=True), *((each, [-1]) for each in self._heights)]
        return self._solve(demands, np.ones((2, len(self.terms))), 0)

    def greatest(self) -> Lyapunov | None:
        """Return the greatest of the V that rise fastest: in all, and along each axis.

        With several bottlenecks the values grow as the greatest of their workloads, which no one quadratic comes near.
        """
        demands: list[tuple[_Rows, Sequence[Number]]] = []
        for piece, rows in zip(self._tail._pieces, self._drifts, strict=True):
            demands += [(rows, [-int(at in each) for at in range(len(piece.activities))]) for each in piece.actions()]
        long, pieces = self._tail._long, []
        seen: list[Floats] = []
        is_leading = np.array([phase is None for phase, _ in self.terms])
        for axis in [None, *long] if 1 < len(long) <= _MOST_AXES else [None]:
            weights = np.array([1 if axis is None or each == (axis, axis) else _OFF_AXIS for _, each in self.terms])
            # The other terms are kept small, since they could fake its height.
            found, unknowns = self._solve(demands, np.where(is_leading, [-weights, weights], 10.0 * len(long)), 1e-6)
            if found is None:
                break
            is_new = not any(np.allclose(unknowns, each) for each in seen)
            if is_new and self._is_definite(found.pieces[0]):
                seen.append(unknowns)
                pieces.append({term: _SHRINKING * each for term, each in found.pieces[0].items()})
        return Lyapunov(self._tail._phases, tuple(pieces)) if pieces else None

    def _is_definite(self, coefficients: dict[Term, float]) -> bool:
        form = np.zeros((len(self._tail._scales),) * 2)
        for (phase, monomial), coefficient in coefficients.items():
            if phase is None:
                form[monomial] = coefficient
        form = (form + form.T)[np.ix_(self._tail._long, self._tail._long)]
        one_signed = form.min() >= 0 and min(self._tail._generator.everywhere.low) > -math.inf
        return bool(form.diagonal().min() > 0 if one_signed else np.linalg.eigvalsh(form)[0] > 1e-9 * abs(form).max())

    def _solve(
        self, demands: list[tuple[_Rows, Sequence[Number]]], prices: Floats, least_square: float
    ) -> tuple[Lyapunov | None, Floats]:
        """Find coefficients for which each weighted sum is at most 0. `prices` are for their two signs."""
        program = Program()
        plus, minus_ = (program.unknowns(len(self.terms), price) for price in prices)
        if least_square:
            squares = [len(each) == 2 and len(set(each)) == 1 for _, each in self.terms]
            rows = -np.eye(len(self.terms))[squares]
            program.at_most(np.full(len(rows), -least_square), (rows, plus), (-rows, minus_))
        multiples = []
        for each, weights in demands:
            check_time(self._deadline)
            unit = self._height_unit if each in self._heights else self._cost_unit
            shares = np.array(weights, dtype=float) / unit
            fixed = shares @ each.fixed
            parts = np.tensordot(shares, each.parts, 1) * self._units[each.terms]
            norms = np.maximum(np.abs(np.column_stack([fixed, parts, each.facts])).max(axis=1), 1e-300)[:, None]
            multiples.append((program.unknowns(each.facts.shape[1]), unit))
            program.at_most(
                -_padded(fixed) / norms[:, 0],
                (_padded(parts) / norms, plus[each.terms]),
                (_padded(-parts) / norms, minus_[each.terms]),
                (_padded(each.facts) / norms, multiples[-1][0]),
            )
        if (solution := program.minimise(self._deadline)) is None:
            return None, np.zeros(len(self.terms))
        unknowns = solution[plus] - solution[minus_]
        coefficients = (unknowns * self._units).tolist()
        fractions = list(map(exact, coefficients))
        for (each, weights), (places, unit) in zip(demands, multiples, strict=True):
            check_time(self._deadline)
            if not each.is_at_most_zero(weights, fractions, unit * solution[places]):
                return None, unknowns
        kept = {term: each for term, each in zip(self.terms, coefficients, strict=True) if each}
        return Lyapunov(self._tail._phases, (kept,)), unknowns

    def even_mixes(self) -> list[list[Number]]:
        return [_mix(piece, [1.0] * len(piece.activities)) for piece in self._tail._pieces]

    def best_mixes(self, unknowns: Floats) -> list[list[Number]]:
        """Return, by region, the weights of the activities under which this W falls fastest."""
        program, places = Program(), []
        for piece, rows in zip(self._tail._pieces, self._drifts, strict=True):
            weights = np.append(program.unknowns(1, low=1, high=1), program.unknowns(len(piece.activities) - 1))
            places.append(weights)
            for parent, members in piece.decisions:
                row = np.array([[-1.0, *[1.0] * len(members)]])
                program.at_most(np.zeros(2), (np.vstack([row, -row]), weights[[parent, *members]]))
            if piece.decisions:
                drifts = (rows.parts @ (unknowns * self._units)[rows.terms]).T
                _add_descent(program, rows, (drifts / (np.abs(drifts).max() or 1), weights), cap=1e3)
        if (solution := program.minimise(self._deadline)) is None:
            return self.even_mixes()
        return [_mix(piece, solution[each].tolist()) for piece, each in zip(self._tail._pieces, places, strict=True)]

    def steepest(self, mixes: Sequence[Sequence[Number]], squares: Iterable[bool]) -> Floats | None:
        """Return the W that comes nearest to falling everywhere, for when none does."""
        program = Program()
        unknowns = np.concatenate([program.unknowns(1, low=1 if each else -1e4, high=1e4) for each in squares])
        for rows, mix in zip(self._drifts, mixes, strict=True):
            drifts = np.tensordot(np.array(mix, dtype=float), rows.parts, 1) * self._units[rows.terms] / self._cost_unit
            _add_descent(program, rows, (drifts, unknowns[rows.terms]), cap=0.01)
        solution = program.minimise(self._deadline)
        return None if solution is None else solution[unknowns]


def _add_descent(program: Program, rows: _Rows, drifts: tuple[Floats, Points], cap: float) -> None:
    """Reward the margin by which the leading rows are negative, up to `cap`, and fine the other rows' excess."""
    count = len(rows.leading)
    program.at_most(
        np.zeros(count),
        drifts,
        (rows.facts, program.unknowns(rows.facts.shape[1])),
        (rows.leading[:, None], program.unknowns(1, -1, low=-math.inf, high=cap)),
        (-np.eye(count), program.unknowns(count, 10)),
    )


def _padded(entries: Floats) -> Floats:
    return entries + _MARGIN * np.abs(entries)


def _mix(piece: Piece, weights: list[float]) -> list[Number]:
    """Return about these weights, as fractions that add up exactly."""
    mix: list[Number] = [1] * len(weights)
    for parent, members in piece.decisions:
        parts = [max(round(weights[each] * 2**20), 0) for each in members]
        for member, part in zip(members, parts, strict=True):
            mix[member] = mix[parent] * (Fraction(part, sum(parts)) if any(parts) else Fraction(1, len(parts)))
    return mix
