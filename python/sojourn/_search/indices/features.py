"""What the policy and the critic read of the state: four features of each quantity, scaled to a pilot run."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from sojourn._base.arrays import Floats, Mask
from sojourn._base.errors import TooLarge
from sojourn._engine import Evaluator
from sojourn._engine.learner import FEATURES_EACH, Round, Table
from sojourn._lang.expr import Expr, Variable, exp, maximum, with_variables
from sojourn._search.indices.plain import Problem, Quantity

_SHORTEST_SCALE, _LEAST_SCALE = 0.7, 9.0
_MOST_POLYNOMIALS = 800
_WIDEST_TABLE = 2**20
_LEAST_KNEE = 4  # Below this, the features of short queues see it well enough.


class Features:
    def __init__(self, problem: Problem, pilots: Sequence[Round]) -> None:
        """Each quantity is scaled to the pilot in which it strays least, since under the others it may be unstable."""
        self._problem, seen = problem, []
        for quantity in problem.quantities:
            samples = [pilot.states[:, quantity.variable._index].astype(float) for pilot in pilots]
            seen.append(min(samples, key=np.std))
        spreads = [float(each.std()) for each, own in zip(seen, problem.quantities, strict=True) if own.is_stock]
        usual = float(np.median(spreads or [0]))
        self.expressions = [_features(*pair, usual) for pair in zip(problem.quantities, seen, strict=True)]
        self.tables = [_table(*each) for each in zip(problem.quantities, self.expressions, seen, strict=True)]
        rows = problem.process.rows
        self.is_read = np.zeros((len(rows), FEATURES_EACH * (len(self.tables) + 1)), dtype=bool)  # By score.
        self.is_read[:, self.constant] = True
        for place, (quantity, own) in enumerate(zip(problem.quantities, self.expressions, strict=True)):
            readers = [
                row for row, (decision, _) in enumerate(rows) if problem.reads(decision, quantity.variable._index)
            ]
            self.is_read[readers, FEATURES_EACH * place : FEATURES_EACH * place + len(own)] = (
                quantity.meaning is not None
            )

    @property
    def constant(self) -> int:
        return FEATURES_EACH * len(self.tables)

    def slope_of(self, variable: int) -> int | None:
        """Return the one feature that goes on growing with a variable, if there is just one."""
        place = [each.variable._index for each in self._problem.quantities].index(variable)
        own = self.expressions[place]
        return FEATURES_EACH * place if len(own) > 1 and own[1]._op == "exp" else None

    def terms(self, wanted: int) -> tuple[list[tuple[int, int]], Mask]:
        """Return the pairs of features whose products the critic adds up, and which of them are polynomials.

        The polynomials come first, and then others up to `wanted` terms in all. Within a kind, pairs of
        quantities go by how closely moves link them.
        """
        counts, distances = [len(each) for each in self.expressions], self._distances()
        found = [(FEATURES_EACH * at + a, self.constant) for at, count in enumerate(counts) for a in range(count)]
        pairs = sorted(itertools.combinations_with_replacement(range(len(counts)), 2), key=distances.__getitem__)
        kinds = [(0, 0)], [(0, 1), (1, 0)], [(1, 1)], [(0, 2), (2, 0)], [(0, 3), (3, 0)], [(1, 2), (2, 1), (2, 2)]
        for kind, limit in zip(kinds, [len(found) + _MOST_POLYNOMIALS, *[wanted] * len(kinds)], strict=False):
            products = (
                (FEATURES_EACH * i + a, FEATURES_EACH * k + b)
                for i, k in pairs
                for a, b in kind
                if a < counts[i] and b < counts[k] and (i < k or (a <= b and counts[i] == FEATURES_EACH))
            )
            found += itertools.islice(products, max(limit - len(found), 0))
        return found, np.array([a % FEATURES_EACH == b % FEATURES_EACH == 0 for a, b in found])

    def _distances(self) -> Floats:
        from scipy.sparse.csgraph import shortest_path

        process = self._problem.process
        places = {each.variable._index: place for place, each in enumerate(self._problem.quantities)}
        linked: dict[object, set[int]] = {}
        for number, move in enumerate(process.moves_and_starts):
            for key in (number, *(getattr(factor, "decision", number) for factor in move.factors)):
                linked.setdefault(key, set()).update(places[each] for each in move.shifts if each in places)
        links = np.zeros((len(places), len(places)))
        for own in linked.values():
            links[np.ix_(list(own), list(own))] = 1
        return np.asarray(shortest_path(links, directed=False, unweighted=True))


def _features(quantity: Quantity, seen: Floats, usual_spread: float) -> list[Expr]:
    """Return a linear feature, then others that bend near a bound, where servers run out, or at the median."""
    x = quantity.variable
    low, high = -math.inf if x.min is None else x.min, math.inf if x.max is None else x.max
    if quantity.tabulated:
        return list(quantity.tabulated)
    if high - low <= FEATURES_EACH and not (quantity.is_stock and high - low == FEATURES_EACH):
        return [x == value for value in range(int(low) + 1, int(high) + 1)]
    mean, spread = float(seen.mean()), float(seen.std())
    is_top = not quantity.is_stock and high - mean < mean - low
    gaps = high - seen if is_top else seen - low
    is_near_bound = np.isfinite(gaps).all() and np.quantile(gaps, 0.05) <= 2 + spread / 2
    if quantity.knee < _LEAST_KNEE and (high - low <= 2 * _LEAST_SCALE or is_near_bound):
        gap = int(high) - x if is_top else x - int(low) if low else x
        scale = _rounded(min(max(_LEAST_SCALE, spread + usual_spread), (high - low) / 2))
        fading = [_rounded(math.sqrt(_SHORTEST_SCALE * scale)), _SHORTEST_SCALE, scale]
        return [gap / scale, *(exp(gap / -each) for each in fading)]
    middle = quantity.knee if quantity.knee >= _LEAST_KNEE else round(float(np.median(seen)))
    above, below = maximum(x - middle, 0), maximum(middle - x, 0)
    scale = _rounded(max(2 * spread, 4))
    return [(x - middle) / scale, above / scale, exp(above / -(scale / 4)), exp(below / -(scale / 4))]


def _rounded(scale: float) -> float:
    return float(f"{scale:.2g}")


def _table(quantity: Quantity, features: Sequence[Expr], seen: Floats) -> Table:
    """A path that leaves the table is taken to be lost, so it reaches far beyond what the pilot saw."""
    x, width = quantity.variable, float(np.ptp(seen))
    if width > _WIDEST_TABLE / 4:
        raise TooLarge(
            f"sj.approximate cannot follow {x.name!r}, which ranges over {width:,.0f} values; count it in larger units"
        )
    reach = int(min(300 + 8 * width, (_WIDEST_TABLE - width) / 2))
    low, high = int(min(seen.min(), x.start)) - reach, int(seen.max()) + reach
    low, high = low if x.min is None else max(low, x.min), high if x.max is None else min(high, x.max)
    alone = Variable(x.name, 0, x.min, x.max, x.start)
    own = [with_variables(each, {x._index: alone}) for each in features]
    table = np.zeros((high - low + 1, FEATURES_EACH), dtype=np.float32)
    table[:, : len(own)] = Evaluator(own)(np.arange(low, high + 1)[:, None]).T if own else 0
    table[np.abs(table) < 1e-7] = 0  # Products of small numbers would be subnormal, and slow.
    return Table(x._index, low, table)
