"""One solve in the search for limits: how far it seems to be from the true answer, and which limits to try next."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn._analysis.truncation.error_estimate import ErrorEstimate
from sojourn._analysis.truncation.limits import Limits
from sojourn._analysis.truncation.outlook import Outlook
from sojourn._base.arrays import Floats, Mask
from sojourn._lang.objectives import ReachEver

TAIL_SHARE = 0.4  # Of the tolerance, for what lies beyond the limits.
SMALL_STATES = 20_000

_LAST_CHANGE = 10  # In tolerances. A larger change must be followed by another solve, whatever the estimate.
DEAR_TOL = 1e-3  # Where solves are dear, the search uses this tolerance, and a change below it confirms the estimate.
_NEGLIGIBLE = 1e-9  # In tolerances, an error that is not worth a dear solve to confirm.
_ZERO_MASS = 1e-13  # What an answer of zero may leave at a limit.
# Factors of growth for one limit: the least, to confirm a cheap answer, where no decay is known, and the most.
_GENTLEST, _CONFIRMING, _BLIND, _BOLDEST = 1.1, 1.5, 2.0, 4.0
# The error falls more slowly than the mass, by a power of the limit. While the error is large, a policy that makes use
# of a limit flattens the mass near it, which makes up for most of that.
_POWER, _POWER_IF_FLATTENED, _FLATTENING_ERROR = 2, 0.5, 5e-3
_FLATTENED = 2  # A decay that is this much steeper further in has been flattened by such a policy.
_HIGHEST_POWER = 6  # If the cost of a stopped move rises faster with the limit, it is taken to rise exponentially.
_STATES_GROWTH, _ROUGH_STATES_GROWTH = 32, 6  # In one step, at most. The second is for a rough estimate.
_LINGERING = 1.5  # A duration that grows by this factor from one round to the next depends on the limits.
_TURNING = 1000  # If one limit's error rises by this factor as another grows, the policy has turned to it.
_MAIN_SHARE = 0.55  # Of the mean of the sum.
_STUCK_MASS = 0.5  # A variable that spends this share of the time at its limit stays full.
_STUCK_RATIO = 0.7  # So does one whose mass there falls less. Doubling a limit halves it even at critical load.


def growth_factors(excess: Floats, fall: Floats, power: float = _POWER) -> Floats:
    """Return by how much limits must grow to divide errors by `excess`. The log of the mass has `fall`en up to each."""
    with np.errstate(divide="ignore", invalid="ignore"):
        needed = 1 + np.log(excess) / fall
        return np.asarray(needed + power * np.log(needed) / fall)


class Plan(NamedTuple):
    limits: Limits
    error: float  # That is expected there.
    is_for_proof: bool = False  # Then the error is the distance between the proof's two ends.


@dataclass(frozen=True, eq=False)
class Round:
    """Errors and changes are relative to the headline number."""

    outlook: Outlook
    tol: float
    limits: Limits
    states: int
    headline: float
    uncertainty: float  # Half the width of its bounds.
    estimate: ErrorEstimate
    watched_errors: Floats  # By limit, for the outlook's watched means.
    before: Round | None

    @cached_property
    def errors(self) -> Floats:
        """By limit. Mass counts by itself too, since a policy that makes use of a limit can hide its effect."""
        estimate = self.estimate
        counts = np.array([not self.is_overflowing(place) for place in range(len(estimate.mass))])
        mass = np.maximum(estimate.mass, self.watched_errors) * counts
        if self.headline != 0:
            errors = np.maximum(estimate.effect / abs(self.headline), mass)
        elif self.outlook.is_dear and all(each.is_costless for each in self.outlook.moments):
            errors = mass
        else:
            errors = np.maximum(estimate.effect, mass) * self.tol / _ZERO_MASS
            errors = np.where((mass > 0) & self._may_hide_cost, np.maximum(errors, 1), errors)
        errors = np.maximum(errors, (self._is_piling & counts) * 4 * _LAST_CHANGE * self.tol)
        return np.asarray(np.maximum(errors, self._changes))

    @cached_property
    def _may_hide_cost(self) -> Mask:
        """By limit, whether the answer may be 0 only because all the cost lies beyond a breakpoint."""
        return np.asarray(~self.are_clear & (self.headline == 0))

    @cached_property
    def _is_blind(self) -> Mask:
        """By limit, whether only the change of the answer can tell its effect."""
        is_met = (self.estimate.mass > 0) & (self.estimate.exits is None)
        return np.array([each and self.is_overflowing(place) for place, each in enumerate(is_met)], dtype=bool)

    @cached_property
    def _changes(self) -> Floats:
        """For the limits that are `_is_blind`, how far the answer moved when each last grew by much."""
        changes = np.ones(len(self._is_blind))
        if self.before is not None:
            move = min(self.change + self.before.uncertainty / (abs(self.headline) or 1), 1)
            changes = np.where(self._grew, move, np.where(self.before._is_blind, self.before._changes, 1))
        return np.where(self._is_blind, np.where(self._may_hide_cost, 1, changes), 0)

    @property
    def _last_change(self) -> float:
        return max(_LAST_CHANGE * self.tol, DEAR_TOL * self.outlook.is_dear)

    def _is_within(self, states: float) -> bool:
        """Return whether a solve is as cheap as one of so many plain states."""
        return self.states <= states and not self.outlook.is_dear

    @cached_property
    def _is_piling(self) -> Mask:
        """By limit, whether mass gathers at it and has not been seen to fall as it grows.

        However little that mass is, as in a rare and long outage, it may stand for a huge queue.
        """
        piling: Mask = (self.estimate.decay == 0) & (self.estimate.mass > 0)
        if self.before is None:
            return piling
        has_fallen = self.estimate.mass < _STUCK_RATIO * self.before.estimate.mass
        return piling & ~has_fallen & (self._grew | self.before._is_piling)

    @cached_property
    def _grew(self) -> Mask:
        earlier = self.limits if self.before is None else self.before.limits
        return np.asarray(np.array(self.limits.sizes) >= 1.3 * np.array(earlier.sizes))

    @cached_property
    def change(self) -> float:
        """The move of the headline number since the last round, less what the bounds leave open."""
        if self.before is None:
            return math.inf
        move = abs(self.headline - self.before.headline) - self.uncertainty - self.before.uncertainty
        return move / max(abs(self.headline), abs(self.before.headline)) if move > 0 else 0.0

    @cached_property
    def error(self) -> float:
        """The sum of `errors`, raised in proportion if the last round's fell short of the change that followed."""
        foreseen = 0 if self.before is None else self.before.errors.sum()
        return float(self.errors.sum() * (max(self.change / foreseen, 1) if foreseen else 1))

    @property
    def seems_settled(self) -> bool:
        if not self.estimate.mass.any() and self.states > SMALL_STATES:
            return True
        if self.outlook.is_dear and self.error <= _NEGLIGIBLE * self.tol and self.are_clear.all():
            return True
        earlier = math.inf if self.before is None else self.before.uncertainty
        is_confirmed = self.change <= self._last_change and earlier <= self._last_change * abs(self.headline)
        return self.error <= TAIL_SHARE * self.tol and (is_confirmed or (self.change == 0 == self.headline))

    @property
    def is_settling(self) -> bool:
        """Whether the error is clearly falling."""
        ratio = _STUCK_RATIO if self._is_blind.any() else 1 / 3
        if self.before is not None and self._may_hide_cost.any() and not self._is_blind.any():
            return bool(self.estimate.mass.sum() <= ratio * self.before.estimate.mass.sum())
        return self.before is None or self.errors.sum() <= max(ratio * self.before.errors.sum(), self.tol)

    def suspects(self) -> list[int]:
        """Return the places of the axes that reach a limit, the fullest first."""
        mass, summed = self.estimate.mass, self.limits.summed
        places = np.argsort(-self.estimate.fill[:-1]).tolist()
        return [place for place in places if mass[place] > 0 or (place in summed and mass[-1] > 0)]

    def plan_by_estimate(self, most_states: float) -> Plan | None:
        """Aim at an error from which one more gentle step can confirm the answer, and then take that step."""
        aim = self._last_change / 2 if self.error > 2 * self._last_change else TAIL_SHARE * self.tol / 3
        errors = self.errors * (self.error / self.errors.sum() if self.error else 1)
        clearing = np.array([*self.outlook.clear_sizes, 0]) / np.maximum(self.limits.sizes, 1)
        factors = np.maximum(self.factors(errors, aim), clearing * (self._may_hide_cost & (self.estimate.mass > 0)))
        return self.plan(errors, factors, most_states)

    @cached_property
    def _is_evading(self) -> bool:
        """Whether the policy has been seen to turn to another limit when the one that it made use of was widened."""
        if self.before is None or not (self.outlook.has_choice and self.outlook.follows_moves):
            return False
        worst, earlier = self.errors.argmax(), self.before.errors
        has_turned = self.errors[worst] > max(self.tol, _TURNING * earlier[worst]) and self.estimate.decay[worst] == 0
        return bool(has_turned) or self.before._is_evading

    def factors(self, errors: Floats, aim: float) -> Floats:
        """Return by how much each limit must grow for these errors to add up to `aim`."""
        with np.errstate(over="ignore"):
            excess = errors / (aim / max(int((errors > aim / len(errors)).sum()), 1))
        if not (excess > 1).any():
            return np.full(len(errors), _CONFIRMING if self._is_within(SMALL_STATES) else _GENTLEST)
        is_flattened = self.outlook.has_choice and self.error > _FLATTENING_ERROR
        needed = growth_factors(
            excess, self._decay * self.limits.sizes, _POWER_IF_FLATTENED if is_flattened else _POWER
        )
        gentlest = _CONFIRMING if self._is_within(SMALL_STATES / 10) else _GENTLEST
        return np.where(excess > 1, np.where(np.isfinite(needed), np.maximum(needed, gentlest), _BLIND), 1)

    @cached_property
    def _decay(self) -> Floats:
        """The pace at which each limit's error falls. A policy that exploits a limit hides it within one round."""
        if self.before is None:
            return self.estimate.decay * ~self._is_blind
        now, then, sizes = self.estimate, self.before.estimate, np.array(self.limits.sizes)
        with np.errstate(all="ignore"):
            fall, steps = np.log(then.mass / now.mass), sizes - self.before.limits.sizes
            is_telling = self._grew & np.isfinite(fall) & (fall > 2) & (now.decay == 0)
            pace = np.where(is_telling, fall / steps, now.decay)
            if self.limits.is_even and now.inner_decay is not None:
                pace = np.where(now.inner_decay > _FLATTENED * pace, now.inner_decay, pace)
            rise = fall + np.log(now.effect / then.effect)  # Of what is at stake when a move is stopped.
            is_exponential = np.isfinite(rise / steps) & (rise > 1 + _HIGHEST_POWER * np.log(sizes / (sizes - steps)))
            is_exponential &= self.limits.is_even == self.before.limits.is_even
            return np.asarray(np.where(is_exponential, np.maximum(pace - rise / steps, 0), pace) * ~self._is_blind)

    def plan(self, errors: Floats, factors: Floats, most_states: float, *, is_for_proof: bool = False) -> Plan | None:
        """Return larger limits, or None if no worthwhile growth stays within about `most_states`."""
        outlook, even = self.outlook, self.may_shed if is_for_proof else self._is_evading
        stuck = self._stuck() if outlook.may_spill else []
        may_keep = self._lingers and outlook.may_spill
        escaping = [at for at in self.suspects() if may_keep and self.are_clear[at] and outlook.escapes(at)]
        most_growth = _STATES_GROWTH if outlook.follows_moves else _ROUGH_STATES_GROWTH
        sizes = np.array(self.limits.sizes)
        if even and len(set(sizes[sizes > 0])) == 1:
            factors = np.full(len(sizes), factors.max())
        if (longest := self._main_queue) is not None and sizes[longest] == sizes[-1]:
            # The limit on the sum has hidden the effect of this one, which would hold up the queues before it.
            factors = np.where(np.arange(len(sizes)) == longest, max(factors[[longest, -1]]), factors)
        # If two steps are needed, the first is kept short, since it only serves to aim the second.
        boldest = min(
            _BOLDEST if self.is_settling and outlook.follows_moves else _BLIND,
            most_growth ** (1 / max((factors[:-1] > 1).sum(), 1)),
        )
        if boldest < factors.max() < boldest**2 and self.states * factors[:-1].prod() > SMALL_STATES:
            # The sides of a box that will be evened all end at the longest, so a short one's factor overstates the way.
            way = (sizes * factors).max() / sizes.max() if even and not self.limits.summed else factors.max()
            boldest = max(way / boldest * 1.2, _CONFIRMING)
        factors = np.minimum(factors, boldest)
        while True:
            limits = self.limits.resized((sizes * factors).tolist(), stuck, escaping)
            limits = (self._evened(limits, is_stable=is_for_proof) if even else limits).padded()
            states = self.states_at(limits)
            if states <= min(most_states, max(most_growth * self.states, SMALL_STATES)) or factors.max() < 1.04:
                # With many variables the least step is a large one, and so is leaving the sum.
                expected = errors @ np.exp(-self._decay * np.maximum(np.array(limits.sizes) - sizes, 0))
                return Plan(limits, float(expected), is_for_proof) if states <= most_states else None
            factors = factors**0.8

    @property
    def _main_queue(self) -> int | None:
        """The place of the queue that holds most of the sum, if one does."""
        means = self.estimate.fill * self.limits.sizes
        return next((place for place in self.limits.summed if means[place] > _MAIN_SHARE * means[-1]), None)

    def _evened(self, limits: Limits, *, is_stable: bool) -> Limits:
        """Return limits of one size, unless that is dear. A policy would shed its load at the nearest one."""
        if len(limits.axes) == 1:
            return limits
        # In a stable system, a queue that seems to stay full may only be the one that the policy has turned to.
        is_stable = is_stable or (self.before is not None and self.is_settling)
        sums_two = not self.outlook.splits_jobs
        may_block = is_stable and sums_two and not self._has_jammed
        spilling = [place for place in limits.spilling if not may_block or self.outlook.may_overflow(place)]
        even = limits.evened(max(limits.sizes), spilling, sums_two=sums_two)
        even = limits.evened(max(*even.sizes, self.limits.greatest_sum(even.summed)), spilling, sums_two=sums_two)
        return even if self.states_at(even) <= max(4 * self.states_at(limits), 10 * SMALL_STATES) else limits

    @cached_property
    def _has_jammed(self) -> bool:
        """Whether the process has been seen to stay at even limits, as when their blocking deadlocks it."""
        is_jammed = self.limits.is_even and self.estimate.mass.max() > _STUCK_MASS
        return bool(is_jammed) or (self.before is not None and self.before._has_jammed)

    @cached_property
    def may_shed(self) -> bool:
        """Whether a policy could turn arrivals away, by filling a queue whose limit is nearer than the others."""
        limits, sizes = self.limits, self.limits.sizes[:-1]
        shedding = limits.spilling.union(self.outlook.entrances)
        is_open = len(shedding) > 1 or any(sizes[place] < max(sizes) for place in shedding)
        return self.outlook.has_choice and (limits.is_even or is_open or self._is_evading)

    def states_at(self, limits: Limits) -> float:
        return limits.volume() * self.states / self.limits.volume()

    def _stuck(self) -> list[int]:
        """Return the places of the variables that stay at a limit as it grows."""
        mass = self.estimate.mass
        stuck = mass > _STUCK_MASS
        if self.before is not None:
            earlier = self.before.estimate.mass
            stuck |= self._grew & (earlier > 0) & (mass > np.maximum(_STUCK_RATIO * earlier, math.sqrt(self.tol)))
        places: list[int] = np.flatnonzero(stuck[:-1]).tolist()
        places += self._trapping()
        if stuck[-1] and not set(places) & set(self.limits.summed):
            places.append(
                max(self.limits.summed, key=lambda place: self.estimate.fill[place] * self.limits.sizes[place])
            )
        return places

    def _trapping(self) -> list[int]:
        """Return the places of the limits at which mass gathers because they block, as its fall with them shows.

        A rule that keeps choosing blocked work can be overloaded there. The values in such a trap rise exponentially
        with the limit, which slows the solves and spoils the prices of a proof.
        """
        if self.before is None or self.outlook.has_choice or not self.outlook.follows_moves:
            return []
        now, then = self.estimate, self.before.estimate
        follows = self._grew & (now.decay == 0) & (now.mass > 0) & (now.mass < _STUCK_RATIO**3 * then.mass)
        return [place for place in np.flatnonzero(follows[:-1]).tolist() if not self.outlook.may_overflow(place)]

    @cached_property
    def are_clear(self) -> Mask:
        """By limit, whether it lies past the breakpoints."""
        return np.array(self.limits.sizes) >= [*self.outlook.clear_sizes, 0]

    def is_overflowing(self, place: int) -> bool:
        """Whether the variable may stay at its limit for good, as an overloaded queue does whose cost is bounded."""
        if isinstance(self.outlook.objective, ReachEver):
            return place < len(self.limits.axes)
        if place not in self.limits.spilling or not self.are_clear[place]:
            return False
        return (place in self.limits.keeping or not self._lingers) and self.outlook.may_overflow(place)

    @property
    def _lingers(self) -> bool:
        """Whether the process may end only because a limit sends it back, time and again."""
        return self.before is not None and self.estimate.duration > _LINGERING * self.before.estimate.duration > 0
