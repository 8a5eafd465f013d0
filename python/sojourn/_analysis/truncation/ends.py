"""The two ends of a proof under automatic limits, each at the limits that suit it.

A policy avoids the dear exits of the upper end, but seeks the nearest of the lower end's cheap ones. So with open
decisions the lower end needs room for every queue, even where the answer keeps one short.
"""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from sojourn._analysis.truncation.limits import Limits
from sojourn._analysis.truncation.outlook import Outlook
from sojourn._analysis.truncation.proof import End, Extension, Extensions, Prover
from sojourn._analysis.truncation.report import PROOF_SHARE
from sojourn._analysis.truncation.rounds import growth_factors
from sojourn._analysis.truncation.trials import Runner
from sojourn._engine import Solved
from sojourn._lang.description import Description

LOWER, UPPER = _BOTH = -1, 1
MOST_PROOF_STATES = 6e6
NEAR_MISS = 30  # An end that misses by less than this factor is solved once more, further out.
REHEARSING_SHARE = 0.02  # Of the expected gap, as a rough solve's tolerance.

_DEAR_STATES = 100_000  # With more, a rough solve at half the limits shows how far the lower end must go.
_VERY_DEAR_STATES = 500_000
_FAR_START = 4  # Limits within so many times the start's height are there for its sake.
_AIM, _POWER = 0.25, 3.5  # Of the room, for the lower end's gap. That falls more slowly than the mass, by this power.
_GENTLEST, _GENTLE, _BOLDEST = 1.1, 1.25, 3  # Factors of growth: the least, after a near miss, and the most.
_LEAST_GAIN = 1.5  # The factor by which a step must lessen the gap.
_SLOWEST = 0.4  # Of the distribution's decay, for that of the gap.
_FAR_NARROWER = 8  # With so many times fewer states, uneven limits are worth a try.
_ABOVE_THE_GAIN = 1.3  # For the least cost outside them.
_WORSE = 3  # The search for a function from above is local, and may end at one this much larger than the last.
_REFITTING_STATES, _STATES_PER_WORK = 20_000, 30  # The latter take about as long as one unit of `Extensions.work`.


class Ends:
    """`solved` is always the answer within `limits`, and `own` are the limits of one end."""

    def __init__(self, written: Description, prover: Prover, run: Runner, outlook: Outlook) -> None:
        self._written = written
        self._prover = prover
        self._run = run
        self._outlook = outlook
        self._starts = [axis.start_height for axis in outlook.axes]
        self.extensions = Extensions()
        self._fitted: dict[int, Limits] = {}  # By side, the limits outside which the extension holds.
        self._least_cost: tuple[Limits, float] | None = None  # Some limits, and the least cost outside them.
        self.fitted_states = 0  # Within the limits at which Lyapunov functions were last looked for.

    def are_apart(self, limits: Limits) -> bool:
        """Whether the lower end needs limits of its own."""
        return self._outlook.has_choice and not limits.is_even and len(limits.axes) > 1

    def sides_at(self, limits: Limits) -> list[int]:
        """Return the ends that are solved at the answer's own limits."""
        return [UPPER] if self.are_apart(limits) else [LOWER, UPPER]

    def search(self, limits: Limits, solved: Solved) -> None:
        """Look for Lyapunov functions."""
        self.fitted_states = solved.built.mdp.size
        self._fitted = dict.fromkeys(_BOTH, limits)
        self.extensions = below, above, work = self._find(limits, solved, limits, self.sides_at(limits))
        if self.are_apart(limits) and below and above:
            self._least_cost = limits, float(below.level)
            self._fitted[LOWER] = self._even(limits)
            lower = self._find(limits, solved, self._fitted[LOWER], [LOWER])
            self.extensions = Extensions(lower.below, above, lower.work + work)

    def is_outgrown(self, solved: Solved) -> bool:
        """Whether the limits are much wider than at the last search, and another is quick beside a solve."""
        fewest_states = max(_REFITTING_STATES, 2 * self.fitted_states, _STATES_PER_WORK * self.extensions.work)
        return bool(solved.built.mdp.size >= fewest_states)

    def refit(self, limits: Limits, solved: Solved, sides: Collection[int] = _BOTH) -> None:
        """Replace Lyapunov functions that the limits have outgrown.

        Outside narrow limits a function must also outweigh the variance of the moves, and can be 100 times too large.
        """
        if not (self.extensions.can_close(solved) and self.is_outgrown(solved)):
            return
        self.fitted_states = solved.built.mdp.size
        sides = [side for side in self.sides_at(limits) if side in sides]
        found, old = self._find(limits, solved, limits, sides), self.extensions.above
        if LOWER in sides:
            self._adopt(LOWER, found.below, limits, solved)
        assert old is not None
        if found.above is not None and self._prover.peak(solved, found.above) < _WORSE * self._prover.peak(solved, old):
            self._adopt(UPPER, found.above, limits, solved)

    def solve(self, side: int, limits: Limits, solved: Solved, own: Limits, tol: float) -> End:
        """Return one end, solved to `tol`."""
        if not (own.contains(self._fitted[side]) or self._fit(side, limits, solved, own)):
            return End(side * math.inf, side * math.inf)
        extension = self.extensions.above if side == UPPER else self.extensions.below
        return self._prover.end(solved, extension, side, tol, self._run.context, self._truncated(limits, own))

    def solve_apart(self, limits: Limits, solved: Solved, room: float, decay: float) -> End:
        """Return the lower end at limits that grow until it is within `room` of the answer, or stops coming nearer.

        `decay` is the pace at which the distribution falls along the longest queue, or 0 if that is not known.
        """
        phases, headline = solved.built.mdp.size / limits.volume(), solved.solution.headline
        even, narrow, tol = self._even(limits), self._narrow(limits, solved), PROOF_SHARE * self._run.tol
        states, size = phases * even.volume(), max(even.sizes)
        is_for_start = size < _FAR_START * sum(self._starts)  # Then the process does not need all that room.
        fewer = 1 if is_for_start else _FAR_NARROWER
        if states > min(max(fewer * phases * narrow.volume(), _DEAR_STATES), MOST_PROOF_STATES):
            # The policy may have no way to fill the short queues.
            end = self.solve(LOWER, limits, solved, narrow, tol)
            if room < headline - end.estimate < NEAR_MISS * room:
                wider = narrow.resized([_GENTLE * each for each in narrow.sizes]).rounded()
                end = self.solve(LOWER, limits, solved, wider, tol)
            if headline - end.estimate <= room or states > MOST_PROOF_STATES:
                return end
        tries = []  # The size of each, and its gap.
        half = self._even(limits, size // 2)
        if states > _DEAR_STATES and not is_for_start and self._fit(LOWER, limits, solved, half):
            rough = max(REHEARSING_SHARE * math.sqrt(self._run.tol), tol)  # The gap falls exponentially.
            end = self.solve(LOWER, limits, solved, half, rough)
            if (gap := headline - end.estimate) <= room:
                return end
            if gap < math.inf:
                tries.append((max(half.sizes), gap))
                even = self._even(limits, _next_size(tries, room, headline, decay))
        while phases * even.volume() <= MOST_PROOF_STATES:
            end = self.solve(LOWER, limits, solved, even, tol)
            gap = headline - end.estimate
            if not room < gap < (tries[-1][1] / _LEAST_GAIN if tries else math.inf):
                break
            tries.append((max(even.sizes), gap))
            even = self._even(limits, _next_size(tries, room, headline, decay))
            if phases * even.volume() > _VERY_DEAR_STATES and len(tries) > 1 and _pace(tries) < _SLOWEST * decay:
                break  # What is left is probably the answer's own error.
        return end

    def _even(self, limits: Limits, size: float | None = None) -> Limits:
        """Return one limit for each queue and for their sum, by default the longest with room for the start state."""
        size = size or max(limits.sizes[:-1]) + sum(self._starts) - max(self._starts)
        return limits.evened(math.ceil(size), sums_two=not self._outlook.splits_jobs).rounded()

    def _narrow(self, limits: Limits, solved: Solved) -> Limits:
        """Return the narrowest limits that can serve the lower end. For an average, all outside must cost more."""
        assert self._least_cost is not None
        known, cost = self._least_cost
        top = max(limits.sizes)
        factor = 0 if solved.discounting[0] or cost <= 0 else _ABOVE_THE_GAIN * solved.solution.headline / cost
        return limits.resized(np.clip(factor * np.array(known.sizes), limits.sizes, top).tolist()).rounded()

    def _fit(self, side: int, limits: Limits, solved: Solved, own: Limits) -> bool:
        """Look for one end's Lyapunov function, and return whether it serves."""
        found = self._find(limits, solved, own, [side], is_final=True)
        return self._adopt(side, found.above if side == UPPER else found.below, own, solved)

    def _find(
        self, limits: Limits, solved: Solved, own: Limits, sides: list[int], *, is_final: bool = False
    ) -> Extensions:
        truncated = self._truncated(limits, own)
        return self._prover.extensions(solved, self._run.deadline, sides, truncated, needs_both=True, is_final=is_final)

    def _adopt(self, side: int, extension: Extension | None, own: Limits, solved: Solved) -> bool:
        """Take an extension that holds outside `own`, if the ends can still meet."""
        below, above, work = self.extensions
        extensions = Extensions(below, extension, work) if side == UPPER else Extensions(extension, above, work)
        if can_close := extensions.can_close(solved):
            self.extensions, self._fitted[side] = extensions, own
        return can_close

    def _truncated(self, limits: Limits, own: Limits) -> Description | None:
        return None if own is limits else own.impose(self._written)


def _pace(tries: list[tuple[int, float]]) -> float:
    """Return the decay that the last two sizes and their gaps show."""
    (before, earlier), (size, gap) = tries[-2:]
    return (math.log(earlier / gap) + _POWER * math.log(size / before)) / (size - before)


def _next_size(tries: list[tuple[int, float]], room: float, headline: float, decay: float) -> float:
    """Return the size at which the gap should be well within `room`."""
    size, gap = tries[-1]
    # The gap has come down from about the answer itself.
    fall = size * _pace(tries) if len(tries) > 1 else max(size * decay, math.log(abs(headline) / gap), 1)
    factor = growth_factors(np.array(gap / (_AIM * room)), np.array(fall), _POWER)
    return size * float(np.clip(factor, _GENTLEST, _BOLDEST))
