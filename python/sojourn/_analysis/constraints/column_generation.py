"""Column generation: mix the policies found so far, price the constraints by that mixture, and solve for another.

Each solve at given prices proves a lower bound, which is its least cost with the constraints paid for. Inside, every
constraint is an upper limit: a lower one has its sign turned.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn._analysis.constraints.blending import Pure, blend, pure_policy
from sojourn._analysis.constraints.language import Constraint, Term, mean
from sojourn._analysis.constraints.master import Mixture, best_mixture
from sojourn._analysis.constraints.pricing import priced
from sojourn._analysis.measures import LongRun
from sojourn._analysis.truncation import Runner
from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError, NotConverged
from sojourn._engine import Solved
from sojourn._lang.expr import as_expr

ROUNDING = 1e-12

_SOLVE_SHARE, _GAP_SHARE = 0.1, 0.4  # Of the tolerance: for each solve, and for the mixture's distance from the bound.
_ROUGHEST = 1e-3  # The loosest tolerance of a solve. It tightens as the mixture nears the bound.
_GUESSES = (0.25, 1.0, 8.0)  # Prices to try first, as multiples of the cost per unit of each constrained amount.
# A trust region: prices stay within this share of a hint, and each time that holds them back it grows by this factor.
_FIRST_RADIUS, _WIDENING = 3e-3, 4
_WEIGHTY = 0.01  # The price of a whole constrained amount, as a share of the gain.
_ROUNDS_PER_CONSTRAINT = 100
_SHARE_ROUNDS = 20


class Infeasible(ModelError):
    """No policy meets the constraints. The mixture comes nearest to the first that fails."""

    def __init__(self, message: str, nearest: Mixture, limit: float) -> None:
        super().__init__(message)
        self.nearest = nearest
        self.limit = limit


@dataclass(frozen=True, eq=False)
class Column:
    """A deterministic policy. Its arrays are in declared order."""

    cost: float  # An upper bound.
    amounts: Floats  # By constraint.
    shares: Floats
    policy: Pure


class ColumnGeneration:
    def __init__(
        self, free: Solved, constraints: Sequence[Constraint], run: Runner, hint: Floats | None = None
    ) -> None:
        """`free` is the answer without the constraints, and `hint` holds the prices of a similar problem."""
        self._free, self._built, self._tol, self._run = free, free.built, free.tol, run
        self._constraints = constraints
        self._latest = free
        self._hint = np.zeros(len(constraints)) if hint is None else hint
        self._radius = _FIRST_RADIUS
        self.lower, self.free_cost = free.solution.bounds
        self.limits = limits_of(constraints)  # `_reach` eases one that is only just out of reach.
        self._sizes = np.abs(self.limits)
        self.columns: list[Column] = []
        # A column costs a distribution, which takes longer than a solve. With a hint, the free policy's is of no use,
        # except to give a limit of 0 its scale.
        if not (self._hint.any() and self.limits.all()):
            self.columns.append(self.free_column)
            sizes = np.maximum(np.abs(self.free_column.amounts), self._sizes)
            self._sizes = np.where(sizes > 0, sizes, 1.0)
        self.scales = np.where(self.limits != 0, np.abs(self.limits), self._sizes)  # What `tol` is relative to.

    @cached_property
    def free_column(self) -> Column:
        """The policy that is best without the constraints."""
        return Column(self.free_cost, *self._observe(self._free))

    def free_is_feasible(self) -> bool:
        return bool((self.free_column.amounts <= limits_of(self._constraints) + ROUNDING * self.scales).all())

    def run(self) -> Mixture:
        """Return the best mixture of `columns`."""
        try:
            return self._optimise()
        except (ModelError, NotConverged) as error:
            is_cut_short = self._run.context.out_of_time and not isinstance(error, Infeasible)
            if not (is_cut_short and self.columns and (mixture := self._mix(None))):
                raise
            return mixture

    def _optimise(self) -> Mixture:
        if self._hint.any():
            self._generate(None, self._hint, self._tol * _SOLVE_SHARE)
            while self._radius < 1 and self._mix(None) is None:
                pushed = 3 * self._hint * (self.columns[-1].amounts > self.limits)
                self._generate(None, self._near_hint(pushed), self._tol * _SOLVE_SHARE)
        broken = np.zeros(len(self.limits), dtype=bool)
        for guess in _GUESSES:
            if self._mix(None) is not None:
                return self._minimise(None)[0]
            broken |= self.columns[-1].amounts > self.limits
            self._generate(None, guess * broken * (abs(self.free_cost) or 1) / self._sizes, _ROUGHEST)
        if self._mix(None) is None:
            for aim in range(len(self.limits)):
                self._reach(aim)
        return self._minimise(None)[0]

    def members(self, mixture: Mixture) -> tuple[list[Column], Floats]:
        """Return the columns that a mixture uses, the heaviest first, and a row with the weight of each."""
        order = np.argsort(-mixture.weights, kind="stable")[: np.count_nonzero(mixture.weights)]
        return [self.columns[place] for place in order], mixture.weights[order, None]

    def evaluate(self, columns: Sequence[Column], times: Floats) -> Solved:
        """Return the values of the policy that blends the columns by their times in each state."""
        held = blend(self._built, [column.policy for column in columns], times)
        return self._run.solve(held, self._latest, self._tol * _SOLVE_SHARE)

    def amounts_under(self, solved: Solved, prices: Floats) -> Floats:
        """Return the constrained amounts under a policy that has been evaluated, whose prices are these."""
        # One amount is the gain for other costs, which the multigrid finds in half the time of a distribution.
        # An amount that is tiny beside the costs might need more digits than the multigrid has.
        is_weighty = prices @ self.scales >= _WEIGHTY * abs(solved.solution.headline)
        if len(prices) == 1 and is_weighty and solved.solution.stats.method == "multigrid":
            shift = float(self.scales[0] - self.limits[0])  # It gives the gain the size that `tol` is relative to.
            charges = [*charges_at([1.0], self._constraints), Term(shift, as_expr(1))]
            model = priced(solved.built, charges, with_costs=False)
            if (own := self._run.solve(model, None, self._tol * _SOLVE_SHARE).solution).converged:
                return np.array([own.headline - shift])
        return amounts_of(self._constraints, LongRun(solved, self._run.context))

    def _reach(self, aim: int) -> None:
        """Find policies whose mixture meets one more constraint."""
        mixture, lower = self._minimise(aim)
        limit, constraint = self.limits[aim], self._constraints[aim]
        if lower > limit and mixture.value > limit + self._tol * self.scales[aim] / 2:
            others = " while the constraints before it hold" if aim else ""
            what, sign, best = self._best_share(aim) or ("", constraint._sign, constraint._sign * mixture.value)
            raise Infeasible(
                f"the constraint {constraint} is infeasible: the {'least' if sign > 0 else 'most'}{what} that "
                f"any policy reaches{others} is {0.0 + best:.7g}",
                mixture,
                limit,
            )
        self.limits[aim] = max(limit, mixture.value)

    def _best_share(self, aim: int) -> tuple[str, int, float] | None:
        """For a limit on a share, return its text, whether it is an upper limit (1) or not (-1), and its best value.

        This is Dinkelbach's method: optimise part - share * whole, then take the share that the optimum has.
        """
        if (sides := self._constraints[aim]._as_share()) is None:
            return None
        part, whole, sign = sides
        share = size = 0.0
        for _ in range(_SHARE_ROUNDS):
            goal = sign * (part - share * whole) + mean(size)  # The constant keeps the optimum away from zero.
            search = ColumnGeneration(
                self._free, [*self._constraints[:aim], goal <= 0, part <= 0, whole <= 0], self._run
            )
            search.limits[: aim + 1] = [*self.limits[:aim], -math.inf]
            for earlier in range(aim):
                search._reach(earlier)
            above, below = search._minimise(aim)[0].weights @ [column.amounts[-2:] for column in search.columns]
            if below <= 0 or self._run.context.out_of_time:
                break
            if size and abs(above / below - share) <= self._tol * abs(share):
                text = " / ".join(f"({each})" if len(each._terms) > 1 else repr(each) for each in (part, whole))
                return f" {text}", sign, float(above / below)
            share, size = float(above / below), float(abs(above) or below)
        return None

    def _minimise(self, aim: int | None) -> tuple[Mixture, float]:
        """Return the best mixture, and a bound on it.

        It minimises the cost, or else the amount of constraint `aim` under those before it, until that one is met.
        """
        lower, stalled, rounds = -math.inf, False, 0
        finest = self._tol * _SOLVE_SHARE
        while True:
            if (mixture := self._mix(aim)) is None:
                raise NotConverged(
                    "the constraints leave so little room that rounding decides whether they can be met. Ease one."
                )
            lower = self.lower if aim is None else lower
            gap, noise = mixture.value - lower, ROUNDING * float(np.abs(self._objective(aim)).max())
            enough = mixture.value - max(_GAP_SHARE * self._tol * abs(mixture.value), noise)
            if (
                lower >= enough
                or (aim is not None and mixture.value <= self.limits[aim])
                or stalled
                or rounds == _ROUNDS_PER_CONSTRAINT * len(self.limits)
                or self._run.context.out_of_time
            ):
                return mixture, lower
            tol = max(finest, min(_ROUGHEST, gap / (100 * abs(mixture.value) or 1)))
            prices = self._near_hint(mixture.prices) if aim is None else mixture.prices
            lower = max(lower, self._generate(aim, prices, tol, enough))
            offer = self._objective(aim)[-1] + self._excess(aim)[-1] @ prices
            stalled = tol == finest and offer >= mixture.value - noise and np.array_equal(prices, mixture.prices)
            rounds += 1

    def _near_hint(self, prices: Floats) -> Floats:
        reach = np.where(self._hint > 0, self._radius * self._hint, np.inf)
        held = np.clip(prices, self._hint - reach, self._hint + reach)
        if not np.array_equal(held, prices):
            self._radius *= _WIDENING
        return held

    def _generate(self, aim: int | None, prices: Floats, tol: float, enough: float = math.inf) -> float:
        """Return the bound that a solve at these prices proves. Unless it is `enough`, its policy becomes a column."""
        paid = float(prices @ self.limits[:aim])
        factors = list(prices) if aim is None else [*prices, 1.0]
        charges = charges_at(factors, self._constraints)
        model = priced(self._built, [*charges, Term(-paid, as_expr(1))], with_costs=aim is None)
        solved = self._run.solve(model, self._latest if aim is None else None, tol)
        lower, upper = solved.solution.bounds
        lower -= 8 * math.ulp(float(prices @ self._sizes[:aim]))  # For the rounding of the charges.
        if aim is None:
            self._latest, self.lower = solved, max(self.lower, lower)
        if lower >= enough:
            return lower
        solved.solution.keep_picks(solved.built.context())  # Both the shares and the policy are read from them.
        amounts, shares, policy = self._observe(solved)
        if aim is None:
            cost = upper - float(prices @ amounts) + paid
        else:
            cost = self.evaluate([Column(math.nan, amounts, shares, policy)], shares[None]).solution.bounds[1]
        self.columns.append(Column(cost, amounts, shares, policy))
        return lower

    def _observe(self, solved: Solved) -> tuple[Floats, Floats, Pure]:
        long_run = LongRun(solved, self._run.context)
        amounts = amounts_of(self._constraints, long_run)
        return amounts, solved.built.to_declared(long_run.shares_so_far(), with_stages=True), pure_policy(solved)

    def _mix(self, aim: int | None) -> Mixture | None:
        return best_mixture(self._objective(aim), self._excess(aim), self.scales[:aim])

    def _objective(self, aim: int | None) -> Floats:
        return np.array([column.cost if aim is None else column.amounts[aim] for column in self.columns])

    def _excess(self, aim: int | None) -> Floats:
        return np.array([(column.amounts - self.limits)[:aim] for column in self.columns])


def charges_at(prices: Iterable[float], constraints: Sequence[Constraint]) -> tuple[Term, ...]:
    """Return what is added to the costs when the first constraints are paid for at these prices."""
    return tuple(
        Term(float(price) * constraint._sign * weight, of)
        for price, constraint in zip(prices, constraints, strict=False)
        for weight, of in constraint._terms
        if price != 0
    )


def limits_of(constraints: Sequence[Constraint]) -> Floats:
    """Return the limits, each signed as an upper one."""
    return np.array([each._sign * each._limit for each in constraints])


def amounts_of(constraints: Sequence[Constraint], long_run: LongRun) -> Floats:
    """Return the constrained amounts, signed so that their limits are upper ones."""
    return np.array([each._sign * each._value(long_run) for each in constraints])
