"""Measures and sensitivities of the model as written, read from automatic limits that are widened until they settle.

The limits of a solve suit its headline number. A measure may weigh the tail far more, or look at a queue that has no
cost, so each is checked by itself. The wider models are solved for the same objective, and are kept.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from sojourn._analysis.constraints import ConstrainedRun, Constraint, Firing, Standing, Term, lagrangian
from sojourn._analysis.measure_sensitivity import measure_slope
from sojourn._analysis.measures import LongRun, branches_of, event_name, stand_in, sum_over_firings
from sojourn._analysis.sensitivity import Sensitivities, Slope
from sojourn._analysis.truncation import limits_of
from sojourn._analysis.truncation.beyond import rays_from
from sojourn._analysis.truncation.limits import MOST_STATES, Limits
from sojourn._analysis.truncation.occupation import decay_of, heights_of, marginals_of
from sojourn._analysis.truncation.outlook import Outlook
from sojourn._base.arrays import Floats, Mask
from sojourn._base.errors import ModelError, NotAvailable, NotConverged, TooLarge
from sojourn._engine import Built, Evaluator, Solved, solve_built
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr, ExprLike, Parameter, as_expr, total, where
from sojourn._lang.model import Event
from sojourn._lang.objectives import Average
from sojourn._lang.rewriting import waive_costs
from sojourn._lang.rules import Plan

_MOST_SECONDS = 60.0  # Or twenty times what the solve took.
_MOST_STEPS = 20
_SLACK = 4  # In tolerances. The estimates of the tail are at least twice too high.
_SLACK_IF_FIXED = 100  # Where the limits cannot move, as under a solved policy.
_STUCK_RATIO = 0.7  # A mass at a limit, or a change, that falls less as the limits double is not settling.
_STATES_IN_DOUBT = 100_000  # For a sensitivity that shows no sign of settling. A measure gets ten times as many.
_JUMPS = 3  # Room for a batch whose rate is now 0, which the limits of the solve took no account of.


class _Step:
    """One solution, and where its long run meets its limits."""

    def __init__(self, solved: Solved, charges: Sequence[Term]) -> None:
        self.solved = solved
        self.long_run = LongRun(solved)
        self._charges = charges

    @cached_property
    def limits(self) -> Limits:
        return limits_of(self.solved.built.description, self.solved.built.description)

    @cached_property
    def sensitivities(self) -> Sensitivities:
        if not self._charges:
            return Sensitivities(self.solved, self.long_run)
        paid = lagrangian(self.solved, self._charges)
        return Sensitivities(paid, LongRun(paid))

    @cached_property
    def shares(self) -> Floats:
        return self.long_run.shares if self.solved.built.mdp.size < 2e5 else self.long_run.shares_so_far()

    @cached_property
    def rims(self) -> Mask:
        """By limit and state, whether the state is one that the limit acts on."""
        built, limits = self.solved.built, self.limits
        pairs = zip(limits.quantities(), limits.sizes, strict=True)
        fills = np.array([heights_of(built, quantity / max(size, 1)) for quantity, size in pairs])
        spills = np.isin(np.arange(len(fills)), list(limits.spilling))[:, None]
        is_nearest = fills >= np.where(spills, 0, fills).max(axis=0)
        return np.asarray(np.where(spills, fills == 1, is_nearest & (built.blocking_truncations() != 0)))

    @cached_property
    def mass(self) -> Floats:
        return np.array([self.shares[rim].sum() for rim in self.rims])

    @cached_property
    def decay(self) -> Floats:
        return np.array(list(map(decay_of, marginals_of(self.solved.built, self.limits, self.shares))))


class _Run:
    """Solves as the result was solved."""

    def __init__(self, solved: Solved) -> None:
        seconds = max(_MOST_SECONDS, 20 * (solved.built.build_seconds + solved.solution.stats.solve_seconds))
        self.objective, self.tol = solved.objective, solved.tol
        self.context, self.deadline = solved.built.context(seconds), time.monotonic() + seconds

    def solve(self, description: Description, warm_start: Solved | None = None, tol: float | None = None) -> Solved:
        return solve_built(
            Built(description, self.context, self.objective),
            self.objective,
            tol or self.tol,
            "auto",
            self.context,
            warm_start,
        )

    def allow(self, seconds: float, at_most: float = math.inf) -> None:
        """The deadline stays."""


class WiderMeasures:
    def __init__(
        self, solved: Solved, standings: Sequence[Standing], charges: Sequence[Term], constraints: Sequence[Constraint]
    ) -> None:
        self.first = _Step(solved, charges)
        self._constraints = constraints
        self._lacks_prices = not charges and any(standing.shadow_price > 0 for standing in standings)
        self._lacks_constraints = bool(standings) and not constraints  # A file keeps only their text.
        self._tol = solved.tol
        # A result that is known to be unfinished is read as it stands.
        self._written = solved.built.description.untruncated if solved.solution.converged else None
        self._steps: dict[tuple[object, ...], _Step] = {}

    def mean(self, expr: ExprLike) -> float:
        return self._settled_mean(expr, self._tol)[1]

    def wide_enough(self, amount: Expr, tol: float) -> tuple[Solved, LongRun]:
        """Return a solution and its long run, within limits that cut off at most about this share of a mean."""
        step = self.first if self._written is None else self._settled_mean(amount, tol)[0]
        return step.solved, step.long_run

    def _settled_mean(self, expr: ExprLike, tol: float) -> tuple[_Step, float]:
        what = "the argument of mean"
        wanted = as_expr(expr, what)
        amount = stand_in(self.first.solved.built.description, wanted)

        def size(step: _Step, weights: Floats) -> float:
            return float(weights @ step.solved.built.tabulate(abs(amount), what, weights))

        return self._settle(lambda step: step.long_run.mean(wanted), size, amount, tol, is_mean=True)

    def rate(self, event: str | Event, choice: str | None, of: ExprLike | None) -> float:
        description = self.first.solved.built.description
        branches = branches_of(description, event, choice)
        names = {name for name, _ in description.outcomes_named(event_name(event), choice)}
        events = [each for each in description.events() if each.name in names]
        conditions = (None if each.amount is not None else each.effect.when for each in events)
        pairs = zip(events, conditions, strict=True)
        pace = total([each.rate if when is None else where(when, each.rate, 0) for each, when in pairs])

        def size(step: _Step, weights: Floats) -> float:
            if of is None:
                return float(step.solved.firing_rates(weights)[branches].sum())
            paid = partial(step.solved.cost_paid, times=weights)
            return sum_over_firings(step.solved.built.description, event, choice, abs(as_expr(of)), paid)

        return self._settle(lambda step: step.long_run.rate(event, choice, of), size, pace, self._tol, is_mean=False)[1]

    def distribution_for(self, amount: Expr | None) -> tuple[Solved, Floats]:
        """Return the long-run distribution, within limits wide enough for the mean of `amount` if it is given."""
        step = self.first if amount is None or self._written is None else self._settled_mean(amount, self._tol)[0]
        return step.solved, step.long_run.shares

    def _settle(
        self,
        read: Callable[[_Step], float],
        size: Callable[[_Step, Floats], float],
        amount: Expr,
        tol: float,
        *,
        is_mean: bool,
    ) -> tuple[_Step, float]:
        """Widen the limits until what is `read` is within `tol`. `size` sums its absolute value, with weights."""
        step, value = self.first, read(self.first)
        if self._written is None or not step.mass.any():
            return step, value
        outlook = Outlook(self._written, Average(), [amount])
        run = _Run(step.solved)
        before: tuple[_Step, float] | None = None
        for _ in range(_MOST_STEPS):
            limits, whole = step.limits, size(step, step.shares)
            sizes = np.array(limits.sizes, dtype=float)
            edges = np.array([size(step, step.shares * rim) for rim in step.rims]) + step.mass * whole
            errors = 2 * edges / np.clip(step.decay, 1 / sizes.max(), 1) / (whole or 1)
            stuck = np.zeros(len(sizes), dtype=bool)
            if before is not None:
                earlier = before[0]
                stuck = (sizes > earlier.limits.sizes) & (step.mass > _STUCK_RATIO * earlier.mass)
                if abs(value - before[1]) <= self._tol * whole:  # So a queue that overflows does not matter.
                    spilled = [
                        at for at in earlier.limits.spilling if outlook.clear_sizes[at] <= earlier.limits.sizes[at]
                    ]
                    errors[spilled] = 0
            wanted = np.where(errors > _SLACK * tol / len(sizes), sizes * 2 ** min(1, 2 / len(limits.axes)), sizes)
            if errors.sum() <= _SLACK * tol:
                wanted = np.maximum(sizes, self._heights(step, outlook, amount, tol * whole))
                if (wanted == sizes).all():
                    return step, value
            if is_mean and before is not None:
                self._refuse_if_infinite(amount, np.flatnonzero(wanted[:-1] > sizes[:-1]).tolist(), step, run)
            if stuck[-1] and not stuck[:-1].any():
                stuck[limits.summed] = True
            spill = np.flatnonzero((stuck & (step.mass.max() > math.sqrt(self._tol)))[:-1]).tolist()
            if self._written.states != "all":  # Losing the excess would break the invariants that keep them few.
                spill = []
            if spill and set(spill) <= limits.spilling and step.solved.built.mdp.size > 10 * _STATES_IN_DOUBT:
                break
            wider = self._wider(step, limits.resized(np.minimum(wanted, MOST_STATES).tolist(), spill), run)
            if wider is None:
                if 0 < errors.sum() <= _SLACK_IF_FIXED * tol and (wanted <= 2 * sizes).all():
                    return step, value
                break
            try:
                before, step, value = (step, value), wider, read(wider)
            except NotConverged:
                if is_mean:  # An overloaded queue's shares span more than a double holds.
                    self._refuse_if_infinite(amount, np.flatnonzero(wanted[:-1] > sizes[:-1]).tolist(), step, run)
                raise
        raise _unsettled("the measure", step, value)

    def _heights(self, step: _Step, outlook: Outlook, amount: Expr, allowed: float) -> Floats:
        """Return sizes of limits that take in what might change the measure from beyond the present ones."""
        limits, needed = step.limits, np.zeros(len(step.mass))
        is_met = step.mass > 0
        is_met[limits.summed] |= is_met[-1]
        decay = (step.decay * is_met)[:-1]
        for ray, mass in rays_from(outlook, step.solved, limits, step.shares, decay):
            if pace := ray.pace(decay):
                height = ray.first_weighty(mass, pace, 0, ray.values(amount), 10 * allowed)
                needed = np.maximum(needed, ray.beyond(limits, height))
        return 1.25 * needed

    def _refuse_if_infinite(self, amount: Expr, places: list[int], step: _Step, run: _Run) -> None:
        assert self._written is not None
        if step.mass.max() * max(step.limits.sizes) < 0.1:
            return  # The mass is already thinning out.
        for signed in amount, -amount:
            description = self._written.copy()
            waive_costs(description)
            description.free.costs.append(signed)
            effort = 1 + (step.solved.built.mdp.size > 2000)
            Outlook(description, Average()).refuse_if_unstable(places or step.limits.summed, run.deadline, effort)

    def sensitivity(self, name: str | Parameter) -> float:
        if self._lacks_prices:
            raise NotAvailable(
                "a sensitivity under constraints needs their terms, and this result's file has only an abridged text; "
                "solve result.model again with subject_to"
            )
        return self._settle_slope(self.first, lambda step: step.sensitivities.slope_in(name))

    def measure_sensitivity(
        self, name: str | Parameter, terms: Sequence[Term], plan: Callable[[Solved], Plan]
    ) -> float:
        """Return the derivative of a sum of long-run averages. `plan` gives a solution's policy."""
        for _, of in terms:  # The measure may lie beyond the limits of the solve.
            _ = self.rate(*of) if isinstance(of, Firing) else self.mean(of)
        widest = max([self.first, *self._steps.values()], key=lambda step: step.solved.built.mdp.size)
        return self._settle_slope(widest, lambda step: measure_slope(step.solved, plan(step.solved), terms, name))

    def _settle_slope(self, step: _Step, slope_at: Callable[[_Step], Slope]) -> float:
        slope = slope_at(step)
        if self._written is None:
            return slope.amount
        run, last_change, change = _Run(step.solved), math.inf, 0.0
        for _ in range(_MOST_STEPS):
            limits = step.limits
            # A limit flattens the values, so the terms at it understate what lies beyond by about its size.
            error = slope.size_at_limits * max(limits.sizes)
            if error <= _SLACK * self._tol * slope.size:
                return slope.amount
            factor = 2 ** min(1, 1.5 / len(limits.axes))
            sizes = np.maximum(factor * np.array(limits.sizes), _JUMPS * _longest_jumps(step)).tolist()
            is_hopeless = change >= _STUCK_RATIO * last_change and step.solved.built.mdp.size > _STATES_IN_DOUBT
            if is_hopeless or (wider := self._wider(step, limits.resized(sizes), run)) is None:
                if error <= _SLACK_IF_FIXED * self._tol * slope.size:
                    return slope.amount
                break
            step, earlier, slope = wider, slope, slope_at(wider)
            last_change, change = change, abs(slope.amount - earlier.amount)
            if change <= _SLACK * self._tol * slope.size:
                return slope.amount
        raise _unsettled("the sensitivity", step, slope.amount)

    def _wider(self, step: _Step, limits: Limits, run: _Run) -> _Step | None:
        """Return the solution at these limits, or None if it cannot be had."""
        assert self._written is not None
        if (key := (limits.sizes, limits.spilling)) in self._steps:
            return self._steps[key]
        if self._lacks_constraints or step.solved.built.mdp.size * limits.volume() / step.limits.volume() > MOST_STATES:
            return None
        description, charges = limits.impose(self._written), step._charges
        try:
            if self._constraints:
                constrained = ConstrainedRun(description, self._constraints, run)
                solved = constrained.solve(description, None, self._tol / 2)
                charges = constrained.conclude(solved).charges
            else:
                solved = run.solve(description, step.solved, self._tol / 2)
        except (ModelError, NotConverged, TooLarge):  # A solved policy has no rule out there.
            return None
        return self._steps.setdefault(key, _Step(solved, charges)) if solved.solution.converged else None


def _longest_jumps(step: _Step) -> Floats:
    """Return, by limit, about how far one move from the start state can go, whatever its rate."""
    model = step.solved.built.lowered
    updates = [update for branch in model.branches for update in branch.updates]
    sizes = Evaluator([update.value for update in updates])(np.array([[each.start for each in model.variables]]))
    longest = np.zeros(len(model.variables))
    np.fmax.at(longest, [update.variable for update in updates], np.minimum(np.abs(sizes.ravel()), MOST_STATES))
    return np.append(longest[[axis.column for axis in step.limits.axes]], 0)


def _unsettled(what: str, step: _Step, value: float) -> NotConverged:
    return NotConverged(
        f"{what} still depends on the automatic limits, and they can be widened no further: it is {value:.7g} at "
        f"{step.limits}. It may be infinite. Check that the policy is stable, or write a model.truncate(...).",
        value,
    )
