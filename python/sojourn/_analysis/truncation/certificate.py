"""Steering the search for limits towards a proof, and saying when to give that up."""

from __future__ import annotations

import math

import numpy as np

from sojourn._analysis.truncation.dynamics import Floats
from sojourn._analysis.truncation.proof import Extensions, Prover
from sojourn._analysis.truncation.report import PROOF_SHARE
from sojourn._analysis.truncation.rounds import Plan, Round
from sojourn._engine import Context, Solved

_MOST_STATES, _CHEAP_STATES = 6e6, 300_000
_FURTHEST = 8  # A factor by which limits may grow just to put the cheap states inside.
_MOST_FAILURES, _MOST_SEARCHES = 4, 6
_PROMISING = 0.5  # An estimated error from which the model looks stable enough to search for a Lyapunov function.
_REHEARSING_STATES, _REHEARSING_GROWTH = 50_000, 3  # A step to so many states, and by such a factor, is dear.
_REHEARSING_ERROR, _REHEARSING_SHARE = 0.02, 0.02  # The largest error that tells something; the tolerance as its share.
_MOST_SURPRISE = 1e4  # The real gap over the expected one, beyond which the latter says nothing.
_AIM, _WORTH_TRYING = 0.4, 0.7  # Of the tolerance, for the expected distance between the two ends.


class Certifier:
    def __init__(self, prover: Prover, tol: float, *, is_wanted: bool) -> None:
        self._prover = prover
        self._tol = tol
        self.is_hopeful = is_wanted and prover.applies
        self._extensions = Extensions()
        self._searches = self._failures = 0
        self._has_planned = False
        self._shortfall = 1.0  # The real distance between the ends, over the expected one.
        self.width = math.inf  # The relative distance at the last attempt.
        self.bounds: tuple[float, float] | None = None  # Once they meet the tolerance.
        self._lacks_only_digits = False  # They would, but for rounding.

    def gaps(self, latest: Round, solved: Solved, deadline: float) -> Floats | None:
        """Return, by limit, its expected share of the relative distance between the ends. None if no proof is near."""
        if not self.is_hopeful or latest.headline == 0:
            return None
        if not solved.discounting[0] and any(map(latest.is_overflowing, latest.suspects())):
            return None  # The exits would stay in use however far out they lay.
        below, above = self._extensions
        if below and above and not solved.discounting[0] and not above.level < latest.headline <= below.level:
            has_moved = bool(below.function.pieces) or above.level >= latest.headline
        else:
            has_moved = False
        is_first = not self._searches and latest.error <= _PROMISING and latest.before
        if (has_moved or is_first or (above is None and latest.seems_settled)) and self._searches < _MOST_SEARCHES:
            self._searches += 1
            self._extensions = self._prover.extensions(solved, solved.built.description, deadline)
        below, above = self._extensions
        if below is None or above is None:
            return None
        if not solved.discounting[0] and not above.level < latest.headline <= below.level:
            # Some state outside costs less than the gain. Wider limits may mend that.
            if latest.seems_settled:
                self._extensions = Extensions()
                factor = latest.headline / below.level if below.level > 0 else math.inf
                is_near = 1 < factor < _FURTHEST and latest.states * factor ** len(latest.limits.axes) < _CHEAP_STATES
                if above.level < latest.headline and is_near:
                    return np.full(len(latest.limits.sizes), math.inf)
            return None
        assert latest.estimate.exits is not None
        targets, flows = latest.estimate.exits
        gaps = (flows * self._prover.prices(solved, self._extensions, targets)) @ latest.limits.broken(targets)
        return np.asarray(self._shortfall * gaps / abs(latest.headline))

    def give_up(self) -> None:
        self.is_hopeful = False

    @property
    def is_done(self) -> bool:
        return self.bounds is not None or self._lacks_only_digits

    def is_worth_trying(self, gap: float, solved: Solved) -> bool:
        return self.is_hopeful and gap <= _WORTH_TRYING * self._tol and solved.solution.converged

    def attempt(self, solved: Solved, context: Context) -> None:
        """Try the proof at these limits."""
        headline, tol = solved.solution.headline, PROOF_SHARE * self._tol
        allowed = self._tol * abs(headline) / (1 + self._tol)
        low = self._prover.end(solved, self._extensions.below, -1, tol, context)
        width = headline - low.estimate
        if width <= allowed:
            high = self._prover.end(solved, self._extensions.above, 1, tol, context)
            width = max(high.estimate, headline) - min(low.estimate, headline)
            if max(high.bound, headline) - min(low.bound, headline) <= allowed:
                self.bounds = low.bound, high.bound
            self._lacks_only_digits = width <= allowed
        self.width = width / (abs(headline) or 1)
        self._failures += 1
        self.is_hopeful = math.isfinite(width) and self._failures < _MOST_FAILURES + 4 * (solved.built.mdp.size < 1e5)

    def corrected(self, gaps: Floats) -> Floats:
        """Return the gaps as a failed attempt has found them."""
        if gaps.sum() < 1e-3 * self.width:  # The proof's policy goes where the solved one does not.
            return np.full(len(gaps), math.inf)
        factor = max(self.width / gaps.sum(), 1)
        self._shortfall *= factor
        return np.asarray(gaps * factor)

    def plan(self, latest: Round, solved: Solved, gaps: Floats, context: Context) -> Plan | None:
        """Return the limits to try next, or None if the proof would take too many states."""
        if not self.is_hopeful:
            return None
        plan = self._plan(latest, gaps)
        states = math.inf if plan is None else latest.states_at(plan.limits)
        is_dear = states > max(_REHEARSING_STATES, _REHEARSING_GROWTH * latest.states)
        if is_dear and self._has_planned and not self._failures and latest.error < _REHEARSING_ERROR:
            # A policy that makes use of a limit can inflate the expected gaps a thousandfold. A rule cannot.
            gap = min(latest.error, gaps.sum()) if latest.outlook.has_choice else gaps.sum() / 10
            tol = max(_REHEARSING_SHARE * gap, PROOF_SHARE * self._tol)
            if tol < 1:
                plan = self._plan(latest, self._rehearsed(solved, gaps, tol, context))
        self._has_planned = True
        return plan

    def _rehearsed(self, solved: Solved, gaps: Floats, tol: float, context: Context) -> Floats:
        """Return the gaps as a rough proof finds them. A policy that sees the exits' prices avoids most of them."""
        low = self._prover.end(solved, self._extensions.below, -1, tol, context)
        high = self._prover.end(solved, self._extensions.above, 1, tol, context)
        with np.errstate(all="ignore"):
            factor = (high.estimate - low.estimate) / (gaps.sum() * abs(solved.solution.headline))
        if not 0 < factor < _MOST_SURPRISE:
            return gaps
        self._shortfall *= factor
        return np.asarray(gaps * factor)

    def _plan(self, latest: Round, gaps: Floats) -> Plan | None:
        factors = latest.factors(gaps, _AIM * self._tol)
        final = np.minimum(np.array(latest.limits.sizes) * factors, _MOST_STATES)
        # An early guess at the final limits is rough, so only a late one is reason to give up.
        if latest.seems_settled and latest.states_at(latest.limits.resized(final.tolist())) > _MOST_STATES:
            return None
        plan = latest.plan(np.minimum(gaps, 1e300), factors, _MOST_STATES, even=latest.outlook.has_choice)
        return None if plan is None else plan._replace(is_for_proof=True)
