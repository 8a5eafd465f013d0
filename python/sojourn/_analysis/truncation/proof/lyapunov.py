"""Polynomials that bound the values outside a truncation, from above and from below.

On a region, the drift `c + Q W - rate * W` is a polynomial whose coefficients are linear in those of W. A linear
program finds a W that keeps it on one side of a level in every region, and exact fractions check that.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from sojourn._analysis.truncation.dynamics import Points
from sojourn._analysis.truncation.proof.generator import Generator, Piece
from sojourn._analysis.truncation.proof.inequalities import Demand, Rows, add_descent
from sojourn._analysis.truncation.proof.polynomials import (
    Monomial,
    Number,
    Polynomial,
    combine,
    constant,
    exact,
    minus,
    monomials,
    product,
    times,
)
from sojourn._analysis.truncation.proof.programs import Program
from sojourn._analysis.truncation.proof.regions import Algebra, Region, TooIntricate, Unprovable, check_time, explore
from sojourn._base.arrays import Floats, Mask
from sojourn._engine import Evaluator
from sojourn._lang.expr import Expr, as_expr, clauses, lookup, maximum, total, variables_in

_MOST_PHASES, _MOST_COMBINATIONS = 200, 20_000  # The latter count those that the limits rule out.
_MOST_TERMS = 1500
_MOST_WORK = 100_000  # Terms times moves, over all regions: a few seconds.
_HIGHEST_DEGREE = 5
_ROUNDS = 3  # Of improving W and the mixes, from each first guess.
_THRIFT = 1e-5  # The price of a coefficient that nothing else determines.
_EXPLORING = 0.05  # The share of all actions in a mix that is being judged.
_EVENNESS = 1000  # The reward for the least of the margins, over that for their mean.
_MOST_AXES, _OFF_AXIS = 5, 0.01  # Up to so many axes get a piece of V each, in which other terms weigh this.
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

    def __init__(
        self, generator: Generator, regions: list[Region], scales: Floats, deadline: float, *, must_search: bool
    ) -> None:
        """If `must_search`, give up as soon as there is too much to search, although `least_cost` could be had."""
        self._generator = generator
        self._scales = scales
        self._deadline = deadline
        self.work = 0  # Terms times moves, over all regions and searches.
        self._phases, self._allowed = _choose_phases(generator)
        self._long = [at for at in range(len(scales)) if at not in self._phases]
        regions = [each for region in regions for phase in self._allowed if (each := self._in_phase(region, phase))]
        self._cover = [each for each in explore(regions, self._states_in, deadline) if each is not None]
        self._pieces: list[Piece] = []
        self._moves = 0
        for piece in explore([each.region for each in self._cover], self._piece_in, deadline):
            self._pieces.append(piece)
            self._moves += sum(1 for _ in piece.moves())
            if must_search and self._moves * math.comb(len(self._long) + 2, 2) > _MOST_WORK:
                raise TooIntricate

    def _in_phase(self, region: Region | None, phase: int) -> Region | None:
        for at, values in reversed(self._phases.items()):
            phase, place = divmod(phase, len(values))
            for sign in 1, -1:
                region = region and region.where({(at,): sign, (): -sign * values[place]})
        return region

    def _states_in(self, algebra: Algebra) -> Algebra | None:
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

    def from_above(self, level: float, rate: float, points: Points, values: Floats) -> Lyapunov | None:
        """Return a small W >= 0 such that, in each region, `c + Q W - rate * W <= level` for some mix of actions.

        The truncated model's `values` at some `points` suggest which actions are good.
        """
        if not all(piece.is_exact for piece in self._pieces):
            return None
        costs = [(piece.algebra, each.cost) for piece in self._pieces for each in piece.activities]
        growth = max((len(algebra.unbounded(each)) for algebra, cost in costs for each in cost), default=0)
        search = self._search(max(growth, 1) + 1, level, rate)
        if not any(piece.decisions for piece in self._pieces):
            return search.least([[1]] * len(self._pieces))[0]
        # The inequality is linear in W and in the mixes, but not in both, so they are improved in turn.
        for guess in search.fitted(points, values), search.squares * search.sizes / search.sizes.max(), None:
            for _ in range(_ROUNDS):
                mixes = search.even_mixes() if guess is None else search.best_mixes(guess)
                found, guess = search.least(mixes)
                if found is not None:
                    other, unknowns = search.least(search.best_mixes(guess))
                    return other if other and np.abs(unknowns).sum() < 1.3 * np.abs(guess).sum() else found
                if (guess := search.steepest(mixes)) is None:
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
        if order > _HIGHEST_DEGREE or math.comb(len(self._long) + order, order) > _MOST_TERMS or not self._pieces:
            raise Unprovable
        every = monomials(self._long, order)
        terms = [Term(None, each) for each in every if len(each) == order]
        terms += [Term(phase, each) for phase in self._allowed for each in every if len(each) < order]
        work = len(every) * self._moves
        if len(terms) > _MOST_TERMS or work > _MOST_WORK:
            raise TooIntricate
        self.work += work
        return _LyapunovSearch(self, terms, level, rate)


def _choose_phases(generator: Generator) -> tuple[dict[int, range], list[int]]:
    """Return as many of the shortest variables as make few phases, and the numbers of those phases.

    Combinations that the limits rule out, such as too many busy servers, do not count.
    """
    low, high, *_ = generator.everywhere
    limits = [each for limit in generator.model.limits for each in clauses(limit.condition)]
    short: dict[int, range] = {}
    chosen = short, [0]
    for at in sorted(range(len(low)), key=lambda at: high[at] - low[at]):
        if (high[at] - low[at] + 1) * math.prod(map(len, short.values())) > _MOST_COMBINATIONS:
            break
        short = short | {at: range(int(low[at]), int(high[at]) + 1)}
        points = np.zeros((math.prod(map(len, short.values())), len(low)), dtype=np.int64)
        points[:, list(short)] = list(itertools.product(*short.values()))
        own = Evaluator([as_expr(True), *(each for each in limits if variables_in(each) <= short.keys())])
        if len(allowed := np.flatnonzero(own(points).all(axis=0))) <= _MOST_PHASES:
            chosen = short, allowed.tolist()
    return chosen


class _LyapunovSearch:
    """The programs for one set of terms. Their unknowns are the coefficients, each in a unit that suits its term."""

    def __init__(self, tail: Tail, terms: list[Term], level: float, rate: float) -> None:
        self._tail, self.terms, self._deadline = tail, terms, tail._deadline
        # The highest powers of single variables.
        self.squares: Mask = np.array([phase is None and len(set(each)) == 1 for phase, each in terms])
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
        places = self._by_phase[None] + self._by_phase.get(self._tail._phase(algebra, point), [])
        return {place: product(point[at] for at in self.terms[place].monomial) for place in places}

    def _height(self, algebra: Algebra) -> Rows:
        check_time(self._deadline)
        return Rows(algebra, self._tail._scales, [{}], [self._parts(algebra, algebra.point)])

    def _drift(self, piece: Piece, level: Number, rate: Number) -> Rows:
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
        return Rows(piece.algebra, self._tail._scales, [minus(costs[0], constant(level)), *costs[1:]], parts)

    def least(self, mixes: Sequence[Sequence[Number]]) -> tuple[Lyapunov | None, Floats]:
        """Return the least W that suits these weights of the activities, and its unknowns."""
        demands = [
            Demand(rows, self._cost_unit, [{at: weight for at, weight in enumerate(mix) if weight}])
            for rows, mix in zip(self._drifts, mixes, strict=True)
        ]
        demands += [Demand(rows, self._height_unit, [{0: -1}]) for rows in self._heights]
        return self._solve(demands, np.ones((2, len(self.terms))), 0)

    def greatest(self) -> Lyapunov | None:
        """Return the greatest of the V that rise fastest: in all, and along each axis.

        With several bottlenecks the values grow as the greatest of their workloads, which no one quadratic comes near.
        """
        demands = [
            Demand(rows, self._cost_unit, [{at: -1} for at in range(len(piece.activities))], piece.decisions)
            for piece, rows in zip(self._tail._pieces, self._drifts, strict=True)
        ]
        long, pieces = self._tail._long, []
        seen: list[Floats] = []
        is_leading = np.array([phase is None for phase, _ in self.terms])
        for axis in [None, *long] if 1 < len(long) <= _MOST_AXES else [None]:
            weights = np.array([1 if axis is None or each == (axis, axis) else _OFF_AXIS for _, each in self.terms])
            # The lesser terms are kept small. Otherwise they could make up for leading ones that are too large.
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

    def _solve(self, demands: list[Demand], prices: Floats, least_square: float) -> tuple[Lyapunov | None, Floats]:
        """Find coefficients that meet the demands. `prices` are for their two signs."""
        program = Program()
        plus, minus_ = (program.unknowns(len(self.terms), price) for price in prices)
        if least_square:
            rows = -np.eye(len(self.terms))[self.squares]
            program.at_most(np.full(len(rows), -least_square), (rows, plus), (-rows, minus_))
        multiples = []
        for demand in demands:
            check_time(self._deadline)
            multiples.append(demand.impose(program, plus, minus_, self._units))
        if (solution := program.minimise(self._deadline)) is None:
            return None, np.zeros(len(self.terms))
        unknowns = solution[plus] - solution[minus_]
        coefficients = (unknowns * self._units).tolist()
        fractions = list(map(exact, coefficients))
        for demand, places in zip(demands, multiples, strict=True):
            check_time(self._deadline)
            if not demand.holds(fractions, solution[places]):
                return None, unknowns
        kept = {term: each for term, each in zip(self.terms, coefficients, strict=True) if each}
        return Lyapunov(self._tail._phases, (kept,)), unknowns

    def fitted(self, points: Points, values: Floats) -> Floats:
        """Return the unknowns of the W that is nearest to these values, by least squares."""
        phases = np.zeros(len(points), dtype=np.int64)
        for at, each in self._tail._phases.items():
            phases = phases * len(each) + points[:, at] - each.start
        columns = [
            points[:, monomial].prod(axis=1, dtype=float) * (phase is None or phases == phase) * unit
            for (phase, monomial), unit in zip(self.terms, self._units, strict=True)
        ]
        return np.asarray(np.linalg.lstsq(np.column_stack(columns), values, rcond=1e-10)[0])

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
                add_descent(
                    program,
                    rows,
                    (drifts / (np.abs(drifts).max() or 1), weights),
                    np.ones_like(rows.is_far),
                    cap=1e3,
                    fine=10,
                )
        if (solution := program.minimise(self._deadline)) is None:
            return self.even_mixes()
        return [_mix(piece, solution[each].tolist()) for piece, each in zip(self._tail._pieces, places, strict=True)]

    def steepest(self, mixes: Sequence[Sequence[Number]]) -> Floats | None:
        """Return the W that comes nearest to falling far out in every region, for when none falls everywhere.

        As in policy iteration, its lesser terms then rank the phases, by the drift that is to come after each.
        """
        program = Program()
        plus, minus_ = (program.unknowns(len(self.terms), _THRIFT, high=1e4) for _ in range(2))
        squares = np.eye(len(self.terms))[self.squares]
        program.at_most(-np.ones(len(squares)), (-squares, plus), (squares, minus_))
        # The least margin counts most. Otherwise one phase takes all the deficit.
        reward = _EVENNESS * len(mixes)
        least = program.unknowns(1, -reward, low=-math.inf)
        for rows, mix, even in zip(self._drifts, mixes, self.even_mixes(), strict=True):
            # A phase that the mixes never enter would have no rank.
            shares = (1 - _EXPLORING) * np.array(mix, dtype=float) + _EXPLORING * np.array(even, dtype=float)
            drifts = np.tensordot(shares, rows.parts, 1) * self._units[rows.terms] / self._cost_unit
            terms = np.hstack([drifts, -drifts]), np.append(plus[rows.terms], minus_[rows.terms])
            margin = add_descent(program, rows, terms, rows.is_far, cap=0.01, fine=2 * reward)
            program.at_most(np.zeros(1), (np.ones((1, 1)), least), (-np.ones((1, 1)), margin))
        solution = program.minimise(self._deadline)
        return None if solution is None else np.asarray(solution[plus] - solution[minus_])


def _mix(piece: Piece, weights: list[float]) -> list[Number]:
    """Return about these weights, as fractions that add up exactly."""
    mix: list[Number] = [1] * len(weights)
    for parent, members in piece.decisions:
        parts = [max(round(weights[each] * 2**20), 0) for each in members]
        for member, part in zip(members, parts, strict=True):
            mix[member] = mix[parent] * (Fraction(part, sum(parts)) if any(parts) else Fraction(1, len(parts)))
    return mix
