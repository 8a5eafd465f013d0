"""Steering the search for limits towards a proof, and saying when to give that up.

A gap is the distance between the proof's two ends, relative to the headline number, or one limit's share of that.
"""

from __future__ import annotations

import math

import numpy as np

from sojourn._analysis.truncation.proof import Extensions, Prover
from sojourn._analysis.truncation.report import PROOF_SHARE
from sojourn._analysis.truncation.rounds import Plan, Round
from sojourn._analysis.truncation.trials import Runner
from sojourn._base.arrays import Floats
from sojourn._engine import Solved

_MOST_STATES = 6e6
_MOST_SEARCHES = 6  # For Lyapunov functions.
_MOST_ATTEMPTS, _MOST_SMALL_ATTEMPTS, _SMALL_STATES = 4, 8, 100_000
_PROMISING = 0.5  # An estimated error from which the model looks stable enough to search for a Lyapunov function.
# How far the limits may grow just to take in the states that cost less than the gain: by a factor, and to a size.
_FURTHEST, _CHEAP_STATES = 8, 300_000
_REHEARSING_STATES, _REHEARSING_GROWTH = 50_000, 3  # A step to so many states, and by such a factor, is dear.
_REHEARSING_ERROR = 0.02  # With a larger estimated error, a rehearsal says little about wider limits.
_REHEARSING_SHARE = 0.02  # Of the expected gap, as a rehearsal's tolerance.
_MOST_SURPRISE = 1e4  # The real gap over the expected one, beyond which the latter says nothing.
_REFITTING_STATES, _STATES_PER_WORK = 50_000, 30  # The latter take about as long as one unit of `Extensions.work`.
_AIM, _WORTH_TRYING = 0.4, 0.7  # Of the tolerance, for the expected gap.
_AIM_WITH_CHOICE = 0.69  # The further out the exits lie, the better a policy avoids them, so the real gap is smaller.
_AIM_FROM_AFAR, _AFAR = 0.12, 1e4  # Narrow limits on the queues hide how often their sum is large, so it is larger.


class Certifier:
    def __init__(self, prover: Prover, run: Runner, *, is_wanted: bool) -> None:
        self._prover = prover
        self._run = run
        self.is_hopeful = is_wanted and prover.applies
        self._extensions = Extensions()
        self._searches = self._attempts = 0
        self._fitted_states = 0  # Within the limits at which Lyapunov functions were last looked for.
        self._correction = 1.0  # The real gap over the expected one.
        self.width = math.inf  # The gap at the last attempt.
        self.bounds: tuple[float, float] | None = None  # Once they meet the tolerance.
        self._lacks_only_digits = False  # They would, but for rounding.

    def gaps(self, latest: Round, solved: Solved) -> Floats | None:
        """Return the expected gap by limit, or None if no proof is near."""
        if not self.is_hopeful or latest.headline == 0:
            return None
        if not solved.discounting[0] and any(map(latest.is_overflowing, latest.suspects())):
            return None  # The exits would stay in use however far out they lay.
        if self._searches < _MOST_SEARCHES and self._wants_search(latest, solved):
            self._searches += 1
            self._extensions = self._search(solved)
            self.is_hopeful = self._extensions.above is not None or self._extensions.work < math.inf
        self._extensions = self._refitted(solved)
        below, above, _ = self._extensions
        if below is None or above is None:
            return None
        if self._extensions.can_close(solved):
            return self._expected_gaps(latest, solved)
        # Some state outside costs less than the gain. Wider limits may mend that.
        if latest.seems_settled:
            self._extensions = Extensions()
            factor = latest.headline / below.level if below.level > 0 else math.inf
            is_near = 1 < factor < _FURTHEST and latest.states * factor ** len(latest.limits.axes) < _CHEAP_STATES
            if above.level < latest.headline and is_near:
                return np.full(len(latest.limits.sizes), math.inf)
        return None

    def _wants_search(self, latest: Round, solved: Solved) -> bool:
        below, above, _ = self._extensions
        if below is None or above is None:
            return latest.seems_settled or (not self._searches and latest.error <= _PROMISING and bool(latest.before))
        # The gain may have left the levels behind, or the limits have taken in the cheap states.
        has_grown = bool(below.function.pieces) or latest.states > 2 * self._fitted_states
        return not self._extensions.can_close(solved) and (has_grown or above.level >= latest.headline)

    def _search(self, solved: Solved) -> Extensions:
        self._fitted_states = solved.built.mdp.size
        return self._prover.extensions(solved, self._run.deadline, needs_both=True)

    def _refitted(self, solved: Solved) -> Extensions:
        """Return Lyapunov functions for these limits if they are much wider, and the search is quick beside a solve.

        Outside narrow limits a function must also outweigh the variance of the moves, and can be 100 times too large.
        """
        old = self._extensions
        fewest_states = max(_REFITTING_STATES, 2 * self._fitted_states, _STATES_PER_WORK * old.work)
        if not old.can_close(solved) or solved.built.mdp.size < fewest_states:
            return old
        return new if (new := self._search(solved)).can_close(solved) else old

    def _expected_gaps(self, latest: Round, solved: Solved) -> Floats:
        assert latest.estimate.exits is not None
        targets, flows = latest.estimate.exits
        gaps = (flows * self._prover.prices(solved, self._extensions, targets)) @ latest.limits.broken(targets)
        return np.asarray(self._correction * gaps / abs(latest.headline))

    def give_up(self) -> None:
        self.is_hopeful = False

    @property
    def is_done(self) -> bool:
        return self.bounds is not None or self._lacks_only_digits

    def is_worth_trying(self, gap: float, solved: Solved) -> bool:
        return self.is_hopeful and gap <= _WORTH_TRYING * self._run.tol and solved.solution.converged

    def attempt(self, solved: Solved) -> None:
        """Try the proof at these limits."""
        headline, tol, context = solved.solution.headline, self._run.tol, self._run.context
        allowed = tol * abs(headline) / (1 + tol)
        low = self._prover.end(solved, self._extensions.below, -1, PROOF_SHARE * tol, context)
        width = headline - low.estimate
        if width <= allowed:
            # Only this end is refitted. A function from below for these very limits tends to cross the values.
            high = self._prover.end(solved, self._refitted(solved).above, 1, PROOF_SHARE * tol, context)
            width = _spread(low.estimate, headline, high.estimate)
            if _spread(low.bound, headline, high.bound) <= allowed:
                self.bounds = low.bound, high.bound
            self._lacks_only_digits = width <= allowed
        self.width = width / (abs(headline) or 1)
        self._attempts += 1
        most = _MOST_SMALL_ATTEMPTS if solved.built.mdp.size < _SMALL_STATES else _MOST_ATTEMPTS
        self.is_hopeful = math.isfinite(width) and self._attempts < most

    def corrected(self, gaps: Floats) -> Floats:
        """Return the gaps as a failed attempt has found them."""
        if gaps.sum() < 1e-3 * self.width:  # The proof's policy goes where the solved one does not.
            return np.full(len(gaps), math.inf)
        factor = max(self.width / gaps.sum(), 1)
        self._correction *= factor
        return np.asarray(gaps * factor)

    def plan(self, latest: Round, solved: Solved, gaps: Floats) -> Plan | None:
        """Return the limits to try next, or None if the proof would take too many states."""
        if not self.is_hopeful:
            return None
        plan = self._plan(latest, gaps)
        states = math.inf if plan is None else latest.states_at(plan.limits)
        is_dear = states > max(_REHEARSING_STATES, _REHEARSING_GROWTH * latest.states)
        if not is_dear or self._attempts or latest.error >= _REHEARSING_ERROR:
            return plan
        return self._plan(latest, self._rehearsed(latest, solved, gaps))

    def _rehearsed(self, latest: Round, solved: Solved, gaps: Floats) -> Floats:
        """Return the gaps as a rough proof finds them. A policy that sees the exits' prices avoids most of them."""
        # A policy that makes use of a limit can inflate the expected gaps a thousandfold. A rule cannot.
        gap = min(latest.error, gaps.sum()) if latest.outlook.has_choice else gaps.sum() / 10
        if (tol := max(_REHEARSING_SHARE * gap, PROOF_SHARE * self._run.tol)) >= 1:
            return gaps
        low = self._prover.end(solved, self._extensions.below, -1, tol, self._run.context)
        high = self._prover.end(solved, self._extensions.above, 1, tol, self._run.context)
        with np.errstate(all="ignore"):
            factor = _spread(low.estimate, latest.headline, high.estimate) / (gaps.sum() * abs(latest.headline))
        if not 0 < factor < _MOST_SURPRISE:
            return gaps
        self._correction *= factor
        return np.asarray(gaps * factor)

    def _plan(self, latest: Round, gaps: Floats) -> Plan | None:
        tol = self._run.tol
        if latest.outlook.has_choice:
            aim = _AIM_WITH_CHOICE
        else:
            aim = _AIM_FROM_AFAR if latest.limits.summed and gaps.sum() > _AFAR * tol else _AIM
        factors = latest.factors(gaps, aim * tol)
        final = np.minimum(np.array(latest.limits.sizes) * factors, _MOST_STATES)
        # An early guess at the final limits is rough, so only a late one is reason to give up.
        if latest.seems_settled and latest.states_at(latest.limits.resized(final.tolist())) > _MOST_STATES:
            return None
        plan = latest.plan(np.minimum(gaps, 1e300), factors, _MOST_STATES, even=latest.outlook.has_choice)
        return None if plan is None else Plan(plan.limits.rounded(), plan.error, is_for_proof=True)


def _spread(*numbers: float) -> float:
    return max(numbers) - min(numbers)
