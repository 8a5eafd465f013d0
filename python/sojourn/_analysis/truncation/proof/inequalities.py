"""Inequalities between polynomials on one region, as rows of a linear program and as exact checks.

A region's symbols are not negative. So a polynomial is at most 0 there if, after adding multiples of what is known not
to be negative, no coefficient is left positive. That is linear in the coefficients and the multiples.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn._analysis.truncation.dynamics import Points
from sojourn._analysis.truncation.proof.polynomials import (
    Monomial,
    Number,
    Polynomial,
    combine,
    degree,
    exact,
    monomials,
    times,
)
from sojourn._analysis.truncation.proof.programs import Program
from sojourn._analysis.truncation.proof.regions import Algebra
from sojourn._base.arrays import Floats, Mask

_MARGIN = 1e-7  # Of each term of a row, so that the program's own rounding cannot break the inequality.


class Rows:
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
        self.is_far: Mask = np.array([bool(algebra.unbounded(each)) for each in rows])  # The row grows without bound.

    def weighted(self, weights: dict[int, Number], coefficients: Sequence[Number]) -> Polynomial:
        """Return a weighted sum of the polynomials, exactly."""
        terms: list[tuple[Number, Polynomial]] = []
        for place, weight in weights.items():
            terms.append((weight, self._fixed[place]))
            terms += [(weight * coefficients[at], part) for at, part in self._parts[place].items()]
        return combine(*terms)

    def is_at_most_zero(self, polynomial: Polynomial, multiples: Floats) -> bool:
        """Check exactly that it is so on the whole box once these multiples of the facts are added."""
        pairs = zip(np.maximum(multiples / self._fact_sizes, 0).tolist(), self._facts, strict=True)
        negated = combine((-1, polynomial), *((-exact(each), fact) for each, fact in pairs))
        return bool(self.algebra.least_on_box(negated) >= 0)


class Demand(NamedTuple):
    """The first of some sums of polynomials, plus that of any alternative of each decision, must be at most 0.

    A decision counts with the greatest of its alternatives' coefficients, so the combinations need not be listed.
    """

    rows: Rows
    unit: float  # The size of its entries.
    sums: list[dict[int, Number]]  # The weights of the polynomials.
    decisions: Sequence[tuple[int, list[int]]] = ()  # As in `Piece`, among the sums.

    def impose(self, program: Program, plus: Points, minus_: Points, units: Floats) -> Points:
        """Add its rows, for the coefficients `(plus - minus_) * units`. Return the multiples of the facts."""
        rows, count = self.rows, len(self.rows.leading)
        shares = np.array([[float(each.get(at, 0)) for at in range(len(rows.fixed))] for each in self.sums]) / self.unit
        fixed, parts = shares @ rows.fixed, np.tensordot(shares, rows.parts, 1) * units[rows.terms]
        norms = np.abs(np.column_stack([fixed.T, *parts, rows.facts])).max(axis=1, initial=1e-300)[:, None]
        multiples = program.unknowns(rows.facts.shape[1])
        more: list[list[tuple[Floats, Points]]] = [[] for _ in self.sums]
        more[0].append((_padded(rows.facts) / norms, multiples))
        for parent, members in self.decisions:
            greatest = program.unknowns(count, low=-math.inf)
            for place in parent, *members:
                more[place].append((np.eye(count) * (1 if place == parent else -1), greatest))
        for own, by_term, others in zip(fixed, parts, more, strict=True):
            program.at_most(
                -_padded(own) / norms[:, 0],
                (_padded(by_term) / norms, plus[rows.terms]),
                (_padded(-by_term) / norms, minus_[rows.terms]),
                *others,
            )
        return multiples

    def holds(self, coefficients: Sequence[Number], multiples: Floats) -> bool:
        sums = [self.rows.weighted(each, coefficients) for each in self.sums]
        for parent, members in reversed(self.decisions):
            used = {monomial for at in members for monomial in sums[at]}
            greatest = {monomial: max(sums[at].get(monomial, 0) for at in members) for monomial in used}
            sums[parent] = combine((1, sums[parent]), (1, greatest))
        return self.rows.is_at_most_zero(sums[0], self.unit * multiples)


def add_descent(
    program: Program, rows: Rows, drifts: tuple[Floats, Points], kept: Mask, *, cap: float, fine: float
) -> Points:
    """Reward the margin by which the leading rows are negative, up to `cap`, and return it. Any excess is fined."""
    count, margin = int(kept.sum()), program.unknowns(1, -1, low=-math.inf, high=cap)
    program.at_most(
        np.zeros(count),
        (drifts[0][kept], drifts[1]),
        (rows.facts[kept], program.unknowns(rows.facts.shape[1])),
        (rows.leading[kept, None], margin),
        (-np.eye(count), program.unknowns(count, fine)),
    )
    return margin


def _padded(entries: Floats) -> Floats:
    return entries + _MARGIN * np.abs(entries)
