"""Proven bounds over a horizon or over endless cycles, for a model whose states are finite.

One pass backward encloses the values at time 0 for given values h at the end. For cycles, the least and the largest
change from h then bound the gain, or the discounted values, as one step of value iteration does. So h may be found in
any way: here from a cheap, optimistic pass, corrected by its difference from the last exact one.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn._analysis.time.anderson import fixed_point
from sojourn._analysis.time.averaging import averaged
from sojourn._base.errors import ModelError, NotConverged
from sojourn._engine import (
    Built,
    Context,
    Course,
    Enclosure,
    Floats,
    TimedPicks,
    TimedSolved,
    Timeline,
    active_isa,
    discount_of,
    greedy_picks,
    induce,
    length_of,
    optimistic_values,
    require_covered,
    solution_of,
    solve_built,
    terminal_values,
)
from sojourn._lang.description import Description
from sojourn._lang.objectives import Average, Horizon, Objective

_EPSILON = float(np.finfo(float).eps)
_ZERO_WIDTH = 1e-12  # Of the largest value: bounds that hold zero must be this narrow, if rounding allows.
_FIRST_TOL = 1e-3  # A coarse first pass costs little, and shows the size of the values.
# Shares of the width allowed: for the grid, for each bound's cut-off series, and for the values at the cycle's end.
_GRID_SHARE, _TAIL_SHARE, _CYCLE_SHARE = 0.85, 0.02, 0.05
_LONGEST_STRIDE, _REHEARSAL = 1000, 4  # Ratios of the widths of two passes.
_RETRY_SHARE = 0.6  # After a pass that overshot, the next aims this much lower than it seems to need.
_MOST_PASSES = 24
_QUICK_ROUNDS = 12


class Hint(NamedTuple):
    """What a solve can pass on to one of the same model within other limits."""

    values: Floats | None = None
    aim: float = 1.0  # The share of the grid's width to aim at. It is less than 1 once a pass has overshot.


@dataclass(frozen=True)
class _Verdict:
    enclosure: Enclosure
    values: Floats
    headline: float
    bounds: tuple[float, float]
    # Each as a share of the width allowed, in the worst state.
    width: float
    grid: float
    rounding: float
    allowed: float  # The width allowed, as an error of the values over one pass.


def _next_width(last: float, final: float, is_cycle: bool) -> float:
    """Return the width that the next pass may have. Each pass leaves an answer, in case time runs out in the next."""
    if last > 5 * _LONGEST_STRIDE * final:
        return last / _LONGEST_STRIDE
    # The values at a cycle's end are only as good as the last pass, which must therefore be nearly as fine.
    return _REHEARSAL * final if is_cycle and last > 2 * _REHEARSAL * final else final


class Control:
    """One solve. With a `policy` it is an evaluation, and the policy is for the states in declared order."""

    def __init__(
        self, description: Description, objective: Objective, context: Context, policy: TimedPicks | None = None
    ) -> None:
        self._began = time.monotonic()
        self._objective, self.context = objective, context
        self.timeline = Timeline(description, context, objective)
        self._built = built = self.timeline.first
        self._discount = discount_of(objective, built)
        self._is_cycle = not isinstance(objective, Horizon)
        own = None if policy is None else policy.renumbered(built.order_with_stages)
        grid = None if policy is None else policy.grid
        if self._is_cycle:
            require_covered(self.timeline.calendar.end if grid is None or grid._repeats else grid._period, math.inf)
        self._length = length_of(objective, self.timeline)
        self.timeline.require_affordable(self._length)
        is_open = any(each.rule is None and each.alternatives for each in built.lowered.decisions)
        self._given = Course(self.timeline, own, self._discount) if policy is not None or not is_open else None
        self._kept = math.exp(self._discount.over(self._length))  # Of a value, after one pass.
        self._lost = -math.expm1(self._discount.over(self._length))
        self._sweeps = 0
        self.hint = Hint()
        self.complaint = ""

    def solve(self, tol: float, hint: Hint | None = None) -> TimedSolved:
        """Return the answer, which may not have converged."""
        self._tol, self.hint, self.complaint = tol, (hint := hint or Hint()), ""
        self._best: _Verdict | None = None
        end = np.zeros(self._built.mdp.timed_size) if hint.values is None else hint.values
        if isinstance(self._objective, Horizon):
            end = terminal_values(self._objective, self._built)[: len(end)]
        try:
            self._refine(end)
        except NotConverged:
            if not self.context.out_of_time:
                raise
        return self._answer(end)

    def _refine(self, end: Floats) -> None:
        is_exact = self._given is not None or self._built.description.clock == "steps"
        tol = self._tol if is_exact else max(self._tol, _FIRST_TOL)
        scale, is_relative = 0.0, False
        if self._is_cycle:
            end, scale = self._settle(end, 0.0, tol, 0.0)
        elif not is_exact:
            rough = self._rough(end, 0.0)
            # Over a horizon a larger value may have wider bounds, unless values of both signs can cancel it later.
            scale, is_relative = self._scale_of(end, rough), bool(rough.min() * rough.max() >= 0)
        allowed, aim, stalls = tol * scale, self.hint.aim, 0
        for _ in range(_MOST_PASSES):
            verdict = self._judge(end, self._enclose(end, allowed, aim, scale if is_relative else 0.0))
            stalls = 0 if self._best is None or verdict.width < 0.9 * self._best.width else stalls + 1
            if self._best is None or verdict.width <= self._best.width:
                self._best = verdict
            if verdict.grid * verdict.allowed > 0.01 * allowed * _GRID_SHARE:
                room = float(np.clip(_GRID_SHARE * allowed / (verdict.grid * verdict.allowed), 1e-3, 4))
                aim = min(1, aim * (room if room > 0.9 else _RETRY_SHARE * room))
            self.hint = Hint(verdict.values if self._is_cycle else None, aim)
            is_rounded = verdict.rounding > 0.9 and allowed < 10 * verdict.allowed * verdict.rounding
            if verdict.width <= 1 or stalls == 3 or is_rounded or self.complaint:
                return
            # The grid gets what rounding leaves. If that is nothing, it need be no finer than the rounding.
            share = 1 - verdict.rounding if verdict.rounding <= 0.9 else verdict.rounding
            final, scale = share * verdict.allowed / 2**stalls, verdict.allowed / self._tol
            allowed = final if is_exact else _next_width(allowed, final, self._is_cycle)
            if self._is_cycle:
                middle = (verdict.enclosure.lower + verdict.enclosure.upper) / 2
                defect = 0.0 if is_exact else middle - self._rough(end, allowed)
                end, _ = self._settle(end, defect, 0.0, 0.0, allowed)

    def _tail(self, allowed: float) -> float:
        return _TAIL_SHARE * allowed / (self._length or 1)

    def _rough(self, end: Floats, allowed: float) -> Floats:
        tail = self._tail(allowed) / 10
        if self._given is not None:
            return self._given.backward(self._padded(end), 0.0, self._length, tail, self.context)[0][: len(end)]
        return optimistic_values(self.timeline, self._padded(end), self._length, self._discount, tail, self.context)[
            : len(end)
        ]

    @cached_property
    def _cycle_costs(self) -> Floats:
        """The size of the cost of one cycle, from each state."""
        return np.abs(self._rough(np.zeros(self._built.mdp.timed_size), 0.0))

    def _padded(self, values: Floats) -> Floats:
        """Here vectors cover the timed states alone. The engine's have room for the stages too."""
        return np.pad(values, (0, stages)) if (stages := self._built.mdp.size - len(values)) else values

    def _enclose(self, end: Floats, allowed: float, aim: float, scale: float) -> Enclosure:
        """Make one pass. Unless `scale` is 0, a value that is larger than it may have wider bounds in proportion."""
        tail = self._tail(allowed)
        if self._given is not None:
            values, error = self._given.backward(self._padded(end), 0.0, self._length, tail, self.context)
            return Enclosure(values[: len(end)], values[: len(end)], error, self._given.policy, 0)
        width = aim * _GRID_SHARE * allowed
        enclosure = induce(
            self.timeline,
            self._padded(end),
            self._length,
            self._discount,
            repeats=self._is_cycle,
            width=width,
            relative_width=width / scale if scale else 0.0,
            tail=tail,
            context=self.context,
        )
        self._sweeps += enclosure.sweeps
        return enclosure._replace(lower=enclosure.lower[: len(end)], upper=enclosure.upper[: len(end)])

    def _scale_of(self, end: Floats, values: Floats) -> float:
        """Return about the size of the headline number, as an amount over one pass, or more if it may be zero."""
        start = self._built.mdp.start
        if self._is_cycle:
            own = values[start] - self._kept * end[start]
        elif (own := values[start]) and values.min() * values.max() >= 0:
            return abs(float(own))
        return max(abs(float(own)), 1e-6 * float(np.abs(values).max()))

    def _settle(
        self, end: Floats, defect: Floats | float, tol: float, scale: float, allowed: float = 0.0
    ) -> tuple[Floats, float]:
        """Return values that one cycle changes only by a constant, to within `allowed` or `tol`, and their scale."""
        start, largest = self._built.mdp.start, 0.0

        def residual(values: Floats) -> Floats:
            nonlocal scale, largest
            earlier = self._rough(values, allowed + tol * scale) + defect
            scale, largest = self._scale_of(values, earlier), float(np.abs(earlier).max())
            return np.asarray(earlier - earlier[start] - values)

        def target() -> float:
            return max(_CYCLE_SHARE * (allowed + tol * scale), 50 * _EPSILON * largest)

        def search(values: Floats, most_rounds: float = math.inf) -> tuple[Floats, float, bool]:
            is_stepped = self._built.description.clock == "steps"
            origin = values - values[start]
            return fixed_point(residual, origin, np.ptp, target, is_periodic=is_stepped, most_rounds=most_rounds)

        end, size, is_found = search(end, _QUICK_ROUNDS if tol else math.inf)
        if not is_found and tol:  # The process is slow beside the cycle, so it is much like its average.
            guess = self._averaged_values()
            is_better = guess is not None and np.ptp(residual(guess - guess[start])) < size
            end, size, is_found = search(guess if guess is not None and is_better else end)
        if not is_found and size > 1e4 * _EPSILON * largest:
            self.complaint = (
                "the values at the start of a cycle do not settle, as when the long-run average depends on the start "
                'state. Use sj.Discounted(...) or a Horizon, or sj.Model(states="reachable") to drop the states '
                "that the start cannot reach."
            )
        return end, scale

    def _averaged_values(self) -> Floats | None:
        try:
            built = Built(averaged(self._built.description), self.context, like=self._built)
            values = solve_built(built, self._objective, 1e-4, "auto", self.context).solution.values
            values = values[: built.mdp.timed_size]
        except ModelError:  # Such as a step that is no longer a whole number.
            return None
        return values if np.isfinite(values).all() else None

    def _judge(self, end: Floats, enclosure: Enclosure) -> _Verdict:
        start, error = self._built.mdp.start, enclosure.error
        lower, upper = enclosure.lower - error.of(enclosure.lower), enclosure.upper + error.of(enclosure.upper)
        largest = max(float(np.abs(upper).max()), float(np.abs(lower).max()))
        gap = np.maximum(enclosure.upper - enclosure.lower, 0)
        rounding = 2 * error._replace(tail=0.0).of(enclosure.upper)
        values, weight = (lower + upper) / 2, 1.0
        if self._is_cycle:
            slack = 8 * _EPSILON * max(largest, float(np.abs(end).max()))
            least, most = float((lower - end).min()) - slack, float((upper - end).max()) + slack
            if isinstance(self._objective, Average):
                values -= values[start]
                weight, start = 1 / self._length, 0
                lower, upper = np.array([least * weight]), np.array([most * weight])
                gap, rounding = weight * gap.max(keepdims=True), weight * (rounding.max(keepdims=True) + 2 * slack)
            else:
                later = self._kept / self._lost
                slack = 1000 * _EPSILON * later * max(abs(least), abs(most))  # For the rounding of `later`.
                lower, upper = lower + later * least - slack, upper + later * most + slack
                gap, rounding = gap + later * gap.max(), rounding + later * rounding.max()
                values, weight = (lower + upper) / 2, 1 / self._lost
        sizes = np.maximum(np.maximum(lower, -upper), 0)
        allowed = self._tol * np.maximum(sizes, sizes[start])
        floor = 0.0
        if not sizes.all():  # Bounds that hold zero can only be narrow beside the largest value.
            least_width = _ZERO_WIDTH * (float(self._cycle_costs.max()) if self._is_cycle else largest)
            floor = float(np.clip(8 * error.absolute, least_width, 1000 * least_width)) * weight
            if self._is_cycle and (own := self._cycle_costs[self._built.mdp.start]):
                # A huge cost in a rare state must not make the everyday costs pass for zero.
                floor = min(floor, self._tol * float(max(own, np.quantile(self._cycle_costs, 0.1))) * weight)
        allowed = np.maximum(allowed, np.where(sizes == 0, max(floor, 1e-300), 1e-300))
        width = (upper - lower) / allowed
        known = float(allowed[start]) if sizes[start] else max(floor, self._tol * float(upper[start] - lower[start]))
        return _Verdict(
            enclosure,
            values,
            float(lower[start] + upper[start]) / 2,
            (float(lower[start]), float(upper[start])),
            float(width.max()),
            float((gap / np.maximum(allowed, known)).max()),
            float((rounding / np.maximum(allowed, known)).max()),
            known / weight,
        )

    def _answer(self, end: Floats) -> TimedSolved:
        built, best = self._built, self._best
        if best is not None:
            course = Course(self.timeline, best.enclosure.policy, self._discount)
        elif self._given is not None:
            course = self._given
        else:  # Time ran out in the first pass, so the values at the end are all that there is.
            course = Course(self.timeline, TimedPicks(greedy_picks(built, self._padded(end))), self._discount)
        solution = solution_of(built, course.policy.first, self._padded(end if best is None else best.values))
        solution.headline, solution.bounds = (
            (0.0, (-math.inf, math.inf)) if best is None else (best.headline, best.bounds)
        )
        solution.converged = best is not None and best.width <= 1
        solution.out_of_time = not solution.converged and self.context.out_of_time
        stats = solution.stats
        stats.method = "backward-induction" if built.description.clock == "steps" else "uniformisation"
        stats.iterations, stats.threads, stats.isa = self._sweeps, self.context.threads, active_isa()
        built.build_seconds = self.timeline.build_seconds
        stats.solve_seconds = time.monotonic() - self._began - built.build_seconds
        return TimedSolved(built, self._objective, self._tol, solution, course, self._length)
