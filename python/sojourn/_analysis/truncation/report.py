"""What a result says about its truncation."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property

from sojourn._analysis.truncation.proof import Prover
from sojourn._base.errors import ModelError, NotConverged
from sojourn._engine import Solved, TimedSolved, variable_ranges
from sojourn._lang.expr import Variable, walk
from sojourn._lang.objectives import Average, Discounted, ReachEver

PROOF_SHARE = 0.15  # Of the tolerance, for each of the two solves of a proof.
DECISIVE_MASS = 0.01  # A written limit that acts for this share of the time may decide the answer.

_QUICK_STATES = 200_000
_LATE_SECONDS, _LATE_FACTOR = 15.0, 4  # A step of a proof on demand may take so long, plus so many times the solve.


@dataclass(frozen=True)
class Growth:
    """How the search for automatic limits ended."""

    error: float
    boundary_mass: float | None  # None if it was not measured.
    build_seconds: float  # Of all its solves.
    complaint: str = ""  # Why the answer has not settled, if it has not.
    bounds: tuple[float, float] | None = None  # On the cost without these limits, if the error follows from a proof.
    is_cut_short: bool = False  # The search ended because what was left of `max_seconds` was of no use.

    @property
    def verdict(self) -> str:
        return f"about {self.error:.2g}, estimated" if self.bounds is None else f"at most {self.error:.2g}, proven"


def half_width(solved: Solved) -> float:
    lower, upper = solved.solution.bounds
    return (upper - lower) / 2


class Truncation:
    """The artificial limits of a solved model, and their effect on the answer."""

    def __init__(self, solved: Solved, growth: Growth | None, *, is_constrained: bool = False) -> None:
        self._solved = solved
        self._growth = growth
        self._is_constrained = is_constrained

    @property
    def limits(self) -> dict[str, int]:
        """By name, the greatest value of each variable that a truncation holds down."""
        return {each.name: int(high) for each, _, high in self._held() if each.min is not None or high != each.max}

    @property
    def floors(self) -> dict[str, int]:
        """By name, the least value of each variable that a truncation holds up."""
        return {each.name: int(low) for each, low, _ in self._held() if each.min is None or low > each.min}

    def _held(self) -> list[tuple[Variable, float, float]]:
        description = self._solved.built.description
        conditions = [limit.condition for limit in description.limits if limit.artificial]
        held = {node._index for condition in conditions for node in walk(condition) if isinstance(node, Variable)}
        ranges = variable_ranges(description)
        return [(description.variables[index], *ranges[index]) for index in sorted(held)]

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """Proven bounds `(lower, upper)` on the gain, or else the start state's value, without any truncation.

        An end that cannot be proven is infinite. Unless automatic limits were proven, they take a search and two more
        solves, each of at most 15 seconds plus four times those of the result.
        """
        lower, upper = sorted(map(self._solved.built.description.reported, self._cost_bounds()))
        return lower, upper

    def _cost_bounds(self) -> tuple[float, float]:
        solved, truncated = self._solved, self._solved.built.description
        written = truncated.as_written()
        real = [limit for limit in written.limits if not limit.artificial]
        if self._growth is not None and self._growth.bounds is not None and len(real) == len(written.limits):
            return self._growth.bounds
        if isinstance(solved.objective, ReachEver) and truncated.untruncated is not None:
            return -math.inf, math.inf  # Its automatic limits stop a path even where they block nothing.
        if len(real) == len(truncated.limits) or not (truncated.spilling or solved.built.blocking_truncations().any()):
            return solved.solution.bounds
        if self._is_constrained:
            return -math.inf, math.inf
        prover, tol = Prover(replace(written, limits=real), solved.objective), PROOF_SHARE * solved.tol
        # Each of the three steps has its own time, so that one which runs out leaves the others theirs.
        seconds = _LATE_SECONDS + _LATE_FACTOR * (solved.built.build_seconds + solved.solution.stats.solve_seconds)
        below, above, _ = prover.extensions(solved, time.monotonic() + seconds)
        return (
            prover.end(solved, below, -1, tol, solved.built.context(seconds)).bound,
            prover.end(solved, above, 1, tol, solved.built.context(seconds)).bound,
        )

    @cached_property
    def boundary_mass(self) -> float:
        """The share of time in states where a truncation blocks something, under the policy and from the start state.

        Time is the long run for `Average`, and otherwise the time that the objective counts, discounted as it is.
        """
        if self._growth is not None and self._growth.boundary_mass is not None:
            return self._growth.boundary_mass
        built = self._solved.built
        on_boundary = built.blocking_truncations() != 0
        if not on_boundary.any():
            return 0.0
        occupation = self._solved.occupation(built.context())
        return min(float(occupation[on_boundary].sum() / (occupation[: built.mdp.timed_size].sum() or 1)), 1.0)

    @property
    def error(self) -> float | None:
        """With automatic limits, the headline number's distance from the answer without them.

        It follows from `bounds` where those meet the tolerance. Otherwise it is an estimate, which is infinite if the
        answer showed no sign of settling.
        """
        return None if self._growth is None else self._growth.error

    def _verdict(self) -> str:
        """Return what a summary says of the error, as far as that is quickly known."""
        if self._growth is not None:
            return f"{self._growth.verdict}, with automatic limits"
        solved = self._solved
        is_quick = isinstance(solved.objective, Average | Discounted) and not isinstance(solved, TimedSolved)
        if not (is_quick and solved.solution.converged and solved.built.mdp.size <= _QUICK_STATES and self._held()):
            return ""
        try:
            mass = self.boundary_mass
        except (ModelError, NotConverged):
            return ""
        return f"may be large: it blocks events for {mass:.1%} of the time" if mass > DECISIVE_MASS else ""

    def __repr__(self) -> str:
        ends = [f"{name} <= {most}" for name, most in self.limits.items()]
        ends += [f"{name} >= {least}" for name, least in self.floors.items()]
        error = "" if self._growth is None else f", chosen automatically, error {self._growth.verdict}"
        return f"<truncation at {', '.join(ends)}{error}>" if ends else "<no truncation>"
