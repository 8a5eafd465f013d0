"""Steering the search for limits towards a proof, and saying when to give that up.

A gap is the distance between the proof's two ends, relative to the headline number, or one limit's share of that.
"""

from __future__ import annotations

import math

import numpy as np

from sojourn._analysis.truncation.ends import LOWER, MOST_PROOF_STATES, NEAR_MISS, REHEARSING_SHARE, UPPER, Ends
from sojourn._analysis.truncation.limits import Limits
from sojourn._analysis.truncation.proof import End, Extensions, Prover
from sojourn._analysis.truncation.report import PROOF_SHARE
from sojourn._analysis.truncation.rounds import Plan, Round
from sojourn._analysis.truncation.trials import Runner
from sojourn._base.arrays import Floats
from sojourn._engine import Solved

_MOST_SEARCHES = 6  # For Lyapunov functions.
_MOST_ATTEMPTS, _MOST_SMALL_ATTEMPTS, _SMALL_STATES = 4, 8, 100_000
_PROMISING = 0.5  # An estimated error from which the model looks stable enough to search for a Lyapunov function.
# How far the limits may grow just to take in the states that cost less than the gain: by a factor, and to a size.
_FURTHEST, _CHEAP_STATES = 8, 300_000
_REHEARSING_STATES, _REHEARSING_GROWTH = 50_000, 3  # A step to so many states, and by such a factor, is dear.
_REHEARSING_ERROR = 0.02  # With a larger estimated error, a rehearsal says little about wider limits.
_MOST_SURPRISE = 1e4  # The real gap over the expected one, beyond which the latter says nothing.
_GAP_PER_ERROR = 5  # With open decisions, about the most that the gap exceeds the estimated error by.
_AIM, _WORTH_TRYING = 0.4, 0.7  # Of the tolerance, for the expected gap.
_AIM_WITH_CHOICE = 0.69  # The further out the exits lie, the better a policy avoids them, so the real gap is smaller.
_AIM_APART = 0.25  # For the upper end, if its limits are much the narrower.
_AIM_FROM_AFAR, _AFAR = 0.12, 1e4  # Narrow limits on the queues hide how often their sum is large, so it is larger.


class Certifier:
    def __init__(self, prover: Prover, ends: Ends, run: Runner, *, is_wanted: bool) -> None:
        self._prover = prover
        self._ends = ends
        self._run = run
        self.is_hopeful = is_wanted and prover.applies
        self._searches = self._attempts = 0
        self._earlier: tuple[Limits, float] | None = None  # From which the last step was planned, and the gap there.
        self._has_own_fault = False  # The lower end has missed at limits of its own.
        self._decay = 0.0  # Of the distribution of the longest queue, or of the sum if that is slower.
        self._correction: Floats = np.ones(1)  # By limit, the real gap over the expected one.
        self.width = math.inf  # The gap at the last attempt.
        self.bounds: tuple[float, float] | None = None  # Once they meet the tolerance.
        self._lacks_only_digits = False  # They would, but for rounding.

    def gaps(self, latest: Round, solved: Solved) -> Floats | None:
        """Return the expected gap by limit, or None if no proof is near."""
        if not self.is_hopeful or latest.headline == 0:
            return None
        decays = latest.estimate.decay[[int(np.argmax(latest.limits.sizes[:-1])), -1]]
        self._decay = float(min(decays[decays > 0], default=0))
        if not solved.discounting[0] and any(map(latest.is_overflowing, latest.suspects())):
            return None  # The exits would stay in use however far out they lay.
        if self._searches < _MOST_SEARCHES and self._wants_search(latest, solved):
            self._searches += 1
            self._ends.search(latest.limits, solved)
            self.is_hopeful = self._ends.extensions.above is not None or self._ends.extensions.work < math.inf
        self._ends.refit(latest.limits, solved)
        below, above, _ = self._ends.extensions
        if below is None or above is None:
            return None
        if self._ends.extensions.can_close(solved):
            return self._expected_gaps(latest, solved)
        # Some state outside costs less than the gain. Wider limits may mend that.
        if latest.seems_settled:
            self._ends.extensions = Extensions()
            factor = latest.headline / below.level if below.level > 0 else math.inf
            is_near = 1 < factor < _FURTHEST and latest.states * factor ** len(latest.limits.axes) < _CHEAP_STATES
            if above.level < latest.headline and is_near:
                return np.full(len(latest.limits.sizes), math.inf)
        return None

    def _wants_search(self, latest: Round, solved: Solved) -> bool:
        below, above, _ = self._ends.extensions
        if below is None or above is None:
            is_due = not self._searches or (self._searches < _MOST_SEARCHES // 2 and self._ends.is_outgrown(solved))
            return latest.seems_settled or (is_due and latest.error <= _PROMISING and bool(latest.before))
        # The gain may have left the levels behind, or the limits have taken in the cheap states.
        has_grown = bool(below.function.pieces) or latest.states > 2 * self._ends.fitted_states
        return not self._ends.extensions.can_close(solved) and (has_grown or above.level >= latest.headline)

    def _expected_gaps(self, latest: Round, solved: Solved) -> Floats:
        assert latest.estimate.exits is not None
        targets, flows = latest.estimate.exits
        gaps = (flows * self._prover.prices(solved, self._ends.extensions, targets)) @ latest.limits.broken(targets)
        gaps /= abs(latest.headline)
        if latest.outlook.has_choice:
            # At the longest limits the prices say far too much: the process knocks there many times for one exit, and
            # the values are nearly as high. At a short one they can far exceed what it costs to stop a move.
            is_long = np.array(latest.limits.sizes) >= max(latest.limits.sizes[:-1])
            gaps = np.where(is_long, np.minimum(gaps, _GAP_PER_ERROR * latest.errors), gaps)
        return np.asarray(self._correction * gaps)

    def give_up(self) -> None:
        self.is_hopeful = False

    @property
    def is_done(self) -> bool:
        return self.bounds is not None or self._lacks_only_digits

    def is_worth_trying(self, gap: float, solved: Solved) -> bool:
        return self.is_hopeful and gap <= _WORTH_TRYING * self._run.tol and solved.solution.converged

    def attempt(self, limits: Limits, solved: Solved) -> None:
        """Try the proof for the answer within these limits."""
        headline, tol = solved.solution.headline, self._run.tol
        allowed = tol * abs(headline) / (1 + tol)
        ends = self._ends_of(limits, solved, allowed)
        if self._ends.are_apart(limits) and abs(excess := ends[UPPER].estimate - headline) < allowed:
            room = allowed - max(excess, 0)
            ends[LOWER] = self._ends.solve_apart(limits, solved, room, self._decay)
            self._has_own_fault = headline - ends[LOWER].estimate > room
        width = _spread(headline, *(each.estimate for each in ends.values()))
        if width <= allowed and LOWER in ends:
            if _spread(headline, ends[LOWER].bound, ends[UPPER].bound) <= allowed:
                self.bounds = ends[LOWER].bound, ends[UPPER].bound
            self._lacks_only_digits = True
        self.width = width / (abs(headline) or 1)
        self._attempts += 1
        most = _MOST_SMALL_ATTEMPTS if solved.built.mdp.size < _SMALL_STATES else _MOST_ATTEMPTS
        self.is_hopeful = math.isfinite(width) and self._attempts < most

    def _ends_of(self, limits: Limits, solved: Solved, allowed: float) -> dict[int, End]:
        """Return the ends at these limits, as far as they lie within `allowed` of each other and of the answer."""
        headline, tol = solved.solution.headline, PROOF_SHARE * self._run.tol
        ends: dict[int, End] = {}
        sides = self._ends.sides_at(limits)
        unwidened = set(sides)
        for side in sides:
            if side == UPPER:  # A function from below for these very limits tends to cross the values.
                self._ends.refit(limits, solved, [UPPER])
            ends[side] = self._ends.solve(side, limits, solved, limits, tol)
            while (width := _spread(headline, *(each.estimate for each in ends.values()))) > allowed:
                misses = {each: each * (end.estimate - headline) for each, end in ends.items()}
                worst = max(misses, key=misses.__getitem__)
                # The other end keeps what it takes of the width, up to a half, or else has its own turn.
                miss = misses[worst] / max(allowed - (width - misses[worst]), allowed / 2)
                is_answer_off = min(misses.values()) < -allowed / 2
                if worst not in unwidened or is_answer_off or not (further := self._further(limits, solved, miss)):
                    return ends
                unwidened.remove(worst)
                ends[worst] = self._ends.solve(worst, limits, solved, further, tol)
        return ends

    def _further(self, limits: Limits, solved: Solved, miss: float) -> Limits | None:
        """Return limits that should mend a near miss, by going on as the last step went."""
        if self._earlier is None or not _AIM < miss < NEAR_MISS or solved.built.mdp.size < _SMALL_STATES:
            return None
        base, gap = self._earlier
        if not NEAR_MISS < (fall := gap / (miss * self._run.tol)) < math.inf:
            return None
        sizes, stretch = np.array(limits.sizes), math.log(miss / _AIM) / math.log(fall)
        earlier = [*base.sizes[:-1], min(base.greatest_sum(limits.summed), limits.sizes[-1])]
        return limits.resized((sizes + stretch * np.maximum(sizes - earlier, sizes / 2)).tolist()).rounded()

    def corrected(self, gaps: Floats) -> Floats:
        """Return the gaps as a failed attempt has found them."""
        if self._has_own_fault:  # Wider limits for the answer help only if it is off.
            self._has_own_fault = False
            self.is_hopeful &= gaps.sum() > _WORTH_TRYING * self._run.tol
            return gaps
        if gaps.sum() < 1e-3 * self.width:  # The proof's policy goes where the solved one does not.
            return np.full(len(gaps), math.inf)
        factor = max(self.width / gaps.sum(), 1)
        self._correction = self._correction * factor
        return np.asarray(gaps * factor)

    def plan(self, latest: Round, solved: Solved, gaps: Floats) -> Plan | None:
        """Return the limits to try next, or None if the proof would take too many states."""
        if not self.is_hopeful:
            return None
        plan = self._plan(latest, gaps)
        states = math.inf if plan is None else latest.states_at(plan.limits)
        is_dear = states > max(_REHEARSING_STATES, _REHEARSING_GROWTH * latest.states)
        if is_dear and not self._attempts and latest.error < _REHEARSING_ERROR:
            plan = self._plan(latest, gaps := self._rehearsed(latest, solved, gaps))
        self._earlier = latest.limits, float(gaps.sum())
        return plan

    def _rehearsed(self, latest: Round, solved: Solved, gaps: Floats) -> Floats:
        """Return the gaps as a rough proof finds them. A policy that sees the exits' prices avoids most of them."""
        # A policy that makes use of a limit can inflate the expected gaps a thousandfold. A rule cannot.
        gap = min(latest.error, gaps.sum()) if latest.outlook.has_choice else gaps.sum() / 10
        if (tol := max(REHEARSING_SHARE * gap, PROOF_SHARE * self._run.tol)) >= 1:
            return gaps
        limits = latest.limits
        ends = [self._ends.solve(side, limits, solved, limits, tol).estimate for side in self._ends.sides_at(limits)]
        with np.errstate(all="ignore"):
            factor = _spread(latest.headline, *ends) / (gaps.sum() * abs(latest.headline))
        if not 0 < factor < _MOST_SURPRISE:
            return gaps
        if latest.outlook.has_choice:  # Any one limit may account for all of a gap that is smaller than expected.
            favours = gaps.sum() / np.maximum(gaps, 1e-300)
        else:  # Where the distribution falls steeply, fewer knocks at the limit make one exit.
            decay = latest.estimate.decay
            favours = np.maximum(decay / (decay[gaps.argmax()] or math.inf), 1)
        factors = np.minimum(factor * favours, max(factor, 1))
        self._correction = self._correction * factors
        return np.asarray(gaps * factors)

    def _plan(self, latest: Round, gaps: Floats) -> Plan | None:
        tol = self._run.tol
        if latest.outlook.has_choice:
            aim = _AIM_APART if self._ends.are_apart(latest.limits) and not latest.may_shed else _AIM_WITH_CHOICE
        else:
            aim = _AIM_FROM_AFAR if latest.limits.summed and gaps.sum() > _AFAR * tol else _AIM
        factors = latest.factors(gaps, aim * tol)
        final = np.minimum(np.array(latest.limits.sizes) * factors, MOST_PROOF_STATES)
        # An early guess at the final limits is rough, so only a late one is reason to give up.
        if latest.seems_settled and latest.states_at(latest.limits.resized(final.tolist())) > MOST_PROOF_STATES:
            return None
        plan = latest.plan(np.minimum(gaps, 1e300), factors, MOST_PROOF_STATES, is_for_proof=True)
        return None if plan is None else plan._replace(limits=plan.limits.rounded())


def _spread(*numbers: float) -> float:
    return max(numbers) - min(numbers)
