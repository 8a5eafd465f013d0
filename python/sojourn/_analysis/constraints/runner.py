"""A constrained solve from end to end: the search, the policy that it leads to, and the verdict on that policy."""

from __future__ import annotations

import math
import time
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn._analysis.constraints.column_generation import (
    ROUNDING,
    ColumnGeneration,
    Infeasible,
    charges_at,
    limits_of,
)
from sojourn._analysis.constraints.language import Constraint, Firing, Term
from sojourn._analysis.constraints.master import Mixture
from sojourn._analysis.constraints.pricing import priced
from sojourn._analysis.constraints.sketch import is_roomy, sketch
from sojourn._analysis.measures import stand_in, summand
from sojourn._analysis.truncation import Runner
from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError, NotConverged
from sojourn._engine import Built, Context, Solved, solve_built
from sojourn._lang.description import Description
from sojourn._lang.objectives import Average, Objective, kind_of

_MEAN = "the argument of sj.mean"
_OVERTIME = 0.5  # Seconds past the deadline, for turning the best mixture so far into a policy.


@dataclass(frozen=True)
class Standing:
    """How a result stands with one of its constraints."""

    constraint: str  # As text, with all its measures on the left.
    value: float  # Of its left side, under the returned policy.
    shadow_price: float  # By how much the gain improves, per unit that the limit is eased.


@dataclass(frozen=True)
class Verdict:
    """How a solution stands with its constraints."""

    standings: tuple[Standing, ...] = ()
    complaint: str = ""
    refusal: str = ""
    charges: tuple[Term, ...] = ()  # The constraints' terms at their shadow prices.
    constraints: tuple[Constraint, ...] = ()


def lagrangian(solved: Solved, charges: Sequence[Term]) -> Solved:
    """Return the values of the same policy with the constraints paid for.

    By the envelope theorem, its derivatives with the policy held are those of the constrained optimum.
    """
    context = solved.built.context()
    built = Built(priced(solved.built, charges, with_costs=True), context)
    paid = solve_built(built, solved.objective, solved.tol, "auto", context, solved)
    paid.solution.converged &= solved.solution.converged
    return paid


class ConstrainedRun:
    """A run whose every solve meets the constraints, so that the truncation can be chosen around it."""

    def __init__(self, description: Description, constraints: Sequence[Constraint], run: Runner) -> None:
        if not isinstance(run.objective, Average):
            raise ModelError(
                "subject_to limits long-run averages, so the objective must be sj.Average(), "
                f"not {kind_of(run.objective)}"
            )
        self._terms = [of for constraint in constraints for _, of in constraint._terms]
        for of in self._terms:
            if isinstance(of, Firing):
                summand(description, of.event, of.choice, 1 if of.of is None else of.of)
        means = [of for of in self._terms if not isinstance(of, Firing)]
        self.means = [description.check(stand_in(description, of), _MEAN) for of in means]
        self.objective: Objective = run.objective
        self.tol, self.context, self.deadline = run.tol, run.context, run.deadline
        self._constraints = constraints
        self._run = run
        self._free: Solved | None = None
        self._prices: Floats | None = None
        self._shortfall = 0, math.inf  # The size of the last infeasible model, and the best value in it.
        self._verdicts: weakref.WeakKeyDictionary[Built, Verdict] = weakref.WeakKeyDictionary()

    def allow(self, seconds: float, at_most: float = math.inf) -> None:
        self._run.allow(seconds, at_most)
        self.context, self.deadline = self._run.context, self._run.deadline

    def solve(self, description: Description, warm_start: Solved | None = None, tol: float | None = None) -> Solved:
        """Return the best policy's values."""
        began = time.monotonic()
        solved = self._free = self._run.solve(description, self._free, tol)
        solved = replace(solved, tol=tol or self.tol)
        for of in self.means:
            solved.built.tabulate(of, _MEAN)
        try:
            solved, verdict = self._constrain(solved)
        except (ModelError, NotConverged):
            if not self.context.out_of_time:
                raise
            verdict = self._abandon(solved)
        finally:
            self._run.context = self.context
        solved.solution.stats.solve_seconds = time.monotonic() - began - solved.built.build_seconds
        self._verdicts[solved.built] = verdict
        return solved

    def conclude(self, solved: Solved) -> Verdict:
        """Return the verdict on one of the solutions. Raise if it was infeasible."""
        verdict = self._verdicts[solved.built]
        if verdict.refusal:
            raise ModelError(verdict.refusal)
        return replace(verdict, constraints=tuple(self._constraints))

    def _constrain(self, free: Solved) -> tuple[Solved, Verdict]:
        hint = self._sketched_prices(free) if self._prices is None else self._prices
        search = ColumnGeneration(free, self._constraints, self._run, hint)
        if search.columns and search.free_is_feasible():
            return free, self._slack(search)
        try:
            mixture = search.run()
        except Infeasible as error:
            return self._nearest(search, error, free.built)
        if not mixture.prices.any() and not self.context.out_of_time and search.free_is_feasible():
            return free, self._slack(search)
        if self.context.out_of_time:
            self._run.context = Context(self.context.threads, _OVERTIME, None)
        return self._realise(search, mixture, free.tol)

    def _slack(self, search: ColumnGeneration) -> Verdict:
        self._prices = None
        return Verdict(self._standings(search.free_column.amounts, np.zeros(len(self._constraints))))

    def _abandon(self, free: Solved) -> Verdict:
        """Let the answer without constraints stand in for the one with them, which it bounds on one side."""
        solution, unknown = free.solution, np.full(len(self._constraints), math.nan)
        solution.bounds, solution.converged, solution.out_of_time = (solution.bounds[0], math.inf), False, True
        complaint = "max_seconds ran out before the constraints were met, so the policy takes no account of them."
        return Verdict(self._standings(unknown, unknown), complaint)

    def _nearest(self, search: ColumnGeneration, error: Infeasible, built: Built) -> tuple[Solved, Verdict]:
        """Refuse, unless automatic limits may be the cause. Then return the nearest policy, to widen them by."""
        description, best = built.description, error.nearest.value
        is_truncated = any(limit.artificial for limit in description.limits)
        refusal = f"{error}, in the truncated model" if is_truncated else str(error)
        states, before = self._shortfall
        has_settled = built.mdp.size > states and abs(best - before) <= self.tol * max(abs(best), abs(error.limit))
        if description.untruncated is None or has_settled:
            raise ModelError(refusal) from None
        self._shortfall = built.mdp.size, best
        columns, weights = search.members(error.nearest)
        return search.evaluate(columns, weights * [column.shares for column in columns]), Verdict(refusal=refusal)

    def _sketched_prices(self, free: Solved) -> Floats | None:
        """Return the prices of a much smaller model, if the policy spends nearly all its time well inside that."""
        if (smaller := sketch(free.built)) is None:
            return None
        try:
            rough = replace(self._run.solve(smaller, free, free.tol), tol=free.tol)
            search = ColumnGeneration(rough, self._constraints, self._run)
            if search.free_is_feasible() or not is_roomy(rough.built, search.free_column.shares):
                return None
            return search.run().prices
        except (ModelError, NotConverged):  # Perhaps the constraints can be met only outside it.
            return None

    def _realise(self, search: ColumnGeneration, mixture: Mixture, tol: float) -> tuple[Solved, Verdict]:
        """Return the stationary policy of a mixture. If it falls short, try randomising on the way in as well."""
        self._prices = mixture.prices
        columns, weights = search.members(mixture)
        times = weights * [column.shares for column in columns]
        solved, verdict = self._judge(search, mixture, replace(search.evaluate(columns, times), tol=tol))
        if not verdict.complaint or len(columns) == 1 or self.context.out_of_time:
            return solved, verdict
        alone = (search.evaluate([column], column.shares[None]) for column in columns)
        passages = weights * [
            each.built.to_declared(each.undiscounted_occupation(), with_stages=True) for each in alone
        ]
        times = np.where(times.any(axis=0), times, passages)
        return self._judge(search, mixture, replace(search.evaluate(columns, times), tol=tol))

    def _judge(self, search: ColumnGeneration, mixture: Mixture, solved: Solved) -> tuple[Solved, Verdict]:
        """Widen a policy's bounds to hold the constrained optimum too, and say where the policy falls short."""
        solution, constraints = solved.solution, self._constraints
        amounts = search.amounts_under(solved, mixture.prices)
        limits = limits_of(constraints)
        standings = self._standings(amounts, mixture.prices)
        missed = amounts > limits + self.tol * search.scales
        lower, upper = min(search.lower, solution.bounds[0]), solution.bounds[1]
        if not missed.any():
            upper += float(mixture.prices @ np.maximum(amounts - search.limits + ROUNDING * np.abs(amounts), 0))
        else:
            is_feasible = (search.limits <= limits + self.tol * search.scales).all()
            upper = max(upper, mixture.value) if is_feasible else math.inf
        size = abs(search.free_cost) + float(mixture.prices @ search.scales)
        allowed = max(solved.tol * abs(solution.headline), 10 * ROUNDING * size)
        is_close = max(upper - solution.headline, solution.headline - lower) <= allowed
        solution.bounds = (lower, upper)
        solution.converged = bool(solution.converged and is_close and not missed.any())
        solution.out_of_time = not solution.converged and self.context.out_of_time
        faults = [
            f"misses the constraint {standing.constraint}, with a value of {standing.value:.7g}"
            for standing, is_missed in zip(standings, missed, strict=True)
            if is_missed
        ]
        if not faults and solution.bounds[1] > mixture.value + allowed and not solution.out_of_time:
            faults = ["meets the constraints, but may not be the best that does"]
        verdict = Verdict(standings, charges=charges_at(mixture.prices, constraints))
        if not faults:
            return solved, verdict
        cause = (
            "max_seconds ran out."
            if solution.out_of_time
            else f"A gain of {solved.built.description.reported(mixture.value):.7g} can be had by drawing one of "
            "several policies at the start, but their stationary blend behaves differently, as it can in a multichain "
            "model or one that is nearly so, or where options of one control share a decision. Give such a decision a "
            "name of its own in each option; in a multichain model, add a rare event that leads back to the start."
        )
        return solved, replace(verdict, complaint=f"the policy {' and '.join(faults)}. {cause}")

    def _standings(self, amounts: Floats, prices: Floats) -> tuple[Standing, ...]:
        return tuple(
            Standing(repr(each), 0.0 + each._sign * float(amount), float(price))
            for each, amount, price in zip(self._constraints, amounts, prices, strict=True)
        )
